"""Table 1.2, and the Fréchet scales of appendix B.1 in closed form."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxdsge.models.lee_dordal.maturities import Maturities
from jaxdsge.models.lee_dordal.steady import nominal_growth

PARAMETERS = {
    "beta": 0.998,
    "eta": 1.0,
    "gn": 1.00275,
    "mu": 0.00375,
    "gamma_l": 3.0,
    "alpha": 0.4,
    "epsilon": 10.0,
    "theta": 0.45,
    "delta": 0.025,
    "z_k": 1.0089,
    "kappa_b": 10.0,
    "kappa_s": 6.0,
    "zeta_f": 1 / 9,
    "zeta_g": 0.0789,
    "deficit": 0.0789 + 1 / 9 - 0.173,  # primary, with taxes at 0.173 of output
    "zeta_cb": -0.18,
    "pi_bar": 0.00575,
    "gamma_pi": 2.5,
    "gamma_y": 0.15,
    "rho_1": 1.05,
    "rho_2": -0.13,
    "floor": 1.0,
    "rho_z": 0.9,
    "rho_z_k": 0.9,
    "rho_g": 0.9,
    "rho_t": 0.9,
    "sigma_a": 0.0036,
    "sigma_z": 4e-9,
    "sigma_z_k": 4e-9,
    "sigma_g": 0.00148,
    "sigma_t": 0.00148,
    "sigma_yd": 9.6e-4,
    # Not printed. These match an AR(1) in the log ratios of five maturity buckets of debt, 2002Q2-2007Q2.
    "rho_b": 0.89,
    "sigma_b": 0.03,
}
LONG_RULES = {"gamma_pi_long": 1.5, "gamma_y_long": 0.15}  # for each maturity beyond the first
SIGMA_LONG_POLICY = 4e-9


def bond_scales(curve: Array, shares: Array, kappa_b: Array, maturities: Maturities) -> Array:
    """The scales z^f, with z^1 = 1, at which households hold `shares` when log yields have this shape."""
    returns = maturities.log_returns(curve, curve)
    return jnp.exp(jnp.log(shares / shares[0]) / kappa_b - (returns - returns[0]))


def loan_scale(p: Any, maturities: Maturities) -> Array:
    """The scale z^K at which yields have the level of `p.curve`; NaN if no debt is sustained there."""
    returns = jnp.exp(maturities.log_returns(p.curve, p.curve))
    r_hb, r_g, growth = p.calibration_shares @ returns, p.issuance @ returns, nominal_growth(p)
    odds = p.gamma_l * (1 + p.zeta_f) * (1 - r_g / growth) / ((1 + p.zeta_cb) * p.deficit)  # (A.31)
    r_k = growth / p.beta + (growth / p.beta - r_hb) / odds  # (A.29)
    return jnp.exp(jnp.log(odds) / p.kappa_s) * r_hb / r_k
