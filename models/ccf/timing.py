"""The best timing of a purchase programme of a given size, on average over the posterior.

Responses are linear in the path of holdings, so one Jacobian a draw gives the loss of every timing exactly.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxdsge as dsge
from jaxdsge.models.ccf.experiments import DESIGN
from jaxdsge.models.ccf.posterior import over_draws, posterior_draws
from jaxdsge.models.ccf.programme import LABELS, UNITS, Programme, lsap, programme_path, responses

QUARTERS, DISCOUNT, RECOVERY = 40, 0.99, 0.9
SLUMP = {"output": -4.0, "inflation": -1.0}  # percent, and annualised percent, in quarter 0
WEIGHTS = {"output": 0.25, "inflation": 1.0}
LONGEST = 60  # quarters; the number of timings grows with its cube
PHASES = ("delay", "build", "hold", "exit")


def multipliers(draw: Mapping[str, Any], programme: Programme) -> dict[str, Any]:
    """The effect on output and inflation in each quarter of a change in long debt in each quarter."""

    def effects(long_debt: Any) -> dict[str, Any]:
        plan = programme._replace(long_debt=long_debt)
        found = responses(programme_path(dsge.load("ccf"), plan, draw, periods=QUARTERS))
        return {name: found[name] for name in SLUMP}

    return jax.jacfwd(effects)(programme.long_debt)


def timings(build: int, hold: int, exit: int) -> list[tuple[int, int, int, int]]:
    """Every choice of `PHASES` with the peak and the summed holdings of this one, and no later end."""
    length, total = build + hold + exit, 2 * hold + build + exit
    return [
        (delay, up, (total - up - down) // 2, down)
        for up, down in product(range(1, length), repeat=2)
        if up + down <= total and (total - up - down) % 2 == 0
        for delay in range(length - (total + up + down) // 2 + 1)
    ]


def holdings(timing: tuple[int, ...], size: float, horizon: int) -> np.ndarray:
    delay, *phases = timing
    return np.roll(dsge.purchase_programme(size, *phases, periods=horizon), delay)


def gains(slopes: Mapping[str, np.ndarray], paths: np.ndarray) -> np.ndarray:
    """The percent of the slump's loss that each row of `paths` removes in each draw."""
    quarters, saved, whole = np.arange(QUARTERS), 0.0, 0.0
    for name, depth in SLUMP.items():
        slump, weights = depth * RECOVERY**quarters, WEIGHTS[name] * DISCOUNT**quarters
        curvature = np.swapaxes(slopes[name], 1, 2) * weights @ slopes[name]
        squares = np.array([np.sum(paths @ one * paths, axis=1) for one in curvature])
        saved = saved - 2 * (weights * slump) @ slopes[name] @ paths.T - squares
        whole += weights @ slump**2
    return 100 * np.asarray(saved) / whole


def timing_section(settings: dsge.Settings, report: dsge.Report) -> None:
    design = {key: settings.options[key] for key in DESIGN}
    programme, as_run = lsap(**design), (0, max(design["build"], 1), design["hold"], max(design["exit"], 1))
    if sum(as_run) > LONGEST or design["exit"] < 1:
        raise dsge.ModelError(f"The search over timings needs an exit, and an end within {LONGEST} quarters.")
    report.heading("The best timing")
    report.text(
        f"Output starts {-SLUMP['output']:g} percent and inflation {-SLUMP['inflation']:g} point below "
        f"target, and without purchases both gaps shrink by {100 * (1 - RECOVERY):.0f} percent a quarter. "
        f"The loss is squared annualised inflation plus {WEIGHTS['output']} times squared output, discounted "
        f"by {DISCOUNT} over {QUARTERS} quarters and averaged over draws. The slump and the loss are our "
        "choice. Each timing has the peak holdings, the summed holdings and the peg of the programme as "
        "run, and ends no later."
    )
    slopes = over_draws(
        multipliers, settings.once(posterior_draws, report), "Timing", settings, report, programme
    )
    options = timings(*as_run[1:])
    paths = np.array([holdings(timing, design["size"], len(programme.peg)) for timing in options])
    gain = gains(slopes, paths)
    best, actual = int(gain.mean(axis=0).argmax()), options.index(as_run)
    for phase, quarters in zip(PHASES, options[best], strict=True):
        report.result(f"timing.best_{phase}", quarters, unit="quarters", label=f"Best timing: {phase}")
    unit = "percent of the slump's loss"
    report.result("timing.gain_best", gain[:, best].mean(), unit=unit, label="Gain, best timing")
    report.result("timing.gain_as_run", gain[:, actual].mean(), unit=unit, label="Gain, as run")
    wins = 100 * np.mean(gain[:, best] > gain[:, actual])
    report.result("timing.best_wins", wins, unit="percent of draws", label="The best timing does better")
    lines = {
        label: {name: np.median(slopes[name] @ paths[index], axis=0) for name in SLUMP}
        | {"long_debt": 100 * np.pad(paths[index], (0, QUARTERS))[:QUARTERS]}
        for label, index in {"Best timing": best, "As run": actual}.items()
    }
    units = {name: unit.capitalize() for name, unit in UNITS.items()}
    figure = dsge.plot_paths(lines, labels=LABELS, unit=units, xlabel="Quarters")
    report.figure("timing", figure, "Median responses under the two timings.")
    table = pd.DataFrame(options, columns=list(PHASES)).assign(gain=gain.mean(axis=0))
    report.table("timings", table.sort_values("gain", ascending=False, ignore_index=True), show=False)
