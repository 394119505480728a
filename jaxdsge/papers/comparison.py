"""One purchase programme in several models, and how a model plugs into `jaxdsge compare`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import entry_points
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxdsge.errors import DSGEError, ModelError, unknown_name
from jaxdsge.model.definition import Model
from jaxdsge.papers.per_gdp import add_per_gdp
from jaxdsge.paths.programme import purchase_programme
from jaxdsge.policy.experiments import STATISTICS
from jaxdsge.report.document import Report
from jaxdsge.report.plots import plot_lines

GROUP = "jaxdsge.comparisons"
LEAST_QUARTERS, MOST_QUARTERS = 40, 200
MULTIPLES = 2.0 ** np.linspace(-1, 1, 9)  # of each model's elasticity
MIDDLE = len(MULTIPLES) // 2
DWARFS = 8  # times the largest response of any other model
LABELS = {"output": "Output", "inflation": "Inflation", "long_yield": "Long yield"}
UNITS = {"output": "percent", "inflation": "annualised percent", "long_yield": "basis points"}
_AXIS_UNITS = {name: unit.capitalize() for name, unit in UNITS.items()}


@dataclass(frozen=True)
class Purchases:
    """A programme that is announced in quarter 0.

    Args:
        size: the share of privately held long debt for which the central bank swaps short debt.
        build: the quarters over which it buys.
        hold: those for which it then holds.
        exit: those over which it sells.
        guidance: those for which the policy rate stays put.

    Example:
        dsge.compare(dsge.Purchases(size=0.1, guidance=6))
    """

    size: float = 0.25
    build: int = 4
    hold: int = 8
    exit: int = 8
    guidance: int = 4

    def __post_init__(self) -> None:
        if not isinstance(self.size, Real) or not -1 < self.size < 1:
            raise ModelError(f"`size` is a share of long debt from -1 to 1, such as 0.25, not {self.size}.")
        for name in ("build", "hold", "exit", "guidance"):
            if not isinstance(value := getattr(self, name), Integral) or value < 0:
                raise ModelError(f"`{name}` must be a whole number of quarters, zero or more, not {value}.")
        if self.quarters > MOST_QUARTERS:
            raise ModelError(f"The programme and the guidance must each end within {MOST_QUARTERS} quarters.")

    @property
    def length(self) -> int:
        return max(self.build, 1) + self.hold + self.exit

    @property
    def quarters(self) -> int:
        """The length of every path."""
        return max(LEAST_QUARTERS, self.length + 1, self.guidance + 1)

    @property
    def holdings(self) -> Any:
        return purchase_programme(self.size, self.build, self.hold, self.exit, periods=self.quarters)

    @property
    def peg(self) -> np.ndarray:
        return np.arange(self.quarters) < self.guidance


@dataclass(frozen=True)
class Comparison:
    """A model's part in `jaxdsge compare`, registered in the entry-point group `jaxdsge.comparisons`.

    Attributes:
        title: The model's name on the page.
        model: Returns the model.
        responses: `responses(model, purchases, parameters)` gives deviations from the steady state over
            `purchases.quarters`: `output` in percent, `inflation` in annualised percent and `long_yield` in
            annualised basis points.
        elasticity: The parameter that governs segmentation.
        mapping: How the programme enters the model and what the elasticity means, in a few sentences.
        caveat: What readers of the results must not miss.
        draws: A CSV file of posterior draws, for the table per 1 percent of GDP. The JSON file of the same
            name has the `format` (1), the `command` that made them, whether the run `converged`, and its
            diagnostics.
        long_debt: `long_debt(model, parameters)` is the debt that purchases are a share of, over annual GDP.
        segmentation: The parameters whose posterior the table shows.
        evidence: What the draws rest on, and how much that says.
        estimated: Returns the model of the draws, if that is not `model`.
        estimated_responses: Takes the place of `responses` for the draws.

    Example:
        COMPARISON = dsge.Comparison("Mine", build, respond, elasticity="nu", mapping="Long debt falls.")
    """

    title: str
    model: Callable[[], Model]
    responses: Callable[[Model, Purchases, Mapping[str, Any]], Mapping[str, Any]]
    elasticity: str
    mapping: str
    caveat: str = ""
    draws: Path | None = None
    long_debt: Callable[[Model, Mapping[str, Any]], Any] | None = None
    segmentation: Sequence[str] = ()
    evidence: str = ""
    estimated: Callable[[], Model] | None = None
    estimated_responses: Callable[[Model, Purchases, Mapping[str, Any]], Mapping[str, Any]] | None = None


def _find(names: Sequence[str]) -> dict[str, Comparison]:
    points = entry_points(group=GROUP)
    for name in names:
        if name not in points.names:
            raise unknown_name("model to compare", name, sorted(points.names))
    return {name: points[name].load() for name in names or sorted(points.names)}


def _run(comparison: Comparison, purchases: Purchases, report: Report) -> tuple[float, dict[str, np.ndarray]]:
    """The elasticity, and each response with a row for each of its multiples. A failure is noted, and NaN."""
    model = comparison.model()
    value = float(model.parameters[comparison.elasticity])
    paths = {name: np.full((len(MULTIPLES), purchases.quarters), np.nan) for name in LABELS}
    for row, multiple in enumerate(MULTIPLES):
        try:
            found = comparison.responses(model, purchases, {comparison.elasticity: multiple * value})
        except DSGEError as error:
            report.note(f"{comparison.title}: results are left out where there is no solution. {error}")
            continue
        for name in LABELS:
            paths[name][row] = found[name]
    return value, paths


def _add_peaks(report: Report, titles: Mapping[str, str], peaks: Mapping[str, Mapping[str, Any]]) -> None:
    rows = {}
    for model, found in peaks.items():
        for name, unit in UNITS.items():
            values = {"": found[name][MIDDLE], "_at_half": found[name][0], "_at_double": found[name][-1]}
            for suffix, value in values.items():
                key = f"{model.replace('-', '_')}.peak_{name}{suffix}"
                report.result(key, value, unit=unit, show=False)
        rows[titles[model]] = {f"{LABELS[name]}, {unit}": found[name][MIDDLE] for name, unit in UNITS.items()}
    table = pd.DataFrame(rows).T.rename_axis("model")
    report.table("peaks", table, "Each response where it is furthest from zero", decimals=3)


def _divisors(peaks: Mapping[str, Mapping[str, Any]]) -> dict[str, int]:
    """A power of ten for a model whose responses would flatten all the others' lines, and otherwise one."""
    sizes = np.nan_to_num(np.abs([[found[name][MIDDLE] for name in LABELS] for found in peaks.values()]))
    divisors = {}
    for index, model in enumerate(peaks):
        others = np.delete(sizes, index, axis=0).max(axis=0, initial=0)
        ratios = sizes[index] / np.where(others > 1e-9, others, np.inf)
        divisors[model] = 10 ** int(np.ceil(np.log10(ratios.max() / 2))) if np.median(ratios) > DWARFS else 1
    return divisors


