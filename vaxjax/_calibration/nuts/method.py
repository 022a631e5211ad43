"""The method `nuts`: chains from the modes that a search finds, until they converge."""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._batch.blas import one_blas_thread
from ..._types import Progress
from ..forecast.predict import predict, rt_draws, solver_error
from ..method import INTERRUPTED, AbstractMethod, Found
from ..problem.coordinates import prior_positions, site_values
from ..problem.problem import Problem
from ..search.method import Climb, accuracy_problems
from ..search.modes import Vector, mode_weights
from .convergence import MAX_DIVERGENT_SHARE, mixing, sampling_problems
from .sampler import Sampler, plain_frame
from .transition import MAX_MODES, Kernel

_FIRST_DRAWS, _MORE_DRAWS, _MOST_DRAWS = 300, 50, 2000
# Under this share of effective draws, learning the transport again is quicker than drawing more.
_SLOW, _RESTARTS = 0.15, 2
_HOPELESS_R_HAT = 1.2


@dataclasses.dataclass
class Nuts(AbstractMethod):
    """Without `draws`, sampling goes on until the chains have converged, or show that they will not."""

    chains: int
    warmup: int
    starts: int = 8
    draws: int | None = None

    @one_blas_thread()
    def run(self, problem: Problem, seed: int, progress: Progress) -> Found:
        gradients = _Gradients(prior_positions(problem, 1, 0).shape[1])
        climb = Climb(problem, self.starts, seed, progress, gradients)
        chains = _Chains(climb, self.chains, seed)
        try:
            chains.run(self.warmup, self.draws, progress)
        except KeyboardInterrupt:
            return chains.found((INTERRUPTED,))
        return chains.found()


class _Chains:
    """NUTS from a climb's modes. `found` can be called at any time, for the draws finished by then."""

    def __init__(self, climb: Climb, chains: int, seed: int) -> None:
        self.climb, self.count, self.seed = climb, chains, seed
        self._start()

    def _start(self) -> None:
        climb = self.climb
        self.modes = climb.notable()[: min(self.count, MAX_MODES)]
        self.sampler = Sampler(climb.problem, self.modes, climb.spread, self.count, self.seed)

    def run(self, warmup: int, draws: int | None, progress: Progress) -> None:
        if not self.sampler.warm_up(warmup, progress, self.climb.finds_more_from):
            self._start()
            self.sampler.warm_up(warmup, progress, lambda _: False)
        first = total = draws or math.ceil(_FIRST_DRAWS * max(1, 4 / len(self.sampler.chains)))
        self.sampler.sample(total, progress)
        restarts = 0
        while draws is None:
            mixed, diverged = self._mixing(), self.sampler.collected("diverged")
            if not sampling_problems(mixed, diverged.sum(), diverged.size):
                break
            is_slow = min(bulk for _, bulk, _ in mixed.values()) < _SLOW * diverged.size
            if (is_slow or diverged.mean() >= MAX_DIVERGENT_SHARE) and restarts < _RESTARTS:
                self.sampler.start_again(warmup)
                restarts, total = restarts + 1, first
            elif total >= _MOST_DRAWS or max(r_hat for r_hat, _, _ in mixed.values()) > _HOPELESS_R_HAT:
                break
            else:
                total += _MORE_DRAWS
            self.sampler.sample(total, progress)

    def found(self, problems: tuple[str, ...] = ()) -> Found:
        climb, positions = self.climb, self.sampler.collected("position")
        if positions.shape[1] < 10 and problems:
            return climb.best_fit(problems)
        stats = {"diverging": "diverged", "n_steps": "steps", "acceptance_rate": "acceptance", "mode": "mode"}
        stats = {name: self.sampler.collected(field) for name, field in stats.items()}
        mixed, divergences, count = self._mixing(), int(stats["diverging"].sum()), stats["mode"].size
        error = solver_error(climb.problem, positions.reshape(count, -1)[:: max(1, count // 20)][:20])
        shares = np.bincount(stats["mode"].ravel(), minlength=len(self.modes)) / count
        # Draws stray from the modes at which the step was chosen, so they are allowed a little more.
        problems = (
            *problems,
            *sampling_problems(mixed, divergences, count),
            *accuracy_problems(climb.problem, error / 3),
        )
        if (missed := 1 - mode_weights(climb.modes)[: len(self.modes)].sum()) > 0.05:
            problems += (
                f"About {missed:.0%} of the posterior lies in modes that were not sampled. Raise `chains` "
                "to 4, or narrow the priors.",
            )
        diagnostics = climb.diagnostics() | {
            "max_r_hat": max(r_hat for r_hat, _, _ in mixed.values()),
            "min_ess_bulk": min(bulk for _, bulk, _ in mixed.values()),
            "min_ess_tail": min(tail for _, _, tail in mixed.values()),
            "divergences": divergences,
            "chains": positions.shape[0],
            "draws": positions.shape[1],
            "mean_steps": float(stats["n_steps"].mean()),
            "gradients": len(climb.objective.calls) + sum(chain.gradients for chain in self.sampler.chains),
            "mode_shares": shares.tolist(),
            "failed_solves": climb.objective.failures
            + sum(chain.failed_solves for chain in self.sampler.chains),
            "error_estimate": error,
        }
        return Found(
            climb.problem, positions, diagnostics, list(problems), climb.mode_warnings(shares), stats, mixed
        )

    def _mixing(self) -> dict[str, tuple[float, float, float]]:
        problem = self.climb.problem
        return mixing(problem.columns(site_values(problem, self.sampler.collected("position"))))


class _Gradients:
    """The search's gradient, from the program that NUTS will use, so that the solve is compiled once.

    While the first compiles, a spare core compiles the predictions.
    """

    def __init__(self, dim: int) -> None:
        self.frame = plain_frame(dim)

    def __call__(self, problem: Problem) -> Callable[[Vector], Any]:
        kernel = Kernel(problem)
        kernel.lower(self.frame)
        threading.Thread(target=self._predict, args=(problem,)).start()

        def at(position: Vector) -> tuple[Any, Any]:
            point, slopes = kernel.probe(self.frame, position)
            return point.energy, slopes

        return at

    def _predict(self, problem: Problem) -> None:
        # A mistake in the model is for the main thread to meet and report.
        with contextlib.suppress(Exception):
            position = prior_positions(problem, 1, 0)
            predict(problem, position)
            rt_draws(problem, position)
