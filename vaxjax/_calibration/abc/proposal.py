"""Where ABC-SMC looks next: a mixture of normals around the last generation, with a known density."""

import numpy as np
import scipy.special
from jaxtyping import Float

Positions = Float[np.ndarray, "particle dim"]
Weights = Float[np.ndarray, " particle"]

_MOST_CENTRES = 500
_NEIGHBOURS = 0.25
# Wide normals take these shares of the proposals, which bounds the weights where particles are few.
_WIDE_SHARES, _WIDE_VARIANCES = (0.25, 0.1), (2.5, 8.0)


def effective_size(weights: Weights) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def resampled(weights: Weights, count: int, random: np.random.Generator) -> np.ndarray:
    """Systematic resampling: each index appears within 1 of its expected number of times."""
    running = np.cumsum(weights)
    return np.searchsorted(running / running[-1], (np.arange(count) + random.random()) / count, side="right")


class Proposal:
    """Each normal has the covariance of its centre's neighbours, so the mixture follows a curved ridge."""

    def __init__(self, positions: Positions, weights: Weights, random: np.random.Generator) -> None:
        size = positions.shape[1]
        if len(positions) > _MOST_CENTRES:
            chosen, copies = np.unique(resampled(weights, _MOST_CENTRES, random), return_counts=True)
            positions, weights = positions[chosen], copies.astype(float)
        weights = weights / weights.sum()
        mean = weights @ positions
        whole = (weights * (positions - mean).T) @ (positions - mean)
        # Few or lopsided particles give a singular covariance.
        whole += np.diag(positions.var(axis=0) * size / len(positions) ** 2 + 1e-24)
        white = np.linalg.solve(np.linalg.cholesky(whole), positions.T).T
        count = min(len(positions), max(5 * size, round(_NEIGHBOURS * len(positions))))
        nearest = [np.argsort(np.sum((white - centre) ** 2, axis=1))[:count] for centre in white]
        local = [np.atleast_2d(np.cov(positions[near].T, bias=True)) + 0.01 * whole for near in nearest]
        self._centres = np.vstack([positions, *(mean for _ in _WIDE_SHARES)])
        self._factors = np.linalg.cholesky(
            np.array([*local, *(factor * whole for factor in _WIDE_VARIANCES)])
        )
        self._shares = np.append((1 - sum(_WIDE_SHARES)) * weights, _WIDE_SHARES)

    def sample(self, count: int, random: np.random.Generator) -> Positions:
        chosen = random.choice(len(self._shares), count, p=self._shares)
        noise = random.standard_normal((count, self._centres.shape[1]))
        for index in np.unique(chosen):
            noise[chosen == index] = noise[chosen == index] @ self._factors[index].T
        return self._centres[chosen] + noise

    def log_density(self, positions: Positions) -> Weights:
        """Up to a constant."""
        terms = [
            np.log(share)
            - np.log(np.diag(factor)).sum()
            - np.sum(((positions - centre) @ inverse.T) ** 2, 1) / 2
            for share, centre, factor, inverse in zip(
                self._shares, self._centres, self._factors, np.linalg.inv(self._factors), strict=True
            )
        ]
        return np.asarray(scipy.special.logsumexp(terms, axis=0))
