"""The report's sections on LSAP II and on the robustness experiments of appendix G."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import jaxdsge as dsge
from jaxdsge.models.ccf import published
from jaxdsge.models.ccf.posterior import high_segmentation, over_draws, posterior_draws
from jaxdsge.models.ccf.programme import LABELS, UNITS, Programme, lsap, peaks, programme_path, responses

DESIGN = {"size": -0.25, "build": 4, "hold": 8, "exit": 8, "peg": 4}
PLOTTED = ["output_growth", "output", "inflation", "policy_rate", "long_yield", "risk_premium"]
PERCENTILES = [5, 25, 50, 75, 95]
_AXES: dict[str, Any] = {
    "labels": LABELS,
    "unit": {k: v.capitalize() for k, v in UNITS.items()},
    "xlabel": "Quarters",
}
_BANDS = "The median over draws, and pointwise bands from 50 to 90 percent."

Effects = dict[str, np.ndarray]


@dataclass(frozen=True)
class Experiment:
    """A change to the programme's design, to the draws, or to neither."""

    title: str
    design: Mapping[str, int] = field(default_factory=dict)
    redraw: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame.copy


EXPERIMENTS = {
    "baseline": Experiment("Baseline"),
    "no_peg": Experiment("No peg", {"peg": 0}),
    "hold_16": Experiment("Held for 16 quarters (G.1)", {"hold": 16}),
    "peg_5": Experiment("Peg of 5 quarters (G.2)", {"peg": 5}),
    "high_segmentation": Experiment("More segmentation (G.3)", redraw=high_segmentation),
    "zeta_p_075": Experiment(
        "Calvo price parameter 0.75 (G.4)", redraw=lambda draws: draws.assign(zeta_p=0.75)
    ),
}


@cache
def _simulator(floor: bool) -> Callable[..., Any]:
    """One function for all experiments, so that it is compiled once."""

    def simulate(draw: Mapping[str, Any], programme: Programme) -> Any:
        return responses(programme_path(dsge.load("ccf"), programme, draw, floor=floor))

    return simulate


def effects(settings: dsge.Settings, report: dsge.Report, name: str) -> Effects:
    """An experiment's responses, each of shape (draws, quarters). Call it through `once`."""
    experiment = EXPERIMENTS[name]
    programme = lsap(**{key: settings.options[key] for key in DESIGN} | dict(experiment.design))
    draws = experiment.redraw(settings.once(posterior_draws, report))
    return over_draws(
        _simulator(settings.options["floor"]), draws, experiment.title, settings, report, programme
    )


def _medians(draws: Effects) -> Effects:
    return {name: np.median(draws[name], axis=0) for name in LABELS}


def _add_results(report: dsge.Report, prefix: str, name: str, draws: Effects) -> None:
    printed = published.EFFECTS.get(name, {})
    statistics = {("peak", variable): values for variable, values in peaks(draws).items()}
    statistics |= {("impact", v): draws[v][:, 0] for v in LABELS if f"impact_{v}" in printed}
    for (kind, variable), values in statistics.items():
        key, label = f"{kind}_{variable}", f"{LABELS[variable]}, {kind}"
        report.result(f"{prefix}.{key}", np.median(values), printed.get(key), UNITS[variable], label=label)


def _add_paths(report: dsge.Report, stem: str, draws: Effects) -> None:
    columns = [f"p{level:02}" for level in PERCENTILES]
    bands = {
        name: pd.DataFrame(np.percentile(draws[name], PERCENTILES, axis=0).T, columns=columns)
        for name in LABELS
    }
    report.table(f"{stem}_paths", pd.concat(bands, names=["variable", "quarter"]), show=False)


def _peak_percentiles(draws: Effects) -> pd.DataFrame:
    rows = {
        f"{LABELS[v]}, {UNITS[v]}": np.percentile(values, PERCENTILES) for v, values in peaks(draws).items()
    }
    return pd.DataFrame(rows, [f"{level}%" for level in PERCENTILES]).T.rename_axis("peak")


def lsap_section(settings: dsge.Settings, report: dsge.Report) -> None:
    options = settings.options
    report.heading("The second purchase programme")
    report.text(
        f"The value of long debt in private hands changes by {100 * options['size']:g} percent over "
        f"{options['build']} quarters, stays there for {options['hold']} and returns over {options['exit']}. "
        f"Short debt takes its place, and the policy rate is pegged for {options['peg']} quarters"
        f"{', and again whenever it would fall' if options['floor'] else ''}. All of it is announced in "
        "quarter 0. Each result is the median over draws of the peak in quarters 0 to 24."
    )
    draws = settings.once(effects, report, "baseline")
    _add_results(report, "lsap", "baseline", draws)
    report.figure("lsap", dsge.plot_bands(draws, PLOTTED, title="Responses to LSAP II", **_AXES), _BANDS)
    report.table("lsap_peaks", _peak_percentiles(draws), "Percentiles of the peaks over draws")
    _add_paths(report, "lsap", draws)


def robustness_section(settings: dsge.Settings, report: dsge.Report) -> None:
    report.heading("Robustness")
    report.text(
        "Each experiment changes one thing in the baseline. All but the one without a peg are appendix G's."
    )
    runs = {name: settings.once(effects, report, name) for name in EXPERIMENTS}
    medians = {EXPERIMENTS[name].title: _medians(draws) for name, draws in runs.items()}
    figure = dsge.plot_paths(medians, PLOTTED, title="Responses to LSAP II and its variants", **_AXES)
    report.figure("robustness", figure, "The median in each experiment.")
    baseline = {"Baseline median": _medians(runs.pop("baseline"))}
    for name, draws in runs.items():
        title = EXPERIMENTS[name].title
        report.heading(title)
        _add_results(report, f"robustness.{name}", name, draws)
        figure = dsge.plot_bands(draws, PLOTTED, lines=baseline, title=f"LSAP II. {title}", **_AXES)
        report.figure(name, figure, _BANDS)
        _add_paths(report, name, draws)
    table = pd.concat({name: _peak_percentiles(draws) for name, draws in runs.items()}, names=["experiment"])
    report.table("robustness_peaks", table, show=False)