def _by_model(titles: Mapping[str, str], series: Mapping[str, Mapping], peaks: Mapping) -> dict[str, dict]:
    lines: dict[str, dict] = {name: {} for name in LABELS}
    for model, divisor in _divisors(peaks).items():
        label = titles[model] + (f", divided by {divisor:,}" if divisor > 1 else "")
        for name in LABELS:
            lines[name][label] = series[model][name] / divisor
    return lines


def _add_elasticities(report: Report, titles: Mapping[str, str], peaks: Mapping[str, Mapping]) -> None:
    report.heading("How the effects depend on segmentation")
    figure = plot_lines(
        _by_model(titles, peaks, peaks),
        x=MULTIPLES,
        labels=LABELS,
        unit=_AXIS_UNITS,
        xlabel="Multiple of the elasticity",
        zero_line=True,
    )
    report.figure("elasticities", figure, "The peak responses as each model's own elasticity is scaled.")
    index = pd.Index(MULTIPLES, name="multiple")
    table = pd.concat({model: pd.DataFrame(found, index) for model, found in peaks.items()}, names=["model"])
    report.table("elasticities", table, show=False)


def compare(purchases: Purchases | None = None, models: Sequence[str] = ()) -> Report:
    """The same large-scale asset purchases (QE) in several models: the report of `jaxdsge compare`.

    Args:
        purchases: the programme. Its timing also serves the table per 1 percent of GDP.
        models: names in the entry-point group `jaxdsge.comparisons`. By default, all.

    Returns:
        The `Report`, not yet written.

    Raises:
        UnknownNameError: a model is not registered.

    Example:
        dsge.compare(dsge.Purchases(hold=16), ["ccf"]).results["per_gdp.ccf.long_yield.median"]
    """
    purchases = purchases or Purchases()
    comparisons = _find([models] if isinstance(models, str) else models)
    titles = {name: comparison.title for name, comparison in comparisons.items()}
    report = Report("One purchase programme, model by model", asdict(purchases) | {"models": list(titles)})
    add_per_gdp(report, comparisons, purchases)
    report.heading("A larger programme, at each model's own parameters")
    report.text(
        f"The central bank swaps short debt for {100 * purchases.size:g} percent of the long debt in private "
        f"hands. It buys over {purchases.build} quarters, holds for {purchases.hold} and sells over "
        f"{purchases.exit}, and the policy rate stays put for {purchases.guidance}. All of it is announced "
        "and believed in quarter 0. Responses are deviations from the steady state, to first order."
    )
    for comparison in comparisons.values():
        if comparison.caveat:
            report.note(comparison.caveat)
    runs = {name: _run(comparison, purchases, report) for name, comparison in comparisons.items()}
    paths = {model: {name: rows[MIDDLE] for name, rows in run.items()} for model, (_, run) in runs.items()}
    peaks = {
        model: {n: STATISTICS["peak"](rows) for n, rows in run.items()} for model, (_, run) in runs.items()
    }
    axes: dict[str, Any] = {"labels": LABELS, "unit": _AXIS_UNITS, "xlabel": "Quarters", "zero_line": True}
    figure = plot_lines(_by_model(titles, paths, peaks), title="Responses to the purchases", **axes)
    report.figure("responses", figure, "At each model's calibration.")
    _add_peaks(report, titles, peaks)
    frames = {model: pd.DataFrame(series) for model, series in paths.items()}
    report.table("responses", pd.concat(frames, names=["model", "quarter"]), show=False)
    _add_elasticities(report, titles, peaks)
    for model, comparison in comparisons.items():
        (value, run), name = runs[model], comparison.elasticity
        report.heading(comparison.title)
        report.text(comparison.mapping)
        rows = {f"{name} = {value * MULTIPLES[row]:.3g}": row for row in (MIDDLE, 0, -1)}
        lines = {variable: {label: run[variable][row] for label, row in rows.items()} for variable in LABELS}
        figure = plot_lines(lines, title=f"{comparison.title}: responses to the purchases", **axes)
        report.figure(model, figure, f"At the model's own {name}, at half and at double.")
    return report
