"""CSV tables in which text stays text when a spreadsheet opens them."""

import re
from typing import Any

import pandas as pd

# Where the list separator is a semicolon or a tab, a spreadsheet also starts a cell after one.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@＝＋－＠])")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return _FORMULA_START.sub(r"\1'", cell)


def _inert_labels(index: pd.Index) -> pd.Index:
    return index.map(
        lambda label: tuple(map(_inert, label)) if isinstance(label, tuple) else _inert(label)
    ).set_names([_inert(name) for name in index.names])


def as_frame(table: Any) -> pd.DataFrame:
    """A frame from a frame, a series, a dict of columns or a result with `to_pandas`."""
    table = table.to_pandas() if hasattr(table, "to_pandas") else table
    if isinstance(table, pd.Series):
        return table.to_frame("value" if table.name is None else table.name)
    return pd.DataFrame(table)


def has_row_labels(frame: pd.DataFrame) -> bool:
    return not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None


def csv_text(table: Any) -> str:
    """The table at full precision. Text that would start a formula gets a leading apostrophe."""
    frame = as_frame(table)
    numeric = all(map(pd.api.types.is_numeric_dtype, frame.dtypes))
    safe = frame if numeric else frame.astype(object).map(_inert)
    safe = safe.set_axis(_inert_labels(frame.index)).set_axis(_inert_labels(frame.columns), axis=1)
    return safe.to_csv(index=has_row_labels(frame), lineterminator="\n")
