"""The yield curve and the maturity shares that the model is calibrated to: smooth defaults, or a user's."""

import os
import warnings
from typing import Any

import numpy as np

import jaxdsge as dsge
from jaxdsge.models.lee_dordal.maturities import LONGEST, PAPER_MATURITIES, Maturities

# Least squares on the mean Treasury curve of 1990-2007, in percent a year: level, slope, decay in quarters.
CURVE = (6.592, -2.409, 11.52)
# Least squares on cumulative shares: the bills' decay, the notes' weight and decay, and a flat tail.
ISSUANCE = (1.140, 0.2010, 14.05, 0.01037)  # Monthly Statement of the Public Debt, 2001-2006
PORTFOLIO = (1.270, 0.1242, 11.96, 0.00469)  # Federal Reserve and government accounts, 2003-2007

MATURITY_COLUMNS = ("maturity_q", "maturity", "quarters")
COLUMNS = {
    "yield_curve": ("yield_curve", "yield_pct", "yield"),
    "issuance": ("issuance", "treasury_share_mspd", "treasury_share"),
    "portfolio": ("portfolio", "fed_share_proxy", "fed_share"),
}
ROUNDING = 1e-4  # how far from one the shares of a file may sum


def smooth_curve(quarters: np.ndarray) -> np.ndarray:
    level, slope, decay = CURVE
    return level + slope * (1 - np.exp(-quarters / decay)) / (quarters / decay)


def smooth_shares(coefficients: tuple[float, ...], longest: int = PAPER_MATURITIES) -> np.ndarray:
    bills, weight, notes, tail = coefficients
    shares = np.exp(-np.arange(longest) / bills) + weight * np.exp(-np.arange(longest) / notes) + tail
    return shares / shares.sum()


def _from_file(name: str, path: str | os.PathLike[str]) -> tuple[Any, Any]:
    with warnings.catch_warnings():  # rows are maturities here, so an empty one is no missing period
        warnings.filterwarnings("ignore", ".*empty rows are read as periods", dsge.DSGEWarning)
        frame = dsge.read_data(path).dropna(how="all")
    frame = frame.rename(columns=lambda column: "_".join(str(column).lower().split()))
    maturity = next((column for column in MATURITY_COLUMNS if column in frame), None)
    others = [column for column in frame if column != maturity]
    named = [column for column in COLUMNS[name] if column in frame]
    # A lone column may have any name, but for one that marks it as another input.
    lone = len(frame.columns) == 2 and bool(set(others).difference(*COLUMNS.values()))
    if maturity is None or not (named or lone):
        raise dsge.DataError(
            f"For `{name}`, {path} needs a column {MATURITY_COLUMNS[0]!r} of quarters to maturity and one "
            f"called {' or '.join(map(repr, COLUMNS[name]))}. It has: {', '.join(frame.columns[:12])}."
        )
    return frame[maturity], frame[(named or others)[0]]


def _by_maturity(name: str, source: Any) -> tuple[np.ndarray, np.ndarray]:
    """Rising maturities and their values, from a file, a dict or series, or values for 1, 2, ... quarters."""
    if isinstance(source, str | os.PathLike):
        given = _from_file(name, source)
    elif hasattr(source, "keys"):
        given = list(source.keys()), [source[key] for key in list(source.keys())]
    else:
        given = np.arange(1, np.size(source) + 1), source
    try:
        quarters, values = np.array(given, float).reshape(2, -1)
    except (TypeError, ValueError):
        raise dsge.DataError(f"`{name}` must be a file, or one number for each maturity.") from None
    if not (np.all(quarters > 0) and 0 < len(set(quarters)) == len(quarters)) or np.isinf(values).any():
        raise dsge.DataError(
            f"`{name}` needs finite values at maturities, in quarters, that are above zero and all different."
        )
    order = np.argsort(quarters)
    return quarters[order], values[order]


def read_curve(source: Any, maturities: Maturities) -> np.ndarray:
    """Log quarterly yields, from percent a year. Gaps are filled by monotone cubic interpolation."""
    if source is None:
        return smooth_curve(maturities.quarters) / 400
    from scipy.interpolate import PchipInterpolator

    quarters, yields = _by_maturity("yield_curve", source)
    quarters, yields = quarters[~np.isnan(yields)], yields[~np.isnan(yields)]
    if not len(quarters) or quarters[0] > 1 or quarters[-1] < maturities.nodes[-1]:
        covered = f"{quarters[0]:g} to {quarters[-1]:g} quarters" if len(quarters) else "no maturity"
        raise dsge.DataError(
            f"The yield curve covers {covered}, and the model needs 1 to {maturities.nodes[-1]}. "
            "Add the missing ends, or lower `maturities`."
        )
    return PchipInterpolator(quarters, yields)(maturities.quarters) / 400


def read_shares(name: str, source: Any, maturities: Maturities) -> np.ndarray:
    """Shares by the model's maturities. Debt that is longer than the last counts as the last."""
    if source is None:
        longest = max(PAPER_MATURITIES, maturities.nodes[-1])
        return maturities.gather(smooth_shares(ISSUANCE if name == "issuance" else PORTFOLIO, longest))
    quarters, shares = _by_maturity(name, source)
    if (wrong := ~(shares >= 0)).any():
        raise dsge.DataError(
            f"The shares in `{name}` must not be negative or missing, and that of maturity "
            f"{quarters[wrong][0]:g} is {shares[wrong][0]:g}."
        )
    if abs(shares.sum() - 1) > ROUNDING:
        raise dsge.DataError(
            f"The shares in `{name}` must sum to one, and sum to {shares.sum():.6g}. Divide by that sum."
        )
    positions = maturities.nearest(np.minimum(quarters, LONGEST))
    return np.bincount(positions, shares / shares.sum(), len(maturities))
