"""The maturities that the model carries: every quarter up to F, or a coarser grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxdsge as dsge

LONGEST = 400  # quarters
PAPER_MATURITIES = 120
COARSE = (1, 2, 4, 8, 12, 20, 28, 40, 56, 80, 100, 120)  # twelve bonds that span the same thirty years


@dataclass(frozen=True)
class Maturities:
    """Quarters to maturity, rising from one. Bond prices between them are log-linear in maturity."""

    nodes: tuple[int, ...]

    @classmethod
    def of(cls, maturities: int | Sequence[int]) -> "Maturities":
        if isinstance(maturities, Integral):
            nodes = list(range(1, min(int(maturities), LONGEST + 1) + 1))
        else:
            nodes = np.ravel(maturities).tolist()
        whole = all(isinstance(node, Integral) for node in nodes)
        if not whole or len(nodes) < 2 or nodes[0] != 1 or nodes[-1] > LONGEST or min(np.diff(nodes)) < 1:
            raise dsge.ModelError(
                f"`maturities` must be a whole number from 2 to {LONGEST}, or quarters that rise from 1 "
                f"such as (1, 4, 12, 40), not {maturities!r}."
            )
        return cls(tuple(nodes))

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def quarters(self) -> np.ndarray:
        return np.array(self.nodes, float)

    def log_returns(self, bought: Array, sold: Array) -> Array:
        """Each bond's log return over a quarter, from the log yields at its start and at its end."""
        prices = -self.quarters * sold
        shorter = jnp.concatenate([jnp.zeros(1), prices[:-1]])
        return prices + (shorter - prices) / np.diff(self.quarters, prepend=0) + self.quarters * bought

    def log_yields(self, log_returns: Array) -> Array:
        """The constant curve that gives these returns."""
        return jnp.cumsum(log_returns * np.diff(self.quarters, prepend=0)) / self.quarters

    def nearest(self, quarters: np.ndarray) -> np.ndarray:
        """The position of the maturity that stands for each of `quarters`."""
        return np.abs(np.subtract.outer(quarters, self.quarters)).argmin(axis=-1)

    def gather(self, shares: np.ndarray) -> np.ndarray:
        """Shares by quarter, each added to the nearest maturity."""
        return np.bincount(self.nearest(np.arange(1, len(shares) + 1)), shares, len(self))

    def loadings(self, orders: range) -> np.ndarray:
        """Cosines in log maturity: order 0 is a level, 1 a slope, 2 a curvature, and so on."""
        position = np.log(self.quarters) / np.log(PAPER_MATURITIES)
        return np.cos(np.pi * np.outer(position, orders))
