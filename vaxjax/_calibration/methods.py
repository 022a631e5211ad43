"""The methods of `vx.fit`: the priors alone, the best fit, and NUTS from it."""

import contextlib
import functools
import math
import threading
from typing import Any

import jax
import numpy as np

from .._errors import SolveError
from .._types import Progress
from .assemble import Found, columns
from .diagnostics import MAX_DIVERGENT_SHARE, mixing, sampling_problems
from .forecast.predict import predict, solver_error
from .nuts.sampler import Sampler, compile_transition
from .nuts.transition import MAX_MODES
from .problem.coordinates import energy_and_gradient, prior_positions, site_values
from .problem.problem import Problem
from .search.losses import minimise_loss
from .search.modes import Mode, Objective, best_of, find_modes, mode_weights

_CANDIDATES_PER_START = 10
_NOTABLE_MODE = 0.002
_FIRST_DRAWS, _MORE_DRAWS, _MOST_DRAWS = 300, 100, 2000
# Under this share of effective draws, learning the transport again is quicker than drawing more.
_SLOW, _RESTARTS = 0.15, 2
_HOPELESS_R_HAT = 1.2


def from_priors(problem: Problem, draws: int, seed: int) -> Found:
    """A prior predictive check: draws from the priors, less those at which the solve fails."""
    positions = prior_positions(problem, draws, seed + 1)
    solved = predict(problem, positions).solved
    if not solved.any():
        raise SolveError(
            "The solve failed at every draw from the priors. Keep them within the parameters' bounds."
        )
    warnings = ["These draws come from the priors alone. The data are shown only for comparison."]
    return Found(problem, positions[solved][None], {"failed_solves": int(np.sum(~solved))}, [], warnings)


def best_by_loss(problem: Problem, loss: str, starts: int, seed: int, progress: Progress) -> Found:
    candidates = prior_positions(problem, _CANDIDATES_PER_START * max(starts, 2), seed)
    ends, failures = [], 0

    def search(problem: Problem) -> np.ndarray:
        nonlocal ends, failures
        ends, failures = minimise_loss(problem, loss, candidates, starts, progress)
        return ends[0][1][None]

    problem, error = _on_accurate_step(problem, search)
    agreeing = sum(value <= ends[0][0] * 1.02 + 1e-6 for value, _ in ends)
    diagnostics = {"loss": loss, "starts": len(ends), "starts_at_best": agreeing, "failed_solves": failures}
    inaccurate = _accuracy_problems(problem, error)
    warnings = [*_lonely(agreeing, len(ends)), _NO_UNCERTAINTY]
    return Found(
        problem,
        ends[0][1][None, None],
        diagnostics | {"error_estimate": error},
        inaccurate,
        warnings,
        noisy=False,
    )


_NO_UNCERTAINTY = "This is a single best fit. It says nothing of uncertainty: use the method `nuts` for that."


