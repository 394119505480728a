"""A run of the sampler: its whole state, how it warms up, and how it is saved and resumed."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxdsge.errors import DataError
from jaxdsge.estimation.mode import Peak, prior_units
from jaxdsge.estimation.nuts import (
    MAX_TREE_DEPTH,
    ROUND,
    Chain,
    Round,
    advance,
    restart_tuning,
    tuned_step_size,
)
from jaxdsge.estimation.target import Target
from jaxdsge.io.files import atomic_path, check_format

FORMAT = 1
WINDOW_ENDS = (0.15, 0.4, 0.8)  # the shares of the warm-up after which the mass matrix is estimated anew
EARLY_TREE_DEPTH = 6  # until the first such estimate


@dataclass(frozen=True)
class Sampler:
    """The options that decide the draws."""

    chains: int
    warmup: int
    seed: int
    target_acceptance: float


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    roots, vectors = np.linalg.eigh(matrix)
    return (vectors * roots**exponent) @ vectors.T


def fit_covariance(positions: np.ndarray, gradients: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """The geometric mean of the draws' covariance and the inverse of their gradients' covariance.

    The two estimates err in opposite directions, so the mean is exact for a normal posterior with few draws,
    where the draws' covariance alone needs many. Each is shrunk a little towards `previous`.
    """
    root, size = np.linalg.cholesky(previous), len(previous)

    def shrunk(rows: np.ndarray) -> np.ndarray:
        centred, weight = rows - rows.mean(axis=0), 5 + size / 4
        return (centred.T @ centred + weight * np.eye(size)) / (len(rows) + weight)

    half, precision = _power(shrunk(np.linalg.solve(root, positions.T).T), 0.5), shrunk(gradients @ root)
    return root @ half @ _power(half @ precision @ half, -0.5) @ half @ root.T


def _mostly_stuck(potentials: np.ndarray) -> bool:
    """Whether some chain stayed where it was in over half of these iterations."""
    return bool(np.any(np.sum(np.diff(potentials) == 0, axis=1) > potentials.shape[1] / 2))


def _scatter(target: Target, centre: Peak, covariance: np.ndarray, sampler: Sampler) -> Chain:
    """Chains that start at draws from the Laplace approximation, pulled in until the model solves."""
    generator, root, rows = np.random.default_rng(sampler.seed), np.linalg.cholesky(covariance), []
    for _ in range(sampler.chains):
        for shrink in (*0.8 ** np.arange(40), 0.0):
            point = centre.point + shrink * root @ generator.normal(size=len(root))
            potential, gradient = target.slope(point, 1.0)
            if potential < target.slope(centre.point, 1.0)[0] + 10 + 2 * len(root):
                break
        rows.append((point, potential, gradient, 0.0, 0.0))
    return restart_tuning(Chain(*map(np.array, zip(*rows, strict=True))), 0.5 * len(root) ** -0.25)


@dataclass
class Run:
    """Everything that the next iteration depends on, and the record of all so far, warm-up included.

    `identity` says which estimation this is. `record` holds arrays of chains by iterations.
    """

    identity: dict[str, Any]
    centre: Peak
    top: Peak
    covariance: np.ndarray
    crossing: bool
    chains: Chain
    record: dict[str, np.ndarray]
    seconds: np.ndarray  # on the clock and of the processors

    @classmethod
    def start(
        cls, identity: dict[str, Any], target: Target, centre: Peak, top: Peak, sampler: Sampler
    ) -> Self:
        covariance = centre.covariance(prior_units(target.prior))
        chains = _scatter(target, centre, covariance, sampler)
        return cls(identity, centre, top, covariance, True, chains, {}, np.zeros(2))

    @property
    def iterations(self) -> int:
        return self.record["potential"].shape[1] if self.record else 0

    def advance(self, target: Target, sampler: Sampler, goal: int, vectorise: bool) -> int:
        """Run one round towards `goal` iterations, and return its length."""
        first, windows = self.iterations, [round(share * sampler.warmup) for share in WINDOW_ENDS]
        stop = min(end for end in (first + ROUND, goal, sampler.warmup, *windows) if end > first)
        depth = EARLY_TREE_DEPTH if first < windows[0] else MAX_TREE_DEPTH
        tuning = first < sampler.warmup
        shared = Round(
            sampler.seed,
            first,
            stop - first,
            self.covariance,
            tuning,
            sampler.target_acceptance,
            depth,
            self.crossing,
        )
        chains, rows = advance(target, shared, self.chains, vectorise)
        new = rows._asdict()
        old = self.record or {name: values[:, :0] for name, values in new.items()}
        record, covariance = (
            {name: np.concatenate([old[name], new[name]], axis=1) for name in new},
            self.covariance,
        )
        if stop in windows and self.crossing and _mostly_stuck(record["potential"][:, stop // 3 :]):
            self.crossing = False  # the mass beyond the edge draws the trajectories away
        elif stop in windows:
            window = [
                record[name][:, stop // 3 :].reshape(-1, len(covariance)) for name in ("position", "gradient")
            ]
            covariance = fit_covariance(window[0], window[1], covariance)
        if stop in (*windows, sampler.warmup):
            chains = restart_tuning(chains, tuned_step_size(chains))
        self.chains, self.record, self.covariance = chains, record, covariance
        return stop - first

    def save(self, path: Path) -> None:
        groups = {"centre": self.centre._asdict(), "top": self.top._asdict(), "chains": self.chains._asdict()}
        arrays: dict[str, Any] = {
            f"{g}.{k}": v for g, group in (groups | {"record": self.record}).items() for k, v in group.items()
        }
        arrays |= {"covariance": self.covariance, "seconds": self.seconds, "crossing": self.crossing}
        with atomic_path(path) as temporary:
            np.savez(temporary, format=FORMAT, identity=json.dumps(self.identity), **arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            with path.open("rb") as handle, np.load(handle, allow_pickle=False) as file:
                check_format(file["format"][()], FORMAT, path)

                def group(name: str) -> dict[str, np.ndarray]:
                    return {key.partition(".")[2]: file[key] for key in file if key.startswith(f"{name}.")}

                return cls(
                    dict(json.loads(str(file["identity"]))),
                    Peak(**group("centre")),
                    Peak(**group("top")),
                    file["covariance"],
                    bool(file["crossing"]),
                    Chain(**group("chains")),
                    group("record"),
                    file["seconds"],
                )
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
        ) as error:
            raise DataError(
                f"{path} is damaged, so the run cannot resume ({error}). Start again with --overwrite "
                "(overwrite=True in Python), or choose another folder."
            ) from error
