"""The paper's response figures and table 1 from the published variant, and what each reading does to them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxdsge as dsge
from jaxdsge.models.lee_dordal import published
from jaxdsge.models.lee_dordal.dynamics import REGIME_LABELS
from jaxdsge.models.lee_dordal.equations import BOUND, REGIMES
from jaxdsge.models.lee_dordal.runs import published_model

PERIODS = 100
PLOTTED = ["output", "capital", "short_yield", "loan_rate", "inflation"]
COMPARED = ("conventional", "ycc")


class Figure(NamedTuple):
    """`plotted` is read from the paper's curves, by regime: output on impact in percent, or the spell."""

    number: str
    shock: str
    size: float
    text: str
    plotted: tuple[float, ...]


RESPONSES = {
    "short_taste": Figure(
        "5a", "z_1", 0.5, "The taste for the one-quarter bond rises by 0.5", (-82.471, -24.808)
    ),
    "loan_taste": Figure("5b", "z_k", 0.040357, "The taste for loans rises by 0.04", (65.525, 19.260)),
    "tax": Figure("6", "tax", 0.00148, "Taxes rise by one standard deviation", (-0.1417, -0.0162)),
    "technology": Figure(
        "S3.1", "technology", 0.0036, "Technology grows by one standard deviation", (-1.2121, -0.2918)
    ),
    "policy": Figure("S3.2", "policy", 9.6e-4, "Policy tightens by one standard deviation", (0.6996, 0.1074)),
}
AT_THE_BOUND = {
    "short_taste": Figure("7a", "z_1", 0.5, "The taste for the one-quarter bond rises by 0.5", (11, 28)),
    "loan_taste": Figure("7b", "z_k", -0.040357, "The taste for loans falls by 0.04", (9, 29, 35)),
    "tax": Figure("8", "tax", 0.222, "Taxes rise by 150 standard deviations", (17, 28)),
}


def path_of(
    model: dsge.Model, figure: Figure, bound: bool, parameters: Mapping[str, Any], **options: Any
) -> Any:
    """Log deviations. A spell at the bound is the shortest that ends, which figure S3.3 needs."""
    if bound:
        shocks = {figure.shock: [figure.size]}
        return dsge.spell_simulation(model, PERIODS, shocks=shocks, parameters=parameters, **options)
    return dsge.solve(model, parameters, warn=False, **options).irf(figure.shock, PERIODS, size=figure.size)


def _add_figure(report: dsge.Report, number: str, figure: Figure, paths: Mapping[str, Any]) -> None:
    names = [*PLOTTED, "consumption"]
    frames = {
        REGIME_LABELS[regime]: {n: 100 * np.asarray(path[n]) for n in names} for regime, path in paths.items()
    }
    drawn = dsge.plot_paths(
        frames, names, labels=published.LABELS, unit="Percent", xlabel="Quarters", title=figure.text
    )
    report.figure(f"figure-{number}", drawn, f"Figure {number}. {figure.text}.")
    table = pd.concat(
        {label: pd.DataFrame(frame) for label, frame in frames.items()}, names=["regime", "quarter"]
    )
    report.table(f"figure-{number}", table, show=False)


def responses_section(settings: dsge.Settings, report: dsge.Report) -> None:
    report.heading("Responses without the bound")
    report.note(published.NOTE)
    report.text("Lines are 100 times log deviations; rates are quarterly. The shocks' sizes are the paper's.")
    model, rows = settings.once(published_model), {}
    for key, figure in RESPONSES.items():
        paths = {regime: path_of(model, figure, False, REGIMES[regime]) for regime in COMPARED}
        _add_figure(report, figure.number, figure, paths)
        for (regime, path), plotted in zip(paths.items(), figure.plotted, strict=True):
            impact, name = float(path["output"][0]), f"responses.{key}_{regime}"
            per_unit = impact / figure.size, plotted / 100 / figure.size
            report.result(name, *per_unit, "log output for a unit shock", show=False)
            report.result(f"{name}_percent", 100 * impact, plotted, "percent", show=False)
            rows[key, REGIME_LABELS[regime]] = {"obtained": 100 * impact, "plotted": plotted}
    report.table(
        "impacts",
        pd.DataFrame(rows).T.rename_axis(["shock", "regime"]),
        "Output on impact, percent",
        decimals=4,
    )


def bound_section(settings: dsge.Settings, report: dsge.Report) -> None:
    report.heading("Responses at the bound")
    report.note(published.NOTE)
    report.text(
        "A spell lasts the fewest quarters after which the shadow rate is above the bound. That is an "
        "equilibrium under foresight where the table says 'verified'. In figure S3.3 it is not: the mixed "
        "regime holds the rate at the bound for some quarters in which the shadow rate is above it."
    )
    model, rows = settings.once(published_model), {}
    for key, figure in AT_THE_BOUND.items():
        paths = {regime: path_of(model, figure, True, REGIMES[regime]) for regime in REGIMES}
        _add_figure(report, figure.number, figure, {regime: paths[regime] for regime in COMPARED})
        if len(figure.plotted) == len(REGIMES):
            _add_figure(report, "S3.3", figure, paths)
        plotted = dict(zip(REGIMES, figure.plotted, strict=False))
        for regime, path in paths.items():
            spell = int(np.sum(path.binding[BOUND]))
            report.result(
                f"bound.{key}_{regime}", spell, plotted.get(regime), "quarters at the bound", show=False
            )
            foresight = "verified" if np.all(path.verified) else "no"
            rows[key, REGIME_LABELS[regime]] = {
                "obtained": spell,
                "plotted": plotted.get(regime),
                "foresight": foresight,
            }
    report.table("spells", pd.DataFrame(rows).T.rename_axis(["shock", "regime"]), "Quarters at the bound")


def _plotted_paths(model: dsge.Model, bound: bool, parameters: Mapping[str, Any]) -> np.ndarray:
    figures = (AT_THE_BOUND if bound else RESPONSES).values()
    paths = (
        path_of(model, figure, bound, parameters, throw=False) for figure in figures if figure.shock != "tax"
    )
    return np.array([path[name] for path in paths for name in PLOTTED])


def readings_section(settings: dsge.Settings, report: dsge.Report) -> None:
    report.heading("What separates the published system from the model")
    report.text(
        "The figures need the ten readings below. Each row undoes one, and gives the largest change in any "
        "plotted path, in percent of that path's peak. The tax shock is left out, and the bound is on in the "
        "last row only. The first four readings do not follow from the model in the paper's text."
    )
    model = settings.once(published_model)
    rows: dict[str, dict[str, str]] = {}
    for reading, text in published.READINGS.items():
        bound = reading == "simple_bound"
        for regime in COMPARED:
            kept, undone = (
                _plotted_paths(model, bound, REGIMES[regime] | each) for each in ({}, {reading: 0.0})
            )
            gap = 100 * np.max(np.abs(undone - kept).max(axis=1) / np.abs(kept).max(axis=1))
            report.result(f"readings.{reading}_{regime}", gap, unit="percent of the peak", show=False)
            rows.setdefault(text, {})[REGIME_LABELS[regime]] = (
                "no unique solution" if np.isnan(gap) else f"{gap:.2f}"
            )
    report.table(
        "readings", pd.DataFrame(rows).T.rename_axis("reading"), "The effect of undoing each reading"
    )