class Climb:
    """The search for a posterior's modes, on the longest step that is accurate at them."""

    def __init__(self, problem: Problem, starts: int, seed: int, progress: Progress) -> None:
        self.candidates = prior_positions(problem, _CANDIDATES_PER_START * max(starts, 10), seed)
        self.spread = np.subtract(*np.quantile(self.candidates, [0.84, 0.16], axis=0)) / 2
        self.starts, self.progress = starts, progress
        self.problem, self.error = _on_accurate_step(problem, self._search)

    def _search(self, problem: Problem) -> np.ndarray:
        self.objective = Objective(functools.partial(energy_and_gradient, jax.device_put(problem)))
        starts = best_of(self.objective, self.candidates, self.starts)
        self.modes = find_modes(self.objective, starts, self.spread, self.progress)
        return np.array([mode.position for mode in self.notable()])

    def notable(self) -> list[Mode]:
        return [
            mode
            for mode, weight in zip(self.modes, mode_weights(self.modes), strict=True)
            if weight > _NOTABLE_MODE
        ]

    def diagnostics(self) -> dict[str, Any]:
        return {
            "modes": len(self.modes),
            "mode_weights": mode_weights(self.modes).tolist(),
            "starts": self.starts,
            "starts_at_best": self.modes[0].starts,
            "failed_solves": self.objective.failures,
            "error_estimate": self.error,
        }

    def best_fit(self, problems: tuple[str, ...] = ()) -> Found:
        best = min(self.modes, key=lambda mode: mode.energy)
        slope = self.objective(best.position)[1]
        problems = (*problems, *_accuracy_problems(self.problem, self.error))
        if slope @ best.covariance @ slope > 0.25:
            problems += (
                "The search stopped on a slope, at a kink or a failed solve. Narrow the priors, or raise "
                "`starts`.",
            )
        warnings = [*_lonely(best.starts, self.starts), *self.mode_warnings(), _NO_UNCERTAINTY]
        return Found(self.problem, best.position[None, None], self.diagnostics(), list(problems), warnings)

    def mode_warnings(self, shares: Any = None) -> list[str]:
        if len(notable := self.notable()) < 2:
            return []
        shares = mode_weights(self.modes)[: len(notable)] if shares is None else shares
        positions = np.array([mode.position for mode in notable])
        values = {
            name: column[0]
            for name, column in columns(
                {k: v[None] for k, v in site_values(self.problem, positions).items()}
            ).items()
        }
        widths = np.sqrt(np.diag(notable[0].covariance))
        name = list(values)[np.argmax(np.ptp(positions, axis=0) / widths)]
        listing = ", ".join(
            f"{value:.3g} ({share:.0%})" for value, share in zip(values[name], shares, strict=False)
        )
        return [
            f"The posterior has {len(notable)} modes. They differ most in `{name}`, with these shares: "
            f"{listing}."
        ]


class Chains:
    """NUTS from a climb's modes. `found` can be called at any time, for the draws finished by then."""

    def __init__(self, climb: Climb, chains: int, seed: int) -> None:
        self.climb, self.modes = climb, climb.notable()[: min(chains, MAX_MODES)]
        self.sampler = Sampler(climb.problem, climb.objective, self.modes, climb.spread, chains, seed)

    def run(self, warmup: int, draws: int | None, progress: Progress) -> None:
        """Without `draws`, sampling goes on until the chains have converged, or show that they will not."""
        self.sampler.warm_up(warmup, progress)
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
            *_accuracy_problems(climb.problem, error / 3),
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
        positions = self.sampler.collected("position")
        values = site_values(self.climb.problem, positions.reshape(-1, positions.shape[2]))
        return mixing(
            columns(
                {
                    name: array.reshape(*positions.shape[:2], *array.shape[1:])
                    for name, array in values.items()
                }
            )
        )


def compile_ahead(problem: Problem) -> threading.Thread:
    """Compile NUTS on a spare core, while the search compiles and runs on the first."""

    def work() -> None:
        # A mistake in the model is for the main thread to meet and report.
        with contextlib.suppress(Exception):
            first, position = _long_step(problem), prior_positions(problem, 1, 0)
            compile_transition(first, position.shape[1])

    thread = threading.Thread(target=work)
    thread.start()
    return thread


def _long_step(problem: Problem) -> Problem:
    return problem.with_plan(problem.plan.finer(-1))


def _on_accurate_step(problem: Problem, search: Any) -> tuple[Problem, float]:
    """Run `search` on a long step, and again on shorter ones until the data are accurate where it ends."""
    problem, error = _long_step(problem), math.inf
    for attempt in range(3):
        if attempt:
            halvings = (
                math.ceil(math.log2(1.5 * error / problem.plan.tolerance) / 4) if error < math.inf else 2
            )
            problem = problem.with_plan(problem.plan.finer(min(halvings, 3)))
        error = solver_error(problem, search(problem))
        if error <= problem.plan.tolerance:
            break
    return problem, error


def _accuracy_problems(problem: Problem, error: float) -> list[str]:
    if error <= problem.plan.tolerance:
        return []
    return [
        f"The solver missed the tolerance of {problem.plan.tolerance:g} here. Keep the priors from very "
        "fast rates, or raise `tolerance`."
    ]


def _lonely(agreeing: int, starts: int) -> list[str]:
    if agreeing > 1 or starts == 1:
        return []
    return [f"Only one of {starts} starts reached this fit, so a better one may exist. Raise `starts`."]
