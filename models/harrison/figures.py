"""The kinds of figure that the paper has."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

import jaxdsge as dsge
from jaxdsge.models.harrison.outcomes import DAMICO_KING, reported
from jaxdsge.models.harrison.published import MEANS

LABELS = {name: label for name, (label, _) in MEANS.items()} | {"natural_rate": "Natural rate"}
UNITS = {
    "inflation": "Quarterly %",
    "output_gap": "%",
    "qe": "Share of long debt",
    "loss": "",
    "at_bound": "% of quarters",
} | dict.fromkeys(["policy_rate", "long_rate", "natural_rate"], "Annual %")
SHOWN = ["output_gap", "inflation", "policy_rate", "long_rate", "qe"]
Starts = Mapping[str, tuple[dsge.GlobalSolution, float]]  # a line's solution, and the holdings it inherits


def slices(starts: Starts) -> Any:
    """Policy functions of the natural rate, with no cost push."""
    lines: dict[str, dict] = {name: {} for name in SHOWN}
    for label, (solution, holdings) in starts.items():
        r_star = np.linspace(solution.bounds["r_star", "low"], 0.5, 301)
        values = reported(solution.parameters, solution.policy({"u": 0.0, "r_star": r_star, "q": holdings}))
        for name in SHOWN:
            lines[name][label] = values["natural_rate"], values[name]
    return dsge.plot_lines(lines, labels=LABELS, unit=UNITS, xlabel="Natural rate, annual %")


def recession(starts: Starts, natural_rate: float, quarters: int = 20) -> Any:
    """The most likely path after the natural rate falls to `natural_rate`, in annual percent."""
    runs = {}
    for label, (solution, holdings) in starts.items():
        shock = natural_rate / 4 - solution.parameters["steady_rate"]
        levels = solution.simulate(quarters, shocks={"r_star": [shock]}, initial={"q": holdings})
        runs[label] = reported(solution.parameters, levels)
    return paths(runs, quarters, f"The natural rate falls to {natural_rate:g} percent a year")


def paths(runs: Mapping[str, Any], quarters: int, title: str | None = None) -> Any:
    options: dict[str, Any] = {"labels": LABELS, "unit": UNITS, "xlabel": "Quarters", "zero_line": False}
    return dsge.plot_paths(
        runs, [*SHOWN, "natural_rate"], x=np.arange(1, quarters + 1), title=title, **options
    )


def density(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate with Silverman's bandwidth, over all but the farthest tails."""
    sample = sample[np.isfinite(sample)]
    if len(sample) < 10 or np.ptp(sample) < 1e-9:
        return np.zeros(1), np.full(1, np.nan)
    heights, edges = np.histogram(sample, 1000, density=True)
    bandwidth = 1.06 * sample.std() * len(sample) ** -0.2
    centres, smooth = (
        (edges[1:] + edges[:-1]) / 2,
        gaussian_filter1d(heights, bandwidth / (edges[1] - edges[0])),
    )
    low, high = np.quantile(sample, [0.0005, 0.9995])
    kept = (centres >= low) & (centres <= high)
    return centres[kept], smooth[kept]


def histogram(axis: Any, sample: np.ndarray, bins: Any = 60) -> None:
    sample = sample[np.isfinite(sample)]
    axis.hist(sample, bins, weights=np.full(len(sample), 100 / max(len(sample), 1)), alpha=0.6)
    axis.set_ylabel("% of quarters")
    axis.margins(x=0.02)


def stock_and_flow(samples: Mapping[str, np.ndarray], means: Mapping[str, Any]) -> Any:
    with dsge.panels(["Stock effect", "Flow effect"], xlabel="Annual percentage points") as (figure, axes):
        for axis, (name, sample) in zip(axes, samples.items(), strict=True):
            histogram(axis, sample, 40)
            axis.axvline(float(means[name]), color="black", linestyle="--", label="Mean in the model")
            axis.axvline(DAMICO_KING[name], color="C1", label="D'Amico and King")
    return figure


def revaluation(samples: Mapping[str, np.ndarray]) -> Any:
    with dsge.panels([*samples, "Densities"], xlabel="Revaluation, % of output") as (figure, axes):
        for axis, (label, sample), style in zip(axes, samples.items(), ("-", "--", "-."), strict=False):
            histogram(axis, sample, np.linspace(-3, 3, 61))
            axis.axvline(-0.5, color="black", linestyle=":", linewidth=0.9)
            axes[-1].plot(*density(sample), linestyle=style, label=label)
        axes[-1].set(xlim=(-3, 3), ylabel="Density")
    return figure


def targets(outcomes: Mapping[str, tuple[Sequence[float], Sequence[Mapping[str, float]]]]) -> Any:
    """Means against the size of a target, a line for each kind of target."""
    shown = ["inflation", "policy_rate", "long_rate", "at_bound", "qe", "loss"]
    lines = {
        name: {
            label: (np.array(sizes), [row[name] for row in rows]) for label, (sizes, rows) in outcomes.items()
        }
        for name in shown
    }
    figure = dsge.plot_lines(lines, labels=LABELS, unit=UNITS, xlabel="Target")
    for axis in figure.axes:
        for line, marker in zip(axis.lines, "Do", strict=False):
            line.set(marker=marker, markersize=3, clip_on=False)
    return figure
