"""The equilibrium conditions, numbered as in the paper and its supplement.

Quantities are divided by technology and population, and bonds by prices too. Rates are gross and quarterly.
Entry 0 of an array is the one-quarter bond. Debt and holdings are positive.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

import jaxdsge as dsge
from jaxdsge.models.lee_dordal.maturities import Maturities

Residuals = dict[str, Any]

# With these values the mixed model is any of the three, so one compiled program serves to compare them.
REGIMES = {
    "conventional": {"control_at_bound": 0.0, "control_off_bound": 0.0},
    "ycc": {"control_at_bound": 1.0, "control_off_bound": 1.0},
    "mixed": {"control_at_bound": 1.0, "control_off_bound": 0.0},
}
BOUND = "zero_bound"

# The printed system leaves the central bank's one-quarter position open. Each of these pins it down.
CLOSURES: dict[str, Callable[[Any], Array]] = {
    "household": lambda x: x.household_bonds,
    "balance-sheet": lambda x: jnp.sum(x.holdings),
    "debt-share": lambda x: jnp.sum(x.holdings) / x.debt,
    "loan-share": lambda x: x.lambda_k,
}


def discount(x: dsge.Dated, p: dsge.Values) -> Array:
    """The nominal discount factor from today to the next quarter."""
    ahead = x(+1)
    return p.beta * x.c / (ahead.c * ahead.pi * ahead.growth)


def issuance_shares(x: dsge.Values, p: dsge.Values) -> Array:
    """(34) and (35)."""
    weights = p.issuance * jnp.exp(p.tau_b @ x.u_b)
    return weights / jnp.sum(weights)


def household_shares(x: dsge.Values, p: dsge.Values) -> Array:
    """(18): households hold what the central bank does not."""
    return (issuance_shares(x, p) * x.debt - x.holdings) / x.household_bonds


def output_share(steady: Array, shock: Array) -> Array:
    """(33)."""
    return jax.nn.sigmoid(jax.scipy.special.logit(steady) + shock)


def inertial(last: Array, before_last: Array, target: Array, p: dsge.Values) -> Array:
    """A rule with the two lags of (23b), in log deviations."""
    return p.rho_1 * last + p.rho_2 * before_last + (1 - p.rho_1 - p.rho_2) * target


def long_target(inflation: Array, output: Array, shocks: Array, p: dsge.Values) -> Array:
    """The bracket of (24c), with (36)."""
    return p.gamma_pi_long * inflation + p.gamma_y_long * output + p.tau_yd @ shocks


def hours(c: Array, y: Array, p_k: Array, dispersion: Array, p: Any) -> Array:
    """(1.18)."""
    level = (1 - p.alpha) * y * (p_k / c) ** p.alpha
    return level ** (p.eta / (p.eta + p.alpha)) * dispersion ** (p.eta / (p.eta + 1))


def production(x: dsge.Dated, p: dsge.Values) -> Residuals:
    ahead, before = x(+1), x(-1)
    cost = (1 - p.alpha) ** ((1 - p.alpha) / (p.eta + p.alpha)) * (x.y * (x.p_k / x.c) ** p.alpha) ** p.power
    markup = p.epsilon / (p.epsilon - 1) / (1 + p.zeta_f)
    reset_price = ((1 - p.theta) / (1 - p.theta * x.pi ** (p.epsilon - 1))) ** (1 / (p.epsilon - 1))
    revenue = x.y / x.c * (1 - p.gamma_l * (x.loan_value - 1))
    capital, patience = before.k / x.growth, p.theta * p.beta
    return {
        "resources": x.c + x.k - (1 - output_share(p.zeta_g, x.u_g)) * x.y - (1 - p.delta) * capital,  # (1.1)
        "investment": 1 - discount(x, p) * ahead.pi * (1 - p.delta + ahead.p_k),  # (1.13)
        "costs": x.F - markup * cost - patience * ahead.pi ** (p.epsilon * p.power) * ahead.F,  # (1.14)
        "revenues": x.H - revenue - patience * ahead.pi ** (p.epsilon - 1) * ahead.H,  # (1.15)
        "reset price": x.F / x.H - reset_price ** (1 + p.epsilon * (p.power - 1)),  # (1.16)
        "dispersion": x.dispersion  # (1.17)
        - (1 - p.theta) * reset_price ** (-p.epsilon * p.power)
        - p.theta * x.pi ** (p.epsilon * p.power) * before.dispersion,
        "labour demand": x.n - hours(x.c, x.y, x.p_k, x.dispersion, p),  # (1.18)
        "capital demand": capital - p.alpha * cost * x.c / x.p_k * x.dispersion,  # (1.19)
        "wage": x.wage - x.c * x.n ** (1 / p.eta),  # (9)
    }


def shock_processes(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> Residuals:
    before = x(-1)
    return {
        "growth": x.growth - p.gn * jnp.exp(p.mu + e.technology),  # (1.25)
        "spending": x.u_g - p.rho_g * before.u_g - e.spending,  # (1.28)
        "tax": x.u_t - p.rho_t * before.u_t - e.tax,  # (1.29)
        "issuance": x.u_b - p.rho_b * before.u_b - e.issuance,  # (1.23)
        "taste": x.taste - p.rho_z * before.taste - e.taste,
        "loan taste": x.loan_taste - p.rho_z_k * before.loan_taste - e.loan_taste,
    }


@dataclass(frozen=True)
class Equations:
    """The residual function for one set of maturities, one regime and one closure."""

    maturities: Maturities
    regime: str
    closure: str
    blend: bool

    def __call__(self, x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> Residuals:
        blocks = production(x, p) | self.savings(x, p) | self.government(x, p) | self.policy(x, e, p)
        return blocks | shock_processes(x, e, p)

    def returns(self, bought: Array, sold: Array) -> Array:
        return jnp.exp(self.maturities.log_returns(jnp.log(bought), jnp.log(sold)))

    def savings(self, x: dsge.Dated, p: dsge.Values) -> Residuals:
        shares, returns = household_shares(x, p), self.returns(x.yields, x(+1).yields)
        odds = x.lambda_k / (1 - x.lambda_k)
        loan_appeal = p.z_k * jnp.exp(x.loan_taste) * x.loan_value
        return {
            "bond demand": bond_demand(shares, x.phi_b, returns, x, p),
            "bond market": x.household_bonds + jnp.sum(x.holdings) - x.debt,  # (17)
            "bond return": x.r_hb - shares @ returns,  # (5), expected
            "bond value": x.bond_value - discount(x, p) * (shares @ returns),
            "loan value": x.loan_value - discount(x, p) * x.r_k,
            "loan supply": odds ** (1 / p.kappa_s) * x.bond_value - loan_appeal,  # (1.9) and (1.10)
            "loan market": odds * x.household_bonds - p.gamma_l * (1 + p.zeta_f) * x.y,  # (30)
            "savings rate": x.r_s - (1 - x.lambda_k) * x.r_hb - x.lambda_k * x.r_k,  # (1.12), expected
            "euler": 1 - (1 - x.lambda_k) * x.bond_value - x.lambda_k * x.loan_value,  # (1.2)
        }

    def government(self, x: dsge.Dated, p: dsge.Values) -> Residuals:
        before = x(-1)
        deficit = output_share(p.zeta_g, x.u_g) + p.zeta_f - output_share(p.zeta_t, x.u_t)
        paid = issuance_shares(before, p) @ self.returns(before.yields, x.yields)
        return {
            "return on debt": x.r_g - paid,  # (1.11)
            "budget": x.debt - x.r_g * before.debt / (x.pi * x.growth) - deficit * x.y,  # (1.20)
        }

    def policy(self, x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> Residuals:
        inflation, output = jnp.log(x.pi / x.steady.pi), jnp.log(x.y / x.steady.y)
        target = p.gamma_pi * inflation + p.gamma_y * output + e.policy
        shadow = [jnp.log(x(-lag).shadow / x.steady.shadow) for lag in range(3)]
        closed = CLOSURES[self.closure]
        passive = x.holdings[1:] - x.steady.holdings[1:]  # (23c)
        residuals = {
            "rule": shadow[0] - inertial(shadow[1], shadow[2], target, p),  # (23b)
            "short yield": x.yields[0] - dsge.maximum(x.shadow, p.floor, name=BOUND),  # (23a)
            "closure": closed(x) - closed(x.steady),
        }
        if self.regime == "conventional":
            return residuals | {"long bonds": passive}
        if self.regime == "ycc":
            # (24c) is linear in logs, so a few smoothed series carry the lags of every maturity's rule.
            drivers = {"rule_pi": inflation, "rule_y": output, "rule_shocks": e.long_policy}
            residuals |= {
                name: x[name] - inertial(x(-1)[name], x(-2)[name], new, p) for name, new in drivers.items()
            }
            rule = long_target(x.rule_pi, x.rule_y, x.rule_shocks, p)
        else:
            # Control starts from the yields that prevail, not from where unused rules would have led.
            last, before_last = (jnp.log(x(lag).yields / x.steady.yields)[1:] for lag in (-1, -2))
            rule = inertial(last, before_last, long_target(inflation, output, e.long_policy, p), p)
        if self.blend:  # (24d)
            rule = p.gamma_cp * jnp.log(x.yields_cp / x.steady.yields_cp) + (1 - p.gamma_cp) * rule
            residuals["counterfactual demand"] = self.counterfactual(x, p)
        control = jnp.log(x.yields[1:] / x.steady.yields[1:]) - rule
        if self.regime == "ycc":
            return residuals | {"long bonds": control}
        controls = dsge.if_binding(BOUND, p.control_at_bound, p.control_off_bound)
        return residuals | {"long bonds": jnp.where(controls > 0, control, passive)}

    def counterfactual(self, x: dsge.Dated, p: dsge.Values) -> Array:
        """Demand at the yields that would clear today's market if holdings were passive, as after (A.80)."""
        long = (issuance_shares(x, p) * x.debt - x.steady.holdings)[1:] / x.household_bonds
        today, ahead = (jnp.concatenate([at.yields[:1], at.yields_cp]) for at in (x, x(+1)))
        shares = jnp.concatenate([1 - jnp.sum(long, keepdims=True), long])
        return bond_demand(shares, x.phi_cp, self.returns(today, ahead), x, p)


def bond_demand(shares: Array, index: Array, returns: Array, x: dsge.Dated, p: dsge.Values) -> Array:
    """(1.7) to the power 1 / kappa_b: linear in what is expected, and finite however large kappa_b is."""
    taste = p.tau_z @ x.taste if "tau_z" in p else x.taste
    return shares ** (1 / p.kappa_b) * index - p.z_f * jnp.exp(taste) * discount(x, p) * returns
