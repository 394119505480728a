"""What a single cell can be: missing, a number under either decimal mark, or a date."""

import calendar
import math
import re
import unicodedata
from typing import NamedTuple

Cell = str | float

_MISSING = {"", ".", "..", "...", "…", "-", "--", "–", "—", ":", "na", "n/a", "n.a.", "nan", "<na>", "nd"}
_MISSING |= {"null", "none", "missing", "#n/a", "#na", "#nv", "#n/d"}
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}


def _number_pattern(mark: str, groupers: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?P<group>[{groupers}])\d{{3}}(?:(?P=group)\d{{3}})*)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ", '’"), ",": _number_pattern(",", ". '’")}

_TIME = r"(?:[t ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?)?"
_YEAR, _ANY_YEAR, _GAP = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"[ :./_'-]{0,3}"
_NAME, _DAY = r"(?P<name>[a-z]{3,9})\.?", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_DATES = [
    (kind, re.compile(pattern, re.ASCII))
    for kind, pattern in [
        ("day", rf"{_YEAR}[-/.](?P<part>\d\d?)[-/.]{_DAY}{_TIME}"),
        ("quarter", rf"{_ANY_YEAR}{_GAP}[qt]0?(?P<part>[1-4])"),
        ("quarter", rf"[qt](?P<part>[1-4]){_GAP}{_ANY_YEAR}"),
        ("quarter", rf"(?P<part>[1-4])q{_GAP}{_ANY_YEAR}"),
        ("quarter", rf"{_YEAR}{_GAP}(?P<part>i{{1,3}}|iv)"),
        ("month", rf"{_YEAR}{_GAP}m(?P<part>\d\d?)"),
        ("month", rf"{_YEAR}[-/](?P<part>\d\d)"),
        ("month", rf"(?P<part>\d\d?)[-/]{_YEAR}"),
        ("month", rf"{_NAME}{_GAP}{_ANY_YEAR}"),
        ("month", rf"{_YEAR}{_GAP}{_NAME}"),
        ("quarter or month", rf"{_YEAR}[-/:](?P<part>\d\d?)"),
        ("day", rf"{_DAY}{_GAP}{_NAME},?{_GAP}{_ANY_YEAR}{_TIME}"),
        ("day", rf"{_NAME} {_DAY},? {_YEAR}{_TIME}"),
        ("day or month first", rf"(?P<part>\d\d?)[-/.](?P<day>\d\d?)[-/.]{_ANY_YEAR}{_TIME}"),
    ]
]


class Date(NamedTuple):
    """A date as written. `part` is the quarter or the month, and `year` may have two digits."""

    kind: str
    year: int
    part: int
    day: int = 1


def _clean(text: str) -> str:
    """Plain spaces, digits and minus signs, and none of the wrappers with which Excel marks text."""
    if not text.isascii():
        text = re.sub("[−–‐‑]", "-", text)
        text = "".join(c if c in "²³¹" else unicodedata.normalize("NFKC", c) for c in text)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def to_number(cell: Cell, mark: str) -> float | None:
    """The finite value of a cell when `mark` is the decimal mark, or None."""
    if isinstance(cell, str):
        match = _NUMBER[mark].fullmatch(_clean(cell))
        if not match:
            return None
        text = match[0].replace(match["group"] or " ", "").replace(mark, ".")
        cell = float(text.lower().replace("d", "e"))
    return cell if math.isfinite(cell) else None


def is_number(cell: Cell) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def to_date(cell: Cell) -> Date | None:
    """The date in a cell that cannot be taken for a number, or None."""
    if not isinstance(cell, str) or not 4 <= len(cell) <= 40:
        return None
    text = _clean(cell).lower()
    for kind, pattern in _DATES:
        if match := pattern.fullmatch(text):
            fields = match.groupdict()
            word = fields.get("name") or fields["part"]
            part = int(word) if word.isdigit() else (_MONTHS if "name" in fields else _ROMAN).get(word)
            if part is not None:
                return Date(kind, int(fields["year"]), part, int(fields.get("day", 1)))
    return None


def exists(date: Date) -> bool:
    if date.kind == "quarter":
        return 1 <= date.part <= 4
    return 1 <= date.part <= 12 and 1 <= date.day <= calendar.monthrange(date.year or 2000, date.part)[1]


def is_value(cell: Cell) -> bool:
    return is_missing(cell) or is_number(cell) or to_date(cell) is not None


def as_text(cell: Cell) -> str:
    """A cell as the user sees it, on one line."""
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def shown(cell: Cell) -> str:
    """A cell in quotes, short enough for a message."""
    text = as_text(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def simplified(name: object) -> str:
    """A name without its case, spaces and the underscores that stand for spaces."""
    return "".join(unicodedata.normalize("NFKC", str(name)).split()).replace("_", "").casefold()
