"""Any lead or lag, reduced to one of each by auxiliary variables.

The auxiliary `y(-2)` holds the value of `y` two periods ago, so `x(-3).y` is its lag. `y(+2)` is
the same for leads. A shock `a` that is read at another date is copied into the variable `e.a`.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

from jaxdsge.errors import ModelError
from jaxdsge.linalg.quadratic import Timing
from jaxdsge.named import Layout

MAX_VARIABLES = 5000  # with auxiliaries; the solvers are dense

Reading = tuple[str, int]  # a variable, or the copy of a shock, and the date at which it is read


def shock_copy(name: str) -> str:
    return f"e.{name}"


def dated_name(name: str, offset: int) -> str:
    return f"{name}({offset:+d})" if offset else name


def source(name: str, offset: int) -> Reading:
    """The variable, and the date from -1 to 1, that hold `name` at `offset`."""
    step = (offset > 0) - (offset < 0)
    return dated_name(name, offset - step), step


@dataclass(frozen=True)
class Calendar:
    """The dates at which the equations read each variable, and the extended vector that follows."""

    variables: Layout
    shocks: Layout
    readings: frozenset[Reading]

    @cached_property
    def copied_shocks(self) -> tuple[str, ...]:
        names = {name for name, _ in self.readings}
        return tuple(name for name in self.shocks.names if shock_copy(name) in names)

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        copies = {shock_copy(name): self.shocks.place(name)[1] for name in self.copied_shocks}
        return self.variables.keyed | copies

    @cached_property
    def _reach(self) -> dict[str, tuple[int, int]]:
        """The longest lag and the longest lead of each name."""
        reach = dict.fromkeys(self._shapes, (0, 0))
        for name, offset in self.readings:
            reach[name] = min(reach[name][0], offset), max(reach[name][1], offset)
        return reach

    @cached_property
    def links(self) -> tuple[Reading, ...]:
        """What each auxiliary lead or lag stands for."""
        return tuple(
            (name, offset)
            for name, (lag, lead) in self._reach.items()
            for offset in (*range(-1, lag, -1), *range(1, lead))
        )

    @cached_property
    def extended(self) -> Layout:
        """The declared variables, then the copies of shocks, then the auxiliary leads and lags."""
        shapes = self._shapes | {dated_name(*link): self._shapes[link[0]] for link in self.links}
        layout = Layout.of("variable", shapes)
        check_size(layout)
        return layout

    def _dated(self, step: int) -> Iterator[Reading]:
        """The readings for which the extended vector is needed one `step` away, in its own order."""
        reached = [(name, 0) for name, reach in self._reach.items() if reach[step > 0]]
        reached += [link for link in self.links if link[1] * step > 0]
        return ((name, offset + step) for name, offset in reached)

    def _subset(self, step: int) -> Layout:
        return Layout.of("variable", {source(*read)[0]: self._shapes[read[0]] for read in self._dated(step)})

    @cached_property
    def forward(self) -> Layout:
        """The part of the extended vector that appears with a lead."""
        return self._subset(+1)

    @cached_property
    def states(self) -> Layout:
        """The part of the extended vector that appears lagged."""
        return self._subset(-1)

    @cached_property
    def lagged_states(self) -> Layout:
        """The states as a decision rule names them: `k(-1)`, `y(-2)`."""
        return Layout.of("state", {dated_name(*read): self._shapes[read[0]] for read in self._dated(-1)})

    @cached_property
    def timing(self) -> Timing:
        forward, states = (
            self.extended.indices(*part.names).tolist() for part in (self.forward, self.states)
        )
        return Timing(tuple(forward), tuple(states))

    @cached_property
    def one_period_nearer(self) -> tuple[int, ...]:
        """For each forward-looking entry, the one with a lead shorter by one, or -1 if there is none."""
        nearer = [-1] * self.forward.size
        for name, offset in self.links:
            if offset > 0:
                entries, shorter = (self.forward.indices(dated_name(name, k)) for k in (offset, offset - 1))
                for entry, target in zip(entries, shorter, strict=True):
                    nearer[entry] = int(target)
        return tuple(nearer)

    def including(self, readings: Collection[Reading]) -> "Calendar":
        return Calendar(self.variables, self.shocks, self.readings | frozenset(readings))


def check_size(layout: Layout) -> None:
    if layout.size > MAX_VARIABLES:
        raise ModelError(
            f"The model has {layout.size:,} {layout.kind}s, counting each entry of an array and each lead or "
            f"lag beyond the first. The limit is {MAX_VARIABLES:,}."
        )
