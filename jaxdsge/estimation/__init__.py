"""Likelihood, priors, posterior sampling, smoothers and forecasts."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxdsge.estimation.likelihood import log_likelihood
    from jaxdsge.estimation.priors import Prior, log_prior
    from jaxdsge.estimation.specification import Estimation, FilterStart

__all__ = [
    "Estimation",
    "FilterStart",
    "Prior",
    "log_likelihood",
    "log_prior",
]

_MODULES = {
    "Estimation": "specification",
    "FilterStart": "specification",
    "Prior": "priors",
    "log_likelihood": "likelihood",
    "log_prior": "priors",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a model which states its priors does not wait for the sampler."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
