"""The equilibrium conditions of Nelson (2020), numbered as in appendix A.

Real variables are detrended, and rates are gross, nominal and quarterly. Stocks and contracted rates carry
the date on which they are chosen. Each helper takes `x`, so `helper(x(+1), p)` is its lead.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

import jaxdsge as dsge
from jaxdsge.models.nelson.contract import contract

Residuals = dict[str, Any]
LongReturn = Callable[[dsge.Dated], Any]  # the return on long bonds bought at the date of its argument


def labour(x: dsge.Dated, p: dsge.Values) -> Any:
    return x.h * x.ws ** (p.lam_w / (p.lam_w - 1))


def utilisation_cost(x: dsge.Dated, p: dsge.Values) -> Any:
    return x.steady.rk / p.sig_a * jnp.expm1(p.sig_a * (x.u - 1))


def households(x: dsge.Dated, p: dsge.Values, long_return: LongReturn) -> Residuals:
    ahead, before = x(+1), x(-1)
    marginal_utility = x.mz / (x.c * x.mz - p.hab * before.c) - p.hab * p.beta / (
        ahead.c * ahead.mz - p.hab * x.c
    )
    value, gap = p.beta * ahead.lam / (ahead.pi * ahead.mz), x.bL / x.b - p.db
    return {
        "marginal_utility": x.lam - marginal_utility,  # A.34
        "euler_short": x.lam - value * x.R - p.nut * gap * x.bL / x.b**2,  # A.35
        "euler_long": x.lam - value * long_return(x) + p.nut * gap / x.b,  # A.36
    }


def production(x: dsge.Dated, p: dsge.Values) -> Residuals:
    ahead, before, alpha = x(+1), x(-1), p.alpha

    def adjustment(x: dsge.Dated) -> tuple[Any, Any, Any]:
        growth, root = x.mz * p.Ups * x.i / x(-1).i, jnp.sqrt(p.Spp)
        excess = root * (growth - p.muz * p.Ups)
        return growth, jnp.cosh(excess) - 1, root * jnp.sinh(excess)

    (growth, S, slope), (next_growth, _, next_slope) = adjustment(x), adjustment(ahead)
    saved = p.beta * ahead.lam * ahead.q * next_slope * next_growth**2 / (ahead.mz * p.Ups)
    installed, l, a = before.k / (x.mz * p.Ups), labour(x, p), utilisation_cost(x, p)
    gross_output = x.eps * (x.u * installed) ** alpha * l ** (1 - alpha)
    monitoring = p.mu * contract(x.om, before.sig, p).G * x.Rk * before.q * before.k / (x.pi * x.mz)
    exits = p.Theta * (1 - p.gamma) / p.gamma * (x.n - p.we)
    return {
        "investment": x.lam - x.lam * x.q * (1 - S - slope * growth) - saved,  # A.37
        "output": x.y - x.ps ** (p.lam_f / (p.lam_f - 1)) * (gross_output - p.Phi),  # A.38
        "resources": x.y - p.g - x.c - x.i - exits - monitoring - a * installed,  # A.39
        "rental_rate": x.rk - alpha * x.eps * x.s * (l / (x.u * installed)) ** (1 - alpha),  # A.40
        "marginal_cost": x.s - (x.rk / alpha) ** alpha * (x.w / (1 - alpha)) ** (1 - alpha) / x.eps,  # A.41
        "utilisation": x.rk - x.steady.rk * jnp.exp(p.sig_a * (x.u - 1)),  # A.42
        "capital": x.k - (1 - p.delta) * installed - (1 - S) * x.i,  # A.43
        "capital_return": x.Rk - x.pi * (x.u * x.rk - a + (1 - p.delta) * x.q) / (p.Ups * before.q),  # A.44
    }


def entrepreneurs(x: dsge.Dated, p: dsge.Values, long_return: LongReturn) -> Residuals:
    ahead, before = x(+1), x(-1)
    required, promised = (jnp.where(p.short_investors, date.R, long_return(date)) for date in (x, before))
    old, new, premium = contract(x.om, before.sig, p), contract(ahead.om, x.sig, p), ahead.Rk / required
    equity = (x.Rk * (1 - p.mu * old.G) - promised) * before.q * before.k + promised * before.n
    return {
        "contract": (1 - new.Gamma) * premium
        + new.price * ((new.Gamma - p.mu * new.G) * premium - 1),  # A.45
        "net_worth": x.n - p.gamma / (x.pi * x.mz) * equity - p.we,  # A.46
        "zero_profit": before.L * (old.Gamma - p.mu * old.G) * x.Rk / promised - before.L + 1,  # A.47
        "credit": x.cr - x.q * x.k + x.n,  # A.58
        "leverage": x.L - x.q * x.k / x.n,  # A.59
        "loan_rate": x.Z - x.Rk * x.om * before.L / (before.L - 1),  # A.62
    }


def prices(x: dsge.Dated, p: dsge.Values) -> Residuals:
    ahead, power, stay = x(+1), 1 / (1 - p.lam_f), p.beta * p.xi_p

    def calvo(x: dsge.Dated) -> tuple[Any, Any]:
        """The change in the relative price of a firm that only indexes, and the price of one that resets."""
        kept = p.pibar**p.iota * x(-1).pi ** (1 - p.iota) / x.pi
        return kept, ((1 - p.xi_p * kept**power) / (1 - p.xi_p)) ** (1 - p.lam_f)

    (kept, reset), (next_kept, next_reset), e = calvo(x), calvo(ahead), p.lam_f * power
    costs = p.lam_f * x.lam * x.y * x.s + stay * next_kept**e * next_reset * ahead.Fp
    return {
        "price_dispersion": x.ps**e - (1 - p.xi_p) * reset**e - p.xi_p * (kept * x(-1).ps) ** e,  # A.52
        "price_sales": x.Fp - x.lam * x.y - stay * next_kept**power * ahead.Fp,  # A.53
        "price_costs": reset * x.Fp - costs,  # A.54
    }


def wages(x: dsge.Dated, p: dsge.Values) -> Residuals:
    ahead, power, stay, l = x(+1), 1 / (1 - p.lam_w), p.beta * p.xi_w, labour(x, p)

    def calvo(x: dsge.Dated) -> tuple[Any, Any, Any]:
        indexed = p.pibar**p.iota_w * x(-1).pi ** (1 - p.iota_w) * x.mz**p.iota_mu * p.muz ** (1 - p.iota_mu)
        kept = indexed / (x.pi * x.mz * x.w / x(-1).w)
        Aw = (1 - p.xi_w * kept**power) / (1 - p.xi_w)
        return kept, Aw, x.w * x.Fw / p.psi_L * Aw ** (1 - p.lam_w * (1 + p.sig_L))

    (kept, Aw, Kw), (next_kept, _, next_Kw), e = calvo(x), calvo(ahead), p.lam_w * power
    return {
        "wage_income": x.Fw
        - x.lam * l / p.lam_w
        - stay * next_kept**power * ahead.w / x.w * ahead.Fw,  # A.55
        "wage_costs": Kw - l ** (1 + p.sig_L) - stay * next_kept ** (e * (1 + p.sig_L)) * next_Kw,  # A.56
        "wage_dispersion": x.ws**e - (1 - p.xi_w) * Aw**p.lam_w - p.xi_w * (kept * x(-1).ws) ** e,  # A.57
    }


def autoregression(x: dsge.Dated, name: str, persistence: Any, shock: Any) -> Any:
    return jnp.log(x[name] / x.steady[name]) - persistence * jnp.log(x(-1)[name] / x.steady[name]) - shock


def government(x: dsge.Dated, e: dsge.Dated, p: dsge.Values, long_return: LongReturn) -> Residuals:
    before, steady = x(-1), x.steady
    activity = jnp.where(p.output_level_rule, steady.y, before.y)
    target = p.phi_pi * jnp.log(x.pi / p.pibar) + p.phi_y / 4 * jnp.log(x.y * x.mz / (activity * p.muz))
    due = (before.R * before.b + long_return(before) * before.bL) / (x.pi * x.mz)
    response = ((before.b + before.bL) / (steady.b + steady.bL)) ** p.phi_T * jnp.exp(e.eT)
    taxes = jnp.where(p.tax_level_rule, steady.t * response, p.g + p.kappa * response)  # C.80 or A.65
    return {
        "long_debt": autoregression(x, "bL", p.rho_bL, e.ubL),  # A.48
        "rule": autoregression(x, "R", p.rho_m, (1 - p.rho_m) * target + e.um / 400),  # (31)
        "consol": long_return(x) - (1 + x(+1).V) / x.V,  # A.61
        "budget": x.b + x.bL - due - p.g + x.t,  # A.64
        "fiscal_rule": jnp.where(
            p.short_debt_rule, autoregression(x, "b", p.rho_b, e.ub), x.t - taxes
        ),  # C.79
    }


def equations(x: dsge.Dated, e: dsge.Dated, p: dsge.Values, realised: bool = False) -> Residuals:
    """The return on long bonds is fixed a quarter ahead, unless it is the `realised` one."""

    def long_return(x: dsge.Dated) -> Any:
        return x(+1).RL if realised else x.RL

    exogenous = {
        "risk": autoregression(x, "sig", p.rho_sig, e.esig),  # A.50
        "technology": autoregression(x, "eps", p.rho_eps, e.eeps),  # table 3
        "trend": autoregression(x, "mz", p.rho_muz, e.emz),
    }
    private = households(x, p, long_return) | production(x, p) | entrepreneurs(x, p, long_return)
    residuals = private | prices(x, p) | wages(x, p) | government(x, e, p, long_return) | exogenous
    return residuals | {"consol": x.RL - (1 + x.V) / x(-1).V} if realised else residuals
