"""The coefficients of the long-yield rules (24c) that maximise the welfare measure of appendix C."""

from typing import Any

import jax.numpy as jnp
import pandas as pd

import jaxdsge as dsge
from jaxdsge.models.lee_dordal.calibration import LONG_RULES
from jaxdsge.models.lee_dordal.runs import FILES, MODEL_OPTIONS
from jaxdsge.models.lee_dordal.welfare import weights

BOUNDS = {"curve_pi": (0.0, 10.0), "curve_y": (0.0, 2.0)}
PAPER = {"curve_pi": LONG_RULES["gamma_pi_long"], "curve_y": LONG_RULES["gamma_y_long"]}
STARTS = 4


def _common_rule(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> dict[str, Any]:
    rule = p.curve_pi * x.rule_pi + p.curve_y * x.rule_y + p.tau_yd @ x.rule_shocks
    return {"long bonds": jnp.log(x.yields[1:] / x.steady.yields[1:]) - rule}


def with_common_rule(model: dsge.Model) -> dsge.Model:
    """A model with `regime="ycc"`, in which `curve_pi` and `curve_y` serve every long maturity."""
    return model.replace(_common_rule, PAPER)


def _solve(model: dsge.Model, parameters: Any) -> dsge.Solution:
    return dsge.solve(model, parameters, warn=False)


def outcomes(solution: dsge.Solution) -> dict[str, Any]:
    """Welfare in percent of consumption, and the standard deviations behind it in percent."""
    std = solution.moments(0).std
    hours, inflation, rate = (std[name] / solution.steady_state[name] for name in ("n", "pi", "shadow"))
    return {
        "welfare": weights(solution.steady).welfare(hours**2, inflation**2),
        "std_hours": 100 * hours,
        "std_inflation": 400 * inflation,
        "std_short_rate": 400 * rate,
    }


def _loss(solution: dsge.Solution) -> Any:
    return -outcomes(solution)["welfare"]


def best_rule(model: dsge.Model, starts: int = STARTS) -> dsge.OptimalRule:
    """The best `curve_pi` and `curve_y` for a model from `with_common_rule`, ignoring the zero bound."""
    return dsge.optimal_rule(model, BOUNDS, _loss, solver=_solve, starts=starts)


def optimal_ycc_section(settings: dsge.Settings, report: dsge.Report) -> None:
    report.heading("The best yield-curve control")
    options: dict[str, Any] = {name: settings.options[name] for name in MODEL_OPTIONS}
    options |= {name.removesuffix("_file"): settings.options[name] or None for name in FILES}
    model = with_common_rule(
        dsge.load("lee-dordal", regime="ycc", **options).replace(parameters=settings.parameters)
    )
    rule = best_rule(model)
    report.text(
        f"Every long yield responds to inflation by curve_pi, from 0 to {BOUNDS['curve_pi'][1]:g}, and to "
        f"output by curve_y, from 0 to {BOUNDS['curve_y'][1]:g}. The short rate keeps its rule. Welfare is "
        "(C.37) at the exact variances of the linear solution, so the zero bound is ignored. Welfare is in "
        "percent of consumption, and standard deviations in percent, annualised for inflation and the short "
        "rate."
    )
    if rule.at_bounds:
        report.note(f"The best rule has {' and '.join(rule.at_bounds)} on a bound of the search.")
    columns = {}
    for name, values in {"paper": PAPER, "best": dict(rule.parameters.items())}.items():
        columns[name] = {
            key: float(value) for key, value in (values | outcomes(_solve(model, values))).items()
        }
        for key, value in columns[name].items():
            report.result(
                f"optimal_ycc.{name}.{key}", value, unit="" if key in BOUNDS else "percent", show=False
            )
    report.table(
        "optimal-ycc", pd.DataFrame(columns).rename_axis("rule"), "The paper's coefficients and the best"
    )
    report.table("optimal-ycc-starts", rule.starts, "Where each search ended; the loss is minus welfare")
