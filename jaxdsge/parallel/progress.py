"""A progress bar for a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import jax


@contextmanager
def progress_bar(total: int, description: str, show: bool | None) -> Iterator[Callable[[int], object]]:
    """A function that advances a bar on stderr. By default only a terminal or a notebook shows it."""
    interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    if not (interactive if show is None else show) or jax.process_index() != 0:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=description, delay=0 if show else 0.5, leave=bool(show)) as bar:
        yield bar.update
