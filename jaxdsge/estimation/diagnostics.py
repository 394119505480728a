"""Convergence diagnostics (Vehtari and others 2021) and marginal likelihoods from draws."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy import special, stats

LARGEST_R_HAT, LEAST_EFFECTIVE = 1.01, 400
MAX_BRIDGE_DRAWS = 2000


class Convergence(NamedTuple):
    """One entry a parameter; NaN where the chains are too short or never moved."""

    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray

    @property
    def passed(self) -> np.ndarray:
        return (self.r_hat < LARGEST_R_HAT) & (self.ess_bulk >= LEAST_EFFECTIVE)


def _normal_scores(samples: np.ndarray) -> np.ndarray:
    ranks = stats.rankdata(samples.reshape(-1, samples.shape[-1]), axis=0)
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(samples.shape)


def convergence(samples: np.ndarray) -> Convergence:
    """Rank-normalised split R-hat and effective sample sizes of chains by draws by parameters."""
    half = samples.shape[1] // 2
    if half < 2:
        return Convergence(*np.full((3, samples.shape[-1]), np.nan))
    split = np.concatenate([samples[:, :half], samples[:, -half:]])
    low, median, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(0, 1))
    scores, count = _normal_scores(split), split[..., 0].size

    def effective(values: np.ndarray) -> np.ndarray:
        # Antithetic chains can give any size, even a negative one; this is the cap that Stan uses.
        return count / np.maximum(count / effective_sample_size(values.astype(float)), 1 / np.log10(count))

    with np.errstate(all="ignore"):
        r_hat = np.maximum(gelman_rubin(scores), gelman_rubin(_normal_scores(np.abs(split - median))))
        return Convergence(
            r_hat, effective(scores), np.minimum(effective(split <= low), effective(split <= high))
        )


def _fitted_normal(points: np.ndarray) -> stats.rv_continuous | None:
    points = points.reshape(-1, points.shape[-1])
    if len(points) < 10 + 2 * points.shape[1]:
        return None
    try:
        root = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
    except np.linalg.LinAlgError:
        return None
    return stats.multivariate_normal(points.mean(axis=0), stats.Covariance.from_cholesky(root))


def harmonic_mean(points: np.ndarray, log_densities: np.ndarray, mass: float = 0.5) -> float:
    """Geweke's (1999) modified harmonic mean. Each half of the chains is weighted by a fit to the other."""
    terms = []
    for fitted, used in ((0, 1), (1, 0)):
        if (normal := _fitted_normal(np.array_split(points, 2, axis=1)[fitted])) is None:
            return np.nan
        weights = normal.logpdf(np.array_split(points, 2, axis=1)[used].reshape(-1, points.shape[-1]))
        inside = 2 * (normal.logpdf(normal.mean) - weights) < stats.chi2.ppf(mass, points.shape[-1])
        ratios = weights - np.array_split(log_densities, 2, axis=1)[used].ravel()
        terms.append(np.where(inside, ratios - np.log(mass), -np.inf))
    return float(np.log(log_densities.size) - special.logsumexp(np.concatenate(terms)))


def bridge_sampling(
    points: np.ndarray, log_densities: np.ndarray, log_density: Callable[[np.ndarray], float], seed: int
) -> float:
    """Meng and Wong's (1996) optimal bridge to a normal that is fitted to the first half of each chain."""
    half = points.shape[1] // 2
    if (normal := _fitted_normal(points[:, :half])) is None:
        return np.nan
    kept, densities = points[:, half:].reshape(-1, points.shape[-1]), log_densities[:, half:].ravel()
    count = min(len(kept), MAX_BRIDGE_DRAWS)
    proposals = normal.rvs(count, random_state=np.random.default_rng(seed)).reshape(count, -1)
    at_draws = densities - normal.logpdf(kept)
    at_proposals = np.array([log_density(point) for point in proposals]) - normal.logpdf(proposals)
    odds, estimate = np.log(len(kept) / count), float(np.median(at_draws))
    for _ in range(200):
        from_proposals = special.expit(at_proposals + odds - estimate).sum()
        estimate += float(np.log(from_proposals / special.expit(estimate - odds - at_draws).sum()))
    return estimate
