"""What the sections of the replication share."""

from typing import Any

import numpy as np

import jaxdsge as dsge
from jaxdsge.models.lee_dordal.maturities import PAPER_MATURITIES, Maturities

FILES = ("yield_curve", "issuance_file", "portfolio_file")
MODEL_OPTIONS = {"maturities": PAPER_MATURITIES, "closure": "household", "match_level": False}
# Control that is expected to last some 90 quarters and then end has explosive effects, so spells stop short.
SPELLS: dict[str, Any] = {"horizon": 60, "strict": False}
RATE = "Percent a year"


def model_for(settings: dsge.Settings, fixed_scales: bool = False) -> dsge.Model:
    """The mixed model with the user's settings. The values in `REGIMES` turn it into the other two."""
    options: dict[str, Any] = {name: settings.options[name] for name in MODEL_OPTIONS}
    options |= {name.removesuffix("_file"): settings.options[name] or None for name in FILES}
    model = dsge.load("lee-dordal", regime="mixed", **options)
    model = model.replace(parameters=settings.parameters)
    if not fixed_scales:
        return model
    fixed = dsge.load("lee-dordal", regime="mixed", fixed_scales=True, **options)
    calibrated = dsge.steady_state(model).parameters
    return fixed.replace(parameters={name: calibrated[name] for name in fixed.parameters})


def quarters(settings: dsge.Settings) -> np.ndarray:
    return Maturities.of(settings.options["maturities"]).quarters


def annual(rate: Any) -> np.ndarray:
    """A gross quarterly rate in percent a year."""
    return 400 * np.log(rate)
