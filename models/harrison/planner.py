"""Optimal QE under commitment at the zero bound, beside the paper's discretion. The paper has no such run."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import jaxdsge as dsge
from jaxdsge.models.harrison import equations, figures
from jaxdsge.models.harrison.model import INSTRUMENTS, build, private_sector
from jaxdsge.models.harrison.outcomes import reported
from jaxdsge.models.harrison.published import NO_QE
from jaxdsge.models.harrison.runs import solved

NATURAL_RATE = -2.25  # annual percent on impact, as in figure 4
PERIODS, SHOWN_PERIODS = 200, 24
UNITS = {
    "loss": "discounted sum of (17)",
    "quarters_at_bound": "quarters",
    "peak_qe": "share of long-term debt",
    "output_gap": "percent on impact",
    "inflation": "quarterly percent on impact",
}

LABELS = {
    "loss": "Discounted loss",
    "quarters_at_bound": "Quarters at the bound",
    "peak_qe": "Peak QE",
    "output_gap": "Output gap on impact, %",
    "inflation": "Inflation on impact, %",
}


@cache
def commitment() -> dsge.Model:
    """The economy under a Ramsey planner, with the loss and the bounds of the paper's policymaker."""
    model = dsge.ramsey(private_sector(), equations.delegated_loss, INSTRUMENTS, discount="beta")
    added = dict.fromkeys(["long_rate", "long_rate_no_flow"], 0.0)
    return model.replace(equations.yields, variables=list(added), guess=added)


def _shock(p: Mapping[str, Any]) -> dict[str, Any]:
    return {"r_star": [NATURAL_RATE / 4 - p["steady_rate"]]}


def _outcomes(p: Mapping[str, Any], levels: Any, inherited: float) -> dict[str, float]:
    gap, inflation, rate, holdings = (np.asarray(levels[name]) for name in ("x", "pi", "R", "q"))
    losses = equations.period_loss(p, gap, inflation, holdings, np.diff(holdings, prepend=inherited))
    return {
        "loss": float(p["beta"] ** np.arange(len(losses)) @ losses),
        "quarters_at_bound": int(np.sum(rate < p["R_min"] + 1e-9)),
        "peak_qe": holdings.max(),
        "output_gap": gap[0],
        "inflation": inflation[0],
    }


def commitment_section(settings: dsge.Settings, report: dsge.Report) -> None:
    report.heading("Commitment")
    report.text(
        f"The natural rate falls to {NATURAL_RATE:g} percent a year, as in figure 4, and its return is "
        "foreseen. A planner who commits keeps the rate at the bound after the natural rate has recovered. "
        "Discretion is shown under the same foresight, and as the most likely path of the paper's global "
        "solution, in which the risk of further shocks deepens the recession."
    )
    runs, rows = {}, {}
    for key, label, model, changes in (
        ("commitment", "Commitment", commitment(), {}),
        ("commitment_no_qe", "Commitment, no QE", commitment(), NO_QE),
        ("discretion", "Discretion", build(), {}),
        ("discretion_no_qe", "Discretion, no QE", build(), NO_QE),
    ):
        parameters = {**settings.parameters, **changes}
        p = {
            name: np.asarray(value) for name, value in dsge.steady_state(model, parameters).parameters.items()
        }
        path = dsge.perfect_foresight(model, _shock(p), PERIODS, parameters=parameters)
        runs[label], rows[key, label] = reported(p, path), _outcomes(p, path, float(path.steady_state["q"]))
    solution = solved(settings, report)
    p, label = solution.parameters, "Discretion with risk"
    levels = solution.simulate(PERIODS, shocks=_shock(p), initial={"q": p["q_min"]})
    runs[label], rows["discretion_with_risk", label] = (
        reported(p, levels),
        _outcomes(p, levels, float(p["q_min"])),
    )
    for (key, _), outcomes in rows.items():
        for name, value in outcomes.items():
            report.result(f"commitment.{key}.{name}", value, unit=UNITS[name], show=False)
    table = pd.DataFrame(rows).T.droplevel(0).rename(columns=LABELS)
    report.table(
        "commitment", table.rename_axis("policy"), "A severe recession under each policy", decimals=3
    )
    shown = {label: pd.DataFrame(run).head(SHOWN_PERIODS) for label, run in runs.items()}
    figure = figures.paths(shown, SHOWN_PERIODS, "A severe fall in the natural rate")
    report.figure("commitment", figure, "A severe recession under commitment and under discretion")
