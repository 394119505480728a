"""Responses with and without the zero bound: figures 5 to 8, and the supplement's section 3."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxdsge as dsge
from jaxdsge.models.lee_dordal import LABELS
from jaxdsge.models.lee_dordal.equations import BOUND, REGIMES
from jaxdsge.models.lee_dordal.runs import RATE, SPELLS, annual, model_for, quarters

PERIODS, HORIZON = 24, 100
REGIME_LABELS = {"conventional": "Conventional", "ycc": "Yield-curve control", "mixed": "Mixed"}
QUANTITIES, RATES = ("y", "c", "k", "wage"), ("pi", "r_k", "r_s")


class Shock(NamedTuple):
    figure: str
    name: str
    size: float
    text: str
    output: int = 0  # the sign of output's response under conventional policy, according to the paper


SMALL = {
    "short_taste": Shock("5a", "taste[0]", 0.01, "The taste for the one-quarter bond rises 1 percent", -1),
    "loan_taste": Shock("5b", "loan_taste", 0.001, "The taste for loans rises 0.1 percent", 1),
    "tax": Shock("6", "tax", 0.00148, "Taxes rise by one published standard deviation", -1),
    "technology": Shock(
        "S3.1", "technology", 0.0036, "Technology grows by one published standard deviation", -1
    ),
    "policy": Shock("S3.2", "policy", 9.6e-4, "Policy tightens by one published standard deviation", 1),
}
LARGE = {
    "short_taste": Shock("7a", "taste[0]", 0.05, "The taste for the one-quarter bond rises 5 percent"),
    "loan_taste": Shock("7b", "loan_taste", -0.01, "The taste for loans falls 1 percent"),
    "tax": Shock("8", "tax", 0.1, "The log odds of the tax share rise by 0.1"),
}


def _plot(settings: dsge.Settings, steady: dsge.Named, levels: dict[str, Any], shock: Shock) -> Any:
    """`levels` holds paths by regime. Quantities are shown as deviations, and rates as levels."""
    long = min(39, len(quarters(settings)) - 1)
    panels: dict[str, dict[str, Any]] = {}
    units = {}
    for regime, path in levels.items():
        rates = {LABELS[name]: name for name in RATES}
        rates |= {"One-quarter yield": "yields[0]", f"{long + 1}-quarter yield": f"yields[{long}]"}
        bought = (path["holdings"] - steady["holdings"]) / steady["debt"] * 100
        series = {LABELS[name]: (100 * (path[name] / steady[name] - 1), "Percent") for name in QUANTITIES}
        series["Government debt"] = 100 * (path["debt"] / steady["debt"] - 1), "Percent"
        series |= {title: (annual(path[name]), RATE) for title, name in rates.items()}
        series["Central bank's short bonds"] = bought[:, 0], "Percent of debt"
        series["Central bank's long bonds"] = bought[:, 1:].sum(axis=1), "Percent of debt"
        for title, (values, units[title]) in series.items():
            panels.setdefault(title, {})[REGIME_LABELS[regime]] = np.round(np.asarray(values), 10)
    return dsge.plot_lines(panels, unit=units, xlabel="Quarters", title=shock.text)


def responses_section(settings: dsge.Settings, report: dsge.Report) -> None:
    report.heading("Responses without the bound")
    report.text(
        "Rates are levels, and the rest deviations. Away from the bound the mixed regime is conventional."
    )
    model, rows = settings.once(model_for), {}
    solutions = {name: dsge.solve(model, REGIMES[name], warn=False) for name in ("conventional", "ycc")}
    steady = solutions["ycc"].steady_state
    for key, shock in SMALL.items():
        paths = {
            name: s.simulate(PERIODS, shocks={shock.name: [shock.size]}) for name, s in solutions.items()
        }
        report.figure(
            f"figure-{shock.figure}",
            _plot(settings, steady, paths, shock),
            f"Figure {shock.figure}. {shock.text}.",
        )
        impact = {name: float(path["y"][0] / steady["y"] - 1) / shock.size for name, path in paths.items()}
        for name, value in impact.items():
            report.result(f"responses.{key}_{name}", value, unit="log output for a unit shock", show=False)
        agrees = np.sign(impact["conventional"]) == shock.output
        rows[key] = impact | {
            "the paper's sign": "rises" if shock.output > 0 else "falls",
            "sign": "agrees" if agrees else "differs",
            "smaller under control": "agrees"
            if abs(impact["ycc"]) < abs(impact["conventional"])
            else "differs",
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("shock")
    report.table("signs", table, "Log output on impact, for a unit shock", decimals=3)
    if differing := list(table.index[table["sign"] == "differs"]):
        report.note(
            f"Output moves the other way than in the paper after these shocks: {', '.join(differing)}."
        )


def bound_section(settings: dsge.Settings, report: dsge.Report) -> None:
    report.heading("Responses at the bound")
    report.text(
        "The paper does not print these shocks' sizes. Here each takes conventional policy to the bound."
    )
    model, spells = settings.once(model_for), {}
    for key, shock in LARGE.items():
        surprise = {shock.name: [shock.size]}
        paths = {
            name: dsge.piecewise_path(model, surprise, PERIODS, parameters=REGIMES[name], horizon=HORIZON)
            for name in ("conventional", "ycc")
        }
        steady = paths["ycc"].steady_state
        report.figure(
            f"figure-{shock.figure}",
            _plot(settings, steady, paths, shock),
            f"Figure {shock.figure}. {shock.text}.",
        )
        paths["mixed"] = dsge.spell_simulation(
            model, PERIODS, shocks=surprise, parameters=REGIMES["mixed"], **SPELLS
        )
        if key == "loan_taste":
            report.figure(
                "figure-S3.3",
                _plot(settings, steady, paths, shock),
                "Figure S3.3. With mixed policy, by shortest spells.",
            )
        spells[key] = {name: int(path.binding[BOUND].sum()) for name, path in paths.items()}
        for name, count in spells[key].items():
            report.result(f"bound.{key}_{name}", count, unit="quarters at the bound", show=False)
    table = pd.DataFrame.from_dict(spells, orient="index").rename_axis("shock")
    report.table("spells", table, f"Quarters at the bound, of the first {PERIODS}")
    if (table["ycc"] <= table["conventional"]).any():
        report.note("In the paper, yield-curve control lengthens each of these spells. Here it does not.")
