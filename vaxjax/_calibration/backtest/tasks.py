"""From one round's problem to its quantiles, by each method that gives a distribution."""

import abc
import dataclasses
import enum
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..._errors import SolveError
from ..._types import no_progress
from ..forecast.predict import predict
from ..forecast.scores import LEVELS
from ..importance import reliable_pareto_k
from ..laplace.approximation import Approximation, approximate, climb, evaluate, log_evidence
from ..nuts.method import Nuts
from ..problem.coordinates import prior_positions, site_values
from ..problem.drift import law_sites
from ..problem.problem import Problem, Values
from .rounds import Future

_COPIES, _HALVINGS, _MORE_STARTS = 4000, 4, 4
_LAWS, _LEAST_WEIGHT = 32, 0.01
_NUDGE, _TINY = 1e-4, 1e-9


class Verdict(enum.IntEnum):
    """How a round went. Its name is the `status` in `fits.csv`."""

    CONVERGED = 0
    APPROXIMATE = 1
    UNCONVERGED = 2
    FAILED = 3


class _Draws(NamedTuple):
    """Equally likely draws. `expected` has each stream's means, and `check` is Pareto k or R-hat."""

    values: Values
    expected: list[Float[np.ndarray, "draw row"]]
    verdict: Verdict
    check: float


@dataclasses.dataclass(frozen=True)
class AbstractTask(abc.ABC):
    futures: tuple[Future, ...]
    weeks: int

    @abc.abstractmethod
    def draws_of(self, problem: Problem, seed: int) -> _Draws:
        """It raises `SolveError` if the model cannot be solved."""

    def __call__(self, problem: Problem, seed: int) -> dict[str, np.ndarray]:
        try:
            found = self.draws_of(problem, seed)
        except SolveError:
            blank = np.full((sum(it.tracks for it in self.futures), self.weeks, len(LEVELS)), np.nan)
            return {"quantiles": blank, "verdict": np.array(Verdict.FAILED), "check": np.array(np.nan)}
        random, quantiles = np.random.default_rng([seed, 3]), []
        copies = np.arange(max(_COPIES, len(found.expected[0]))) % len(found.expected[0])
        values = problem.fixed | {name: it[copies] for name, it in found.values.items() if it.ndim == 1}
        streams = {it.name: (it, means) for it, means in zip(problem.streams, found.expected, strict=True)}
        for series, tracks, parts in self.futures:
            stream, means = streams[series]
            data = stream.replicate(means[:, -tracks * self.weeks * parts :][copies], values, random)
            weekly = np.maximum(data.reshape(-1, tracks, self.weeks, parts).sum(axis=-1), 0)
            quantiles.append(np.moveaxis(np.quantile(weekly, LEVELS, axis=0), 0, -1))
        verdict, check = np.array(found.verdict), np.array(found.check)
        return {"quantiles": np.concatenate(quantiles), "verdict": verdict, "check": check}


@dataclasses.dataclass(frozen=True)
class ByNuts(AbstractTask):
    method: Nuts

    def draws_of(self, problem: Problem, seed: int) -> _Draws:
        found = self.method.run(problem, seed, no_progress)
        prediction = predict(found.problem, np.concatenate(found.positions))
        verdict = Verdict.UNCONVERGED if found.problems else Verdict.CONVERGED
        return _Draws(prediction.values, prediction.expected, verdict, found.diagnostics["max_r_hat"])


@dataclasses.dataclass(frozen=True)
class ByLaplace(AbstractTask):
    starts: int = 4
    draws: int = 1000

    def draws_of(self, problem: Problem, seed: int) -> _Draws:
        if not (
            learnt := [site for name in problem.drifts for site in law_sites(name) if site in problem.order]
        ):
            return self._at_one_law(problem, seed, self.draws)
        # A joint mode would put a drift's step far too high. So laws from its priors are fitted and weighed.
        sites = site_values(problem, prior_positions(problem, _LAWS, seed)[None])
        laws = [{site: np.asarray(sites[site][0, draw]) for site in learnt} for draw in range(_LAWS)]
        first = climb(_holding(problem, laws[0]), seed, self.starts)[0].position
        peaks = [climb(_holding(problem, law), seed, 1, first)[0] for law in laws]
        evidence = np.nan_to_num([log_evidence(peak) for peak in peaks], nan=-np.inf, neginf=-1e300)
        weights = np.exp(evidence - np.logaddexp.reduce(evidence))
        parts = [
            self._at_one_law(
                _holding(problem, law), seed + rank, round(weight * self.draws) + 1, peak.position
            )
            for rank, (law, peak, weight) in enumerate(zip(laws, peaks, weights, strict=True))
            if weight > _LEAST_WEIGHT
        ]
        values, expected = jax.tree.map(lambda *leaves: np.concatenate(leaves), *(it[:2] for it in parts))
        return _Draws(values, expected, max(Verdict.APPROXIMATE, *(it.verdict for it in parts)), np.nan)

    def _at_one_law(self, problem: Problem, seed: int, draws: int, start: Any = None) -> _Draws:
        found = approximate(problem, seed, starts=self.starts, draws=draws, start=start)
        if not found.peak.converged:
            found = approximate(problem, seed + 1, starts=_MORE_STARTS * self.starts, draws=draws)
        if not found.solved.any():
            raise SolveError("The solve failed at every draw.")
        for _ in range(_HALVINGS):
            if found.error > problem.plan.tolerance:
                problem = problem.finer()
                found = approximate(problem, seed, draws=draws, start=found.peak.position)
        is_sound = found.peak.converged and found.error <= problem.plan.tolerance
        if is_sound and found.pareto_k <= reliable_pareto_k(draws):
            chosen = found.resampled(np.random.default_rng([seed, 4]))
            values, expected = jax.tree.map(lambda leaf: leaf[chosen], (found.values, found.expected))
            return _Draws(values, expected, Verdict.CONVERGED, found.pareto_k)
        values, expected = jax.tree.map(
            lambda leaf: leaf[found.solved], (found.values, _on_tangent(problem, found))
        )
        return _Draws(
            values, expected, Verdict.APPROXIMATE if is_sound else Verdict.UNCONVERGED, found.pareto_k
        )


def _holding(problem: Problem, values: Values) -> Problem:
    priors = {name: prior for name, prior in problem.priors.items() if name not in values}
    order = tuple(name for name in problem.order if name not in values)
    return dataclasses.replace(problem, priors=priors, order=order, fixed=problem.fixed | values)


def _on_tangent(problem: Problem, found: Approximation) -> list[Float[np.ndarray, "draw row"]]:
    """The draws' means, with their logs taken as linear in the position.

    The normal approximation is the posterior of that tangent model. Put through the real one, its draws
    leave a curved ridge, miss the data, and widen the forecast for no reason.
    """
    mode, root = found.peak.position, found.peak.root
    near = evaluate(problem, np.vstack([mode, mode + _NUDGE * root.T]))
    if not np.isfinite(near.energy).all():
        return found.expected
    normal, means = np.linalg.solve(root, (found.positions - mode).T).T, []
    for nudged, exact in zip(near.expected, found.expected, strict=True):
        logs = np.log(np.maximum(nudged, 0) + _TINY)
        # The tangent knows of no limit, such as the people there are to infect.
        highest = np.log(np.maximum(exact[found.solved].max(axis=0), 0) + _TINY)
        means.append(np.exp(np.minimum(logs[0] + normal @ (logs[1:] - logs[0]) / _NUDGE, highest)))
    return means
