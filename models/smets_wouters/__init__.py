"""Smets and Wouters (2007): the medium-scale model of the US economy that is the field's benchmark."""

from typing import Any

import jaxdsge as dsge
from jaxdsge.models.smets_wouters.calibration import ESTIMATED, FIXED
from jaxdsge.models.smets_wouters.equations import derived, equations

OBSERVABLES = {
    "dy": "Output growth",
    "dc": "Consumption growth",
    "dinve": "Investment growth",
    "labobs": "Hours",
    "pinfobs": "Inflation",
    "dw": "Real wage growth",
    "robs": "Policy rate",
}
REAL = {
    "y": "Output",
    "c": "Consumption",
    "inve": "Investment",
    "lab": "Labour",
    "w": "Real wage",
    "k": "Capital services",
    "kp": "Installed capital",
    "zcap": "Utilisation",
    "rk": "Rental rate",
    "pk": "Price of capital",
}
DEVIATIONS = {
    **REAL,
    "pinf": "Inflation gap",
    "r": "Policy rate gap",
    "mc": "Marginal cost",
    **{f"{name}f": f"{label}, flexible prices" for name, label in REAL.items()},
    "rrf": "Real rate, flexible prices",
    "a": "Productivity",
    "b": "Risk premium",
    "g": "Exogenous spending",
    "qs": "Investment technology",
    "ms": "Monetary policy",
    "spinf": "Price markup",
    "sw": "Wage markup",
    "epinfma": "Price markup innovation",
    "ewma": "Wage markup innovation",
}
SHOCKS = {"ea": "a", "eb": "b", "eg": "g", "eqs": "qs", "em": "ms", "epinf": "spinf", "ew": "sw"}


def steady_state(p: dsge.Values) -> dict[str, Any]:
    means = {"labobs": p.constelab, "pinfobs": p.constepinf, "robs": p.mean_rate}
    return dict.fromkeys(DEVIATIONS, 0.0) | dict.fromkeys(["dy", "dc", "dinve", "dw"], p.ctrend) | means


def build() -> dsge.Model:
    """The model at the authors' posterior mode, with their priors and a stationary start for the filter."""
    priors = {
        name: dsge.Prior(family, mean, std, lower=lower, upper=upper)
        for name, (_, family, mean, std, lower, upper) in ESTIMATED.items()
    }
    return dsge.Model(
        equations,
        variables=[*OBSERVABLES, *DEVIATIONS],
        shocks={name: f"stderr_{name}" for name in SHOCKS},
        parameters=FIXED | {name: row[0] for name, row in ESTIMATED.items()},
        derived=derived,
        steady_state=steady_state,
        name="smets-wouters",
        labels=OBSERVABLES | DEVIATIONS | {shock: DEVIATIONS[process] for shock, process in SHOCKS.items()},
        estimation=dsge.Estimation(priors, tuple(OBSERVABLES), presample=4),
    )
