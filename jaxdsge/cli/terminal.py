"""Tables and summaries for a terminal."""

import shutil
import textwrap
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxdsge.io.tables import as_frame, has_row_labels
from jaxdsge.report.document import Report, results_frame, table_cells


def _width() -> int:
    return shutil.get_terminal_size((110, 24)).columns


def print_text(text: str) -> None:
    for line in text.splitlines():
        print(textwrap.fill(line, min(_width(), 110), break_long_words=False, break_on_hyphens=False))


def print_table(title: str, table: Any, *, rows: int | None = None, decimals: int | None = None) -> None:
    """Print the first `rows` rows, and as many columns as fit if `rows` is given. No number is cut short."""
    frame = as_frame(table)
    cells = table_cells(frame.iloc[:rows], ".4g" if decimals is None else f".{decimals}f")
    header, body = cells["header"], cells["rows"]
    widths = [max(map(len, column)) + 3 for column in zip(header, *body, strict=True)]
    labels = frame.index.nlevels if has_row_labels(frame) else 0
    count = len(header)
    while rows is not None and count > labels + 1 and sum(widths[:count]) > _width():
        count -= 1
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(header[:count]):
        grid.add_column(Text(name), justify="left" if index in cells["text_columns"] else "right")
    for row in body:
        grid.add_row(*map(Text, row[:count]))
    console = Console(width=max(_width(), sum(widths[:count])), highlight=False)
    console.print(Text(f"\n{title}", style="bold"))
    console.print(grid)
    left_out = {"rows": len(frame) - len(body), "columns": len(header) - count}
    if any(left_out.values()):
        print(
            "... and " + " and ".join(f"{number} more {kind}" for kind, number in left_out.items() if number)
        )


def _shortened(value: Any) -> Any:
    """A long list would widen every row. results.json has all of it."""
    return [*value[:3], "..."] if isinstance(value, list) and len(value) > 4 else value


def print_report(report: Report, page: Path) -> None:
    """The results, the notes and where to read on."""
    if report.results:
        frame = results_frame(report.results, {key: key for key in report.results})
        frame["obtained"] = frame["obtained"].map(_shortened)
        print_table(report.title, frame)
    for note in report.notes:
        print()
        print_text(f"Note: {note}")
    print(f"\nReport: {page}")
