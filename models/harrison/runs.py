"""Solutions and means that the sections of the replication share, each computed once a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import jaxdsge as dsge
from jaxdsge.models.harrison.equations import PARAMETERS
from jaxdsge.models.harrison.model import FEWER_NODES, solve
from jaxdsge.models.harrison.outcomes import history
from jaxdsge.models.harrison.published import MEANS, NO_QE, VARIANTS

Changes = Mapping[str, Any]


def nodes_for(settings: dsge.Settings, finest: bool) -> tuple[int, int, int]:
    u, r_star, q = (settings.options[name] for name in ("u_nodes", "r_nodes", "q_nodes"))
    return u, r_star, q if finest else min(q, FEWER_NODES[2])


def _solve(settings: dsge.Settings, equilibrium: str, changes: tuple) -> dsge.GlobalSolution:
    """Only the baseline takes all the nodes for `q`, and only its failure ends the run."""
    is_baseline = not changes and equilibrium == settings.options["equilibrium"]
    parameters = {**settings.parameters, **dict(changes)}
    has_range = parameters.get("q_min", PARAMETERS["q_min"]) != parameters.get("q_max", PARAMETERS["q_max"])
    nodes = nodes_for(settings, finest=is_baseline and has_range and equilibrium == "published")
    return solve(parameters, equilibrium=equilibrium, nodes=nodes, throw=is_baseline)


def solved(
    settings: dsge.Settings, report: dsge.Report, changes: Changes | str = "baseline", equilibrium: str = ""
) -> dsge.GlobalSolution:
    """The solution of a variant, given by name or by its parameters. A failure is noted, and gives NaN."""
    changes = VARIANTS[changes][1] if isinstance(changes, str) else changes
    equilibrium = equilibrium or settings.options["equilibrium"]
    solution = settings.once(_solve, equilibrium, tuple(sorted(changes.items())))
    if not solution.ok:
        values = "".join(f", {name} = {value:g}" for name, value in changes.items())
        reason = dsge.Status(int(solution.status)).reason
        report.note(
            f"No solution ({reason}) for the {equilibrium} equilibrium{values}. Its numbers are left out."
        )
    return solution


def simulated(solution: dsge.GlobalSolution) -> dict[str, np.ndarray]:
    return {name: np.asarray(values) for name, values in history(solution).items()}


def means(solution: dsge.GlobalSolution) -> dict[str, float]:
    series = simulated(solution)
    found = {name: float(series[name].mean()) if solution.ok else np.nan for name in MEANS if name in series}
    return found | {"at_bound": 100 * found["at_bound"]}


def compare_table(
    settings: dsge.Settings, report: dsge.Report, section: str, name: str, published: Mapping, caption: str
) -> None:
    """One of the paper's tables, with our column beside each of its own."""
    columns = {}
    for variant, theirs in published.items():
        label, changes = VARIANTS[variant]
        ours = means(solved(settings, report, variant))
        if "qe_gain" in theirs:
            # Without QE, xi changes nothing.
            others = {key: value for key, value in changes.items() if key != "xi"}
            ours["qe_gain"] = 100 * (
                1 - ours["loss"] / means(solved(settings, report, others | NO_QE))["loss"]
            )
        for row, value in theirs.items():
            report.result(f"{section}.{variant}.{row}", ours[row], value, MEANS[row][1], show=False)
        columns[label] = {MEANS[row][0]: ours[row] for row in theirs}
        columns[f"{label}, paper"] = {MEANS[row][0]: value for row, value in theirs.items()}
    report.table(name, pd.DataFrame(columns).rename_axis("Mean"), caption, decimals=2)
