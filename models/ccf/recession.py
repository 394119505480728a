"""A recession in which the policy rate stays at zero for as long as the economy keeps it there.

The paper pegs the rate at its steady state for a fixed time. Here the rule has a true floor, so purchases
can also change how long it binds.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import jaxdsge as dsge
from jaxdsge.models.ccf.experiments import DESIGN
from jaxdsge.models.ccf.programme import LABELS, UNITS, Programme, lsap, regimes, responses

QUARTERS = 40
RECESSION = {"recession": 0.16}  # the fall in the log of investment efficiency in quarter 0
SETBACKS = np.array([1.0] + [0.1] * 11)  # the surprises, relative to the first
NO_FLOOR = {"floor": -100.0}

_LABELS = LABELS | {"policy_rate": "Policy rate, level", "gain": "Output added by purchases"}
_UNITS = {name: unit.capitalize() for name, unit in (UNITS | {"gain": "percent"}).items()}


def floored_model() -> dsge.Model:
    """The model with the parameter `floor` under its policy rate `r`, in percent a quarter."""
    return dsge.load("ccf", zero_bound=True).replace(parameters={"floor": 0.0})


def recession_path(
    depth: Any, programme: Programme, parameters: Mapping[str, Any] | None = None
) -> dsge.PiecewisePath:
    """A slump in investment efficiency with the purchases of `programme`, but without its peg."""
    purchases, _ = regimes(programme)
    shocks = {"mu": -depth * SETBACKS}
    return dsge.piecewise_path(floored_model(), shocks, QUARTERS, regimes=[purchases], parameters=parameters)


def _series(path: dsge.PiecewisePath) -> dict[str, Any]:
    rates = {"policy_rate": 4 * path["r"], "shadow_rate": 4 * path.shadow["floor"]}
    return responses(path) | rates | {"at_floor": path.binding["floor"]}


def _runs(settings: dsge.Settings, **changes: float) -> dict[str, dict[str, Any]]:
    """Both runs hold total debt at its steady state, so that they differ by the purchases alone."""
    design, depth = {key: settings.options[key] for key in DESIGN}, settings.options["recession"]
    parameters = {**settings.parameters, **changes}
    return {
        name: _series(recession_path(depth, lsap(**design | {"size": size}), parameters))
        for name, size in (("without", 0.0), ("with", design["size"]))
    }


def _gain(runs: Mapping[str, Mapping[str, Any]]) -> Any:
    return runs["with"]["output"] - runs["without"]["output"]


def recession_section(settings: dsge.Settings, report: dsge.Report) -> None:
    report.heading("A recession at the zero bound")
    report.text(
        f"A shock of {-settings.options['recession']:g} hits the log of investment efficiency in quarter 0, "
        "and one a tenth as large in each of the next 11, every time as a surprise. The policy rate follows "
        "its rule down to zero, with no peg. This experiment is not in the paper, and runs at the published "
        "posterior medians whatever the draws."
    )
    free = _runs(settings, **NO_FLOOR)
    try:
        runs = _runs(settings)
    except (dsge.ConvergenceError, dsge.SolutionError):
        report.note(
            "The recession has no path at the zero bound with these settings: a longer spell deepens the "
            "slump so much that no length is self-consistent. Set `recession` lower."
        )
        return
    for name, series in runs.items():
        for key, value, unit, label in (
            ("quarters_at_floor", int(series["at_floor"].sum()), "quarters", "Time at the floor"),
            ("output_trough", series["output"].min(), "percent", "Output trough"),
        ):
            report.result(
                f"recession.{key}_{name}_purchases", value, None, unit, label=f"{label}, {name} purchases"
            )
    gains = {"With the floor": _gain(runs), "If the rate could go negative": _gain(free)}
    for key, (label, gain) in zip(("at_floor", "no_floor"), gains.items(), strict=True):
        words = f"Peak output added by purchases, {label.lower()}"
        report.result(f"recession.peak_gain_{key}", gain.max(), None, "percent", label=words)

    scenarios = {f"{name.capitalize()} purchases": series for name, series in runs.items()}
    unbounded = {"With purchases and no floor": free["with"]}
    shown = ("output", "inflation", "policy_rate", "long_yield", "risk_premium")
    lines = {v: {label: series[v] for label, series in (scenarios | unbounded).items()} for v in shown}
    lines["gain"] = dict(zip(["With purchases", *unbounded], gains.values(), strict=True))
    title = "A fall in the efficiency of investment"
    figure = dsge.plot_lines(
        lines, labels=_LABELS, unit=_UNITS, xlabel="Quarters", title=title, zero_line=True
    )
    report.figure("recession", figure, "The recession with and without purchases.")
    frames = {label: pd.DataFrame(series) for label, series in scenarios.items()}
    report.table("recession_paths", pd.concat(frames, names=["scenario", "quarter"]), show=False)
