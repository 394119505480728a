"""The posterior draws on which the experiments run, and running a function over them."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

import jaxdsge as dsge
from jaxdsge.models.ccf.calibration import ESTIMATED
from jaxdsge.models.ccf.published import POSTERIOR_INTERVALS

_SHARES = {"h", "omega_u", "chi_wu", "zeta_w", "zeta_p"} | {
    name for name in ESTIMATED if name.startswith("rho_")
}


def matched_draws(count: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Independent draws with the published 5th, 50th and 95th percentiles of each parameter.

    Each is a normal with one scale either side of the median, in logits for a share and otherwise in logs.
    The sample is a Latin hypercube, so its percentiles match whatever the seed.
    """
    generator, scores = np.random.default_rng(seed), ndtri((np.arange(count) + 0.5) / count) / ndtri(0.95)
    columns = {}
    for name, (low, high) in POSTERIOR_INTERVALS.items():
        forward, back = (logit, expit) if name in _SHARES else (np.log, np.exp)
        low, middle, high = forward([low, ESTIMATED[name], high])
        values = back(middle + scores * np.where(scores < 0, middle - low, high - middle))
        columns[name] = generator.permutation(values)
    return pd.DataFrame(columns)


def default_draws() -> tuple[pd.DataFrame, str]:
    """The draws to use when the user gives none, and what to tell the user about them."""
    return matched_draws(), (
        "No --draws file was given, so the parameters are drawn independently from distributions matched to "
        "the published posterior quantiles. These ignore the posterior's correlations, so medians and bands "
        "are only near the paper's."
    )


def posterior_draws(settings: dsge.Settings, report: dsge.Report) -> pd.DataFrame:
    """The run's draws, with a column for every parameter and with `--set` applied. Call it through `once`."""
    calibration = dsge.load("ccf").parameters
    if settings.draws is None:
        draws, caveat = default_draws()
        report.note(caveat)
    else:
        draws = dsge.read_draws(settings.draws, calibration)
    if absent := [name for name in ESTIMATED if name not in draws and name not in settings.parameters]:
        report.note(f"The draws lack {', '.join(absent)}, which stay at the published posterior medians.")
    for name, value in settings.parameters.items():
        if np.ndim(value):
            raise dsge.ModelError(f"{name} is one number, not a list.")
    report.settings["number_of_draws"] = len(draws)
    columns = {name: draws.get(name, float(value)) for name, value in calibration.items()}
    return pd.DataFrame(columns | dict(settings.parameters), draws.index)


def high_segmentation(draws: pd.DataFrame) -> pd.DataFrame:
    """G.3: each draw gets a share of unrestricted households from the lower half of its posterior.

    A fixed stride through the sorted values stands in for random picks, so that runs repeat.
    """
    lower = np.sort(draws["omega_u"].to_numpy())[: max(len(draws) // 2, 1)]
    stride = next(step for step in range(193, 1000) if math.gcd(step, len(lower)) == 1)
    return draws.assign(omega_u=lower[stride * np.arange(len(draws)) % len(lower)])


def over_draws(
    function: Callable[..., Any],
    draws: pd.DataFrame,
    what: str,
    settings: dsge.Settings,
    report: dsge.Report,
    *args: Any,
) -> Any:
    """`function(draw, *args)` for the draws that solve. The report counts the others by reason."""
    results, status = dsge.batch(function, draws, args=args, progress=settings.progress, return_status=True)
    solved = np.asarray(status) == dsge.Status.OK
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in dsge.count_statuses(status).items())
    if not solved.any():
        message = f"{what}: no draw has a solution ({reasons})."
        try:
            function(draws.iloc[0].to_dict(), *args)
        except dsge.DSGEError as cause:
            raise type(cause)(f"{message} In the first draw: {cause}") from cause
        raise dsge.SolutionError(message)
    if reasons:
        report.note(f"{what}: {np.sum(~solved):,} of {len(draws):,} draws are left out ({reasons}).")
    return jax.tree.map(lambda values: np.asarray(values)[solved], results)
