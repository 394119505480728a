"""The entrepreneurs' loan contract under costly state verification (appendix A.2)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.stats import norm

import jaxdsge as dsge


class Contract(NamedTuple):
    """The default rate F, the share G of returns in default, and the lenders' gross share Γ.

    `price` is what a unit of the lenders' net share costs entrepreneurs: Γ′ / (Γ′ - mu G′).
    """

    F: Any
    G: Any
    Gamma: Any
    price: Any


def contract(om: Any, sig: Any, p: dsge.Values) -> Contract:
    """At the default threshold `om`, for log-normal returns with unit mean and dispersion `sig`."""
    z = (jnp.log(om) + sig**2 / 2) / sig
    F, G = norm.cdf(z), norm.cdf(z - sig)
    # The paper's G′ lacks the factor 1 / om, and its results follow from that form.
    slope = norm.pdf(z - sig) / sig / jnp.where(p.corrected_derivative, om, 1.0)
    return Contract(F, G, om * (1 - F) + G, (1 - F) / (1 - F - p.mu * slope))
