"""What the report's sections share: a run at each elasticity, its results and its figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

import jaxdsge as dsge
from jaxdsge.models.nelson import VARIABLES, build
from jaxdsge.models.nelson.calibration import ELASTICITIES, SHARE_PER_100_BILLION
from jaxdsge.models.nelson.programme import QUARTERS, RATES, Programme, lsap, responses
from jaxdsge.models.nelson.published import PUBLISHED

DESIGN = {"size": round(6 * SHARE_PER_100_BILLION, 4), "build": 4, "hold": 8, "exit": 8, "peg": 4}
OPTIONS = DESIGN | {"nu_low": ELASTICITIES["low"], "nu_high": ELASTICITIES["high"], "derivative": "printed"}
LABELS = VARIABLES | {"term_premium": "Term premium", "credit_spread": "Credit spread"}
LEVELS = ("low", "mid", "high")
DATES = np.arange(1, QUARTERS + 1)

Series = dict[str, np.ndarray]  # each of shape (levels, quarters)


def programme(settings: dsge.Settings, **changes: Any) -> Programme:
    return lsap(**{key: settings.options[key] for key in DESIGN} | changes)


def variant(settings: dsge.Settings, **options: Any) -> dsge.Model:
    """The model with `options`. What a variant changes prevails over `--set`, or it would be no variant."""
    baseline = build(derivative=settings.options["derivative"]).parameters
    model = build(**{"derivative": settings.options["derivative"]} | options)
    kept = {name: v for name, v in settings.parameters.items() if model.parameters[name] == baseline[name]}
    return model.replace(parameters=kept)


def elasticities(settings: dsge.Settings) -> np.ndarray:
    """Low, middle and high; all three are one if `nu` itself is set."""
    low, high = (settings.parameters.get("nu", settings.options[f"nu_{end}"]) for end in ("low", "high"))
    return np.linspace(low, high, 3)


def stacked(runs: Sequence[Mapping[str, Any]]) -> Series:
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def run(settings: dsge.Settings, design: Mapping[str, Any] | None = None, **options: Any) -> Series:
    """The programme, changed by `design`, in the variant `options`, at each elasticity."""
    model, purchases = variant(settings, **options), programme(settings, **(design or {}))
    return stacked([responses(model, purchases, {"nu": nu}) for nu in elasticities(settings)])


def add_result(report: dsge.Report, key: str, value: Any, unit: str, label: str) -> None:
    report.result(key, value, PUBLISHED.get(key), unit, label=label)


def add_range(report: dsge.Report, key: str, values: np.ndarray, unit: str, label: str) -> None:
    """The results at the low and the high elasticity."""
    for level in ("low", "high"):
        add_result(
            report, f"{key}_{level}", values[LEVELS.index(level)], unit, f"{label}, {level} elasticity"
        )


def add_paths(report: dsge.Report, name: str, series: Series) -> None:
    index = pd.MultiIndex.from_product([LEVELS, DATES], names=["elasticity", "quarter"])
    report.table(f"{name}_paths", pd.DataFrame({k: v.ravel() for k, v in series.items()}, index), show=False)


def add_figure(
    report: dsge.Report, name: str, runs: Mapping[str, Series], variables: Sequence[str], caption: str
) -> None:
    """A line for each run at the middle elasticity, in a band from the low to the high one."""
    middle = {label: {v: series[v][1] for v in variables} for label, series in runs.items()}
    units = {v: "Annualised basis points" if v in RATES else "Percent" for v in variables}
    title = caption.split(". ")[-1].rstrip(".")  # without the paper's number
    figure = dsge.plot_paths(middle, x=DATES, labels=LABELS, unit=units, xlabel="Quarters", title=title)
    for axis, variable in zip(figure.axes, variables, strict=False):
        for line, series in zip(axis.lines, runs.values(), strict=False):
            edges = series[variable].min(axis=0), series[variable].max(axis=0)
            axis.fill_between(DATES, *edges, color=line.get_color(), alpha=0.16, linewidth=0)
    report.figure(name, figure, caption)
