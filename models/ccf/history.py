"""The report's section on the shocks behind the history of interest rates (appendix H.3)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxdsge as dsge
from jaxdsge.models.ccf.posterior import over_draws, posterior_draws
from jaxdsge.models.ccf.published import DECOMPOSED
from jaxdsge.models.ccf.variances import SHOCKS


def read_observables(settings: dsge.Settings) -> pd.DataFrame | None:
    if settings.data is None:
        return None
    return dsge.match_columns(dsge.read_data(settings.data), dsge.load("ccf").estimation.observables)


def history_section(settings: dsge.Settings, report: dsge.Report) -> None:
    report.heading("History")
    if (data := settings.once(read_observables)) is None:
        report.text("With --data, this section decomposes the history of interest rates into the shocks.")
        return
    model = dsge.load("ccf")

    def decompose(draw: dict[str, Any]) -> dict[str, Any]:
        parameters = {name: value for name, value in draw.items() if name != "seed"}
        history = dsge.smooth(model, data, parameters, key=jnp.asarray(draw["seed"], int))
        return {name: history.decomposition(name, since=1) for name in DECOMPOSED}

    draws = settings.once(posterior_draws, report)
    parts = over_draws(decompose, draws.assign(seed=np.arange(len(draws))), "History", settings, report)
    report.text(
        "For each draw of the parameters, one path of the shocks is drawn given all the data. Bars are each "
        "shock's median contribution to the distance from the steady state, and the line is the median "
        "distance; medians need not add up. The first quarter's state counts as the initial conditions."
    )
    medians = {
        name: pd.DataFrame(np.median(paths.values, axis=0), data.index, list(paths.layout.labels))
        for name, paths in parts.items()
    }
    for name, paths in parts.items():
        figure = dsge.plot_contributions(
            {name: medians[name]},
            totals={name: np.median(paths.values.sum(axis=-1), axis=0)},
            x=data.index,
            labels=SHOCKS | {name: model.labels[name], "initial conditions": "Initial conditions"},
            unit="Percent a quarter",
        )
        report.figure(f"history_{name}", figure, f"{model.labels[name]}, by shock.")
    report.table("history", pd.concat(medians, names=["variable", "date"]), show=False)
