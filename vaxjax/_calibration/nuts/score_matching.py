"""Fit a transport to points and to the gradients of the energy at them.

For a standard normal, the gradient of the energy at a point is the point itself. The transport is fitted to
make that hold (score matching; Hyvarinen, 2005). For the last coordinate that is a linear regression. Once
its part is taken out of the gradients, so it is for the one before. The points need not be draws, so every
step of a path serves, and no further solve is needed.
"""

import itertools

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int

from .transport import CUBED, LARGEST_STRETCH, REACH, Transport, linear_transport, products

Points = Float[np.ndarray, "point dim"]
TRAINING_POINTS = 2000
# A point is discounted if its squared misfit is several times the median, unless it is tolerable anyway.
_PASSES, _OUTLYING, _TOLERABLE = 4, 3.0, 4.0
# As many imagined points hold each coefficient at 0, and each step of a scale.
_RIDGE, _STEADYING = 0.5, 20.0
_POINTS_A_TERM = 3


def learnt(transport: Transport, positions: Points, gradients: Points) -> Transport:
    """`transport` with its shape fitted to the points, or as it is if that fails."""
    root = np.asarray(transport.root)
    x, slopes = np.linalg.solve(root, (positions - transport.centre).T).T, gradients @ root
    fit = _Regressions(linear_transport(np.asarray(transport.centre), root), x, slopes)
    # Points far off the ridge have huge gradients, and say little about it.
    weights = 1 / np.sqrt(1 + np.sum((slopes - x) ** 2, axis=1) / 100)
    with np.errstate(all="ignore"):
        try:
            for _ in range(_PASSES):
                misfit = fit.sweep(weights / weights.mean())
                # A far tail must not spoil the bulk. Its steps can be split.
                weights = 1 / (1 + misfit / max(_OUTLYING * np.median(misfit), _TOLERABLE))
        except (np.linalg.LinAlgError, ValueError):
            return transport
    return fit.transport if np.isfinite(weights).all() else transport


