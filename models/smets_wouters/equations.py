"""The log-linear equations of Smets and Wouters (2007), numbered as in the article, in percent.

Names are those of the authors' replication files, so that their estimates can be passed in as they are. So
are the units of the shocks: `b` and `qs` enter their equations with a coefficient of one. The suffix `f`
marks the economy with flexible prices and wages and no markup shocks, which defines potential output.
"""

from typing import Any

import jaxdsge as dsge

Residuals = dict[str, Any]


def derived(p: dsge.Values) -> dict[str, Any]:
    growth, beta = 1 + p.ctrend / 100, 1 / (1 + p.constebeta / 100)
    discount = beta * growth**-p.csigma
    rental = 1 / discount - 1 + p.ctou
    wage = (p.calfa**p.calfa * (1 - p.calfa) ** (1 - p.calfa) / (p.cfc * rental**p.calfa)) ** (
        1 / (1 - p.calfa)
    )
    labour_over_capital = (1 - p.calfa) / p.calfa * rental / wage
    capital_share = p.cfc * labour_over_capital ** (p.calfa - 1)
    investment_rate = 1 - (1 - p.ctou) / growth
    investment_share = investment_rate * growth * capital_share
    consumption_share = 1 - p.cg - investment_share
    return {
        "growth": growth,
        "patience": discount * growth,
        "habit": p.chabb / growth,
        "rental": rental,
        "investment_rate": investment_rate,
        "investment_share": investment_share,
        "consumption_share": consumption_share,
        "rental_share": rental * capital_share,
        "wage_bill": wage * labour_over_capital * capital_share / (p.clandaw * consumption_share),
        "mean_rate": 100 * ((1 + p.constepinf / 100) / discount - 1),
    }


def real_economy(x: dsge.Dated, p: dsge.Values, f: str, real_rate: Any) -> Residuals:
    """The equations that the actual economy (`f=""`) and the flexible one (`f="f"`) share."""
    ahead, before = x(+1), x(-1)
    y, c, inve, pk, k, kp, zcap, rk, lab, w = (
        name + f for name in ("y", "c", "inve", "pk", "k", "kp", "zcap", "rk", "lab", "w")
    )
    rate_effect = (1 - p.habit) / (p.csigma * (1 + p.habit))
    hours_effect = (p.csigma - 1) * p.wage_bill / (p.csigma * (1 + p.habit))
    adjustment = p.growth**2 * p.csadjcost
    spending = p.consumption_share * x[c] + p.investment_share * x[inve] + p.rental_share * x[zcap] + x.g
    smoothed = (p.habit * before[c] + ahead[c]) / (1 + p.habit)
    planned = (before[inve] + p.patience * ahead[inve] + x[pk] / adjustment) / (1 + p.patience)
    payoff = (p.rental * ahead[rk] + (1 - p.ctou) * ahead[pk]) / (p.rental + 1 - p.ctou)
    installed = p.investment_rate * (x[inve] + adjustment * x.qs)
    residuals = {
        "resources": x[y] - spending,  # 1
        "consumption": x[c]
        - smoothed
        - hours_effect * (x[lab] - ahead[lab])
        + rate_effect * real_rate
        - x.b,  # 2
        "investment": x[inve] - planned - x.qs,  # 3
        "capital_price": x[pk] - payoff + real_rate - x.b / rate_effect,  # 4
        "production": x[y] - p.cfc * (p.calfa * x[k] + (1 - p.calfa) * x[lab] + x.a),  # 5
        "capital_services": x[k] - before[kp] - x[zcap],  # 6
        "utilisation": x[zcap] - (1 - p.czcap) / p.czcap * x[rk],  # 7
        "capital": x[kp] - (1 - p.investment_rate) * before[kp] - installed,  # 8
        "rental_rate": x[rk] - x[w] - x[lab] + x[k],  # 11
    }
    return {f"flexible_{name}" if f else name: residual for name, residual in residuals.items()}


def marginal_cost(x: dsge.Dated, p: dsge.Values, f: str) -> Any:
    """Minus the price markup (9)."""
    return p.calfa * x["rk" + f] + (1 - p.calfa) * x["w" + f] - x.a


def wage_markup(x: dsge.Dated, p: dsge.Values, f: str) -> Any:
    """Equation 12."""
    return x["w" + f] - p.csigl * x["lab" + f] - (x["c" + f] - p.habit * x(-1)["c" + f]) / (1 - p.habit)


def nominal_rigidities(x: dsge.Dated, p: dsge.Values) -> Residuals:
    ahead, before = x(+1), x(-1)

    def slope(stickiness: Any, markup: Any, curvature: Any) -> Any:
        return (
            (1 - stickiness) * (1 - p.patience * stickiness) / (stickiness * ((markup - 1) * curvature + 1))
        )

    prices = p.patience * ahead.pinf + p.cindp * before.pinf + slope(p.cprobp, p.cfc, p.curvp) * x.mc
    indexation = p.cindw * before.pinf - (1 + p.patience * p.cindw) * x.pinf
    wages = before.w + p.patience * (ahead.w + ahead.pinf) + indexation
    wages -= slope(p.cprobw, p.clandaw, p.curvw) * wage_markup(x, p, "")
    gap, last_gap = x.y - x.yf, before.y - before.yf
    rule = p.crr * before.r + (1 - p.crr) * (p.crpi * x.pinf + p.cry * gap) + p.crdy * (gap - last_gap)
    return {
        "marginal_cost": x.mc - marginal_cost(x, p, ""),  # 9
        "prices": x.pinf - prices / (1 + p.patience * p.cindp) - x.spinf,  # 10
        "wages": x.w - wages / (1 + p.patience) - x.sw,  # 13
        "rule": x.r - rule - x.ms,  # 14
        "flexible_prices": marginal_cost(x, p, "f"),
        "flexible_wages": wage_markup(x, p, "f"),
    }


def exogenous(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> Residuals:
    before = x(-1)
    return {
        "productivity": x.a - p.crhoa * before.a - e.ea,
        "risk_premium": x.b - p.crhob * before.b - e.eb,
        "spending": x.g - p.crhog * before.g - e.eg - p.cgy * e.ea,
        "investment_technology": x.qs - p.crhoqs * before.qs - e.eqs,
        "monetary": x.ms - p.crhoms * before.ms - e.em,
        "price_markup": x.spinf - p.crhopinf * before.spinf - x.epinfma + p.cmap * before.epinfma,
        "wage_markup": x.sw - p.crhow * before.sw - x.ewma + p.cmaw * before.ewma,
        "price_innovation": x.epinfma - e.epinf,
        "wage_innovation": x.ewma - e.ew,
    }


def measurement(x: dsge.Dated, p: dsge.Values) -> Residuals:
    """Equation 15."""
    values = {f"d{name}": x[name] - x(-1)[name] + p.ctrend for name in ("y", "c", "inve", "w")}
    values |= {"labobs": x.lab + p.constelab, "pinfobs": x.pinf + p.constepinf, "robs": x.r + p.mean_rate}
    return {f"measure_{name}": x[name] - value for name, value in values.items()}


def equations(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> Residuals:
    real = real_economy(x, p, "", x.r - x(+1).pinf) | real_economy(x, p, "f", x.rrf)
    return real | nominal_rigidities(x, p) | exogenous(x, e, p) | measurement(x, p)
