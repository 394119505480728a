"""Likelihood, priors, posterior sampling, smoothers and forecasts."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxdsge.estimation.estimating import estimate
    from jaxdsge.estimation.forecasting import forecast
    from jaxdsge.estimation.likelihood import log_likelihood
    from jaxdsge.estimation.mode import Mode, find_mode
    from jaxdsge.estimation.posterior import Posterior
    from jaxdsge.estimation.priors import Prior, log_prior
    from jaxdsge.estimation.projections import local_projections
    from jaxdsge.estimation.smoothing import History, smooth
    from jaxdsge.estimation.specification import Estimation, FilterStart

__all__ = [
    "Estimation",
    "FilterStart",
    "History",
    "Mode",
    "Posterior",
    "Prior",
    "estimate",
    "find_mode",
    "forecast",
    "local_projections",
    "log_likelihood",
    "log_prior",
    "smooth",
]

_MODULES = {
    "estimating": ["estimate"],
    "forecasting": ["forecast"],
    "likelihood": ["log_likelihood"],
    "mode": ["Mode", "find_mode"],
    "posterior": ["Posterior"],
    "priors": ["Prior", "log_prior"],
    "projections": ["local_projections"],
    "smoothing": ["History", "smooth"],
    "specification": ["Estimation", "FilterStart"],
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a model which states its priors does not wait for the sampler."""
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