class _Regressions:
    """Sweeps change `transport` in place. The columns of `terms` are 1, `x`, and then the curved terms."""

    def __init__(self, blank: Transport, x: Points, slopes: Points) -> None:
        count, dim = np.shape(blank.picks)[1], x.shape[1]
        # Gradients are large along the coordinates that bend the others.
        self.chosen = np.argsort(-np.abs(slopes).mean(axis=0))[:count]
        self.transport = Transport(*map(np.array, blank._replace(picks=np.eye(dim)[:, self.chosen])))
        self.x, self.slopes, self.factors = x, slopes, REACH * np.tanh(x[:, self.chosen] / REACH)
        self.products = products(self.factors, np)
        self.rows, self.columns, members = _curved_terms(count, max(len(x) // _POINTS_A_TERM - dim, 0))
        terms = np.column_stack(
            [np.ones(len(x)), x, self.products[:, self.rows] * self.factors[:, self.columns]]
        )
        # In the order of their last coordinates, each regression uses the first columns of the next one's.
        last = np.concatenate([np.arange(-1, dim), self.chosen[members].max(axis=1)])
        self.order = np.argsort(last, kind="stable")
        self.terms, self.usable = terms[:, self.order], np.searchsorted(last[self.order], np.arange(dim))

    def sweep(self, weights: Float[np.ndarray, " point"]) -> Float[np.ndarray, " point"]:
        """Fit each coordinate, from the last to the first. It gives each point's squared misfit."""
        weighted = self.terms * weights[:, None]
        gram = weighted.T @ self.terms
        lower = np.linalg.cholesky(gram + np.diag(np.diag(gram) * _RIDGE / len(weights) + 1e-12))
        basis = np.asfortranarray(scipy.linalg.solve_triangular(lower, self.terms.T, lower=True).T)
        slopes, misfit = self.slopes.copy(), np.zeros(len(weights))
        for at in reversed(range(slopes.shape[1])):
            own, slope = basis[:, : self.usable[at]], slopes[:, at].copy()
            for _ in range(2):
                self._rescale(at, own, weights, slope)
            scale, squashed = self._scale(at)
            loads = own.T @ (weights * (self.x[:, at] - scale**2 * slope))
            normal = (self.x[:, at] - own @ loads) / scale
            misfit += (scale * slope - normal) ** 2
            self._keep(at, scipy.linalg.solve_triangular(lower[: len(loads), : len(loads)].T, loads))
            by_factor = slope[:, None] * self._bends(at)
            by_factor += np.outer(
                (slope * scale * normal - 1) * (1 - squashed**2), np.asarray(self.transport.stretch)[at]
            )
            slopes[:, self.chosen] += by_factor * (1 - (self.factors / REACH) ** 2)
            slopes += np.outer(slope, np.asarray(self.transport.linear)[at])
        return misfit

    def _scale(self, at: int) -> tuple[np.ndarray, np.ndarray]:
        squashed = np.tanh(self.factors @ np.asarray(self.transport.stretch)[at] / LARGEST_STRETCH)
        return np.exp(np.asarray(self.transport.base_log_scale)[at] + LARGEST_STRETCH * squashed), squashed

    def _rescale(self, at: int, basis: np.ndarray, weights: np.ndarray, slope: np.ndarray) -> None:
        """A Gauss-Newton step towards the scale at which points and gradients are equally spread."""
        (scale, squashed), earlier = self._scale(at), self.chosen < at
        aim = self.x[:, at] - scale**2 * slope
        left = aim - basis @ (basis.T @ (weights * aim))
        moves = np.column_stack([np.ones(len(aim)), self.factors[:, earlier] * (1 - squashed**2)[:, None]])
        moves *= (left + 2 * scale**2 * slope)[:, None]
        weighted = moves * weights[:, None]
        # The mean can take up a part of each move.
        taken = basis.T @ weighted
        matrix = (
            weighted.T @ moves - taken.T @ taken + _STEADYING * np.mean(scale**2) * np.eye(moves.shape[1])
        )
        step = np.linalg.solve(matrix, weighted.T @ left)
        step /= max(1.0, np.linalg.norm(step))
        np.asarray(self.transport.base_log_scale)[at] += step[0]
        np.asarray(self.transport.stretch)[at, earlier] += step[1:]

    def _keep(self, at: int, coefficients: np.ndarray) -> None:
        whole, dim = np.zeros(len(self.order)), self.x.shape[1]
        whole[self.order[: len(coefficients)]] = coefficients
        np.asarray(self.transport.offset)[at] = whole[0]
        np.asarray(self.transport.linear)[at] = whole[1 : 1 + dim]
        np.asarray(self.transport.curved)[at, self.rows, self.columns] = whole[1 + dim :]

    def _bends(self, at: int) -> Float[np.ndarray, "point factor"]:
        """The derivatives of a coordinate's mean by the factors."""
        curved, count = np.asarray(self.transport.curved)[at], len(self.chosen)
        by_product, first = self.factors @ curved.T, self.factors[:, :CUBED]
        bends = self.products @ curved + by_product[:, :count]
        by_pair = by_product[:, count:].reshape(len(first), first.shape[1], -1)
        bends[:, :CUBED] += np.einsum("nab,nb->na", by_pair + by_pair.transpose(0, 2, 1), first)
        return bends


def _curved_terms(
    count: int, most: int
) -> tuple[Int[np.ndarray, " term"], Int[np.ndarray, " term"], np.ndarray]:
    """Each term's place in `curved`, and its three factors. With few points, the first factors come first."""
    cubed = min(count, CUBED)
    terms = [
        (one, other, one, one, other)
        for one, other in itertools.combinations_with_replacement(range(count), 2)
    ]
    cubes = [
        *itertools.combinations_with_replacement(range(cubed), 3),
        *((0, 0, it) for it in range(cubed, count)),
    ]
    terms += [(count + cubed * one + other, third, one, other, third) for one, other, third in cubes]
    found = np.array(
        sorted(terms, key=lambda term: (term[2] + 1) * (term[3] + 1) * (term[4] + 1))[:most], int
    ).reshape(-1, 5)
    return found[:, 0], found[:, 1], found[:, 2:]
