"""The method `map`: the best fit by a loss, or the modes of the posterior, on an accurate step."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..._types import Progress, no_progress
from ..forecast.predict import solver_error
from ..method import AbstractMethod, Found
from ..problem.coordinates import energy_and_gradient, prior_positions, site_values, spread_of
from ..problem.drift import drift_site
from ..problem.problem import Problem
from .losses import minimise_loss
from .modes import Mode, Objective, Vector, best_of, find_modes, mode_weights

_CANDIDATES_PER_START = 10
_NOTABLE_MODE = 0.002
_NO_UNCERTAINTY = "This is a single best fit. It says nothing of uncertainty: use the method `nuts` for that."


@dataclasses.dataclass
class BestFit(AbstractMethod):
    loss: str
    starts: int | None = None

    @property
    def has_likelihood(self) -> bool:
        return self.loss == "posterior"

    def run(self, problem: Problem, seed: int, progress: Progress) -> Found:
        if self.has_likelihood:
            return Climb(problem, self.starts or 8, seed, progress).best_fit()
        return _by_loss(problem, self.loss, self.starts or 24, seed, progress)


def _by_loss(problem: Problem, loss: str, starts: int, seed: int, progress: Progress) -> Found:
    candidates = prior_positions(problem, _CANDIDATES_PER_START * max(starts, 2), seed)
    ends, failures = [], 0

    def search(problem: Problem) -> np.ndarray:
        nonlocal ends, failures
        ends, failures = minimise_loss(problem, loss, candidates, starts, progress)
        return ends[0][1][None]

    problem, error = on_accurate_step(problem, search)
    agreeing = sum(value <= ends[0][0] * 1.02 + 1e-6 for value, _ in ends)
    diagnostics = {"loss": loss, "starts": len(ends), "starts_at_best": agreeing, "failed_solves": failures}
    diagnostics["error_estimate"] = error
    warnings = [*lonely(agreeing, len(ends)), _NO_UNCERTAINTY]
    return Found(problem, ends[0][1][None, None], diagnostics, accuracy_problems(problem, error), warnings)


def _gradient_of(problem: Problem) -> Callable:
    return functools.partial(energy_and_gradient, jax.device_put(problem))


class Climb:
    """The search for a posterior's modes, on the longest step that is accurate at them."""

    def __init__(
        self,
        problem: Problem,
        starts: int,
        seed: int,
        progress: Progress,
        gradient_of: Callable = _gradient_of,
    ) -> None:
        self.gradient_of = gradient_of
        self.candidates = prior_positions(problem, _CANDIDATES_PER_START * max(starts, 10), seed)
        self.spread = spread_of(self.candidates)
        self.starts, self.progress = starts, progress
        self.problem, self.error = on_accurate_step(problem, self._search)

    def _search(self, problem: Problem) -> np.ndarray:
        self.objective = Objective(self.gradient_of(problem))
        starts = best_of(self.objective, self.candidates, self.starts)
        self.modes = find_modes(self.objective, starts, self.spread, self.progress)
        return np.array([mode.position for mode in self.notable()])

    def finds_more_from(self, starts: list[Vector]) -> bool:
        """Search from further points, and say whether that adds a notable mode."""
        known = list(self.modes)
        new = [
            mode
            for mode in find_modes(self.objective, starts, self.spread, no_progress)
            if not any(other.is_at(mode.position) for other in known)
        ]
        self.modes = sorted([*known, *new], key=lambda mode: -mode.log_mass)
        self.starts += sum(mode.starts for mode in new)
        return any(mode in new for mode in self.notable())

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
        problems = (*problems, *accuracy_problems(self.problem, self.error))
        if slope @ best.covariance @ slope > 0.25:
            problems += (
                "The search stopped on a slope, at a kink or a failed solve. Narrow the priors, or raise "
                "`starts`.",
            )
        warnings = [*lonely(best.starts, self.starts), *self.mode_warnings(), _NO_UNCERTAINTY]
        warnings += [
            f"A single best fit overstates `{site}`. Hold it at a number, or use the method `nuts`."
            for name in self.problem.drifts
            if (site := drift_site(name, "step")) in self.problem.priors
        ]
        return Found(self.problem, best.position[None, None], self.diagnostics(), list(problems), warnings)

    def mode_warnings(self, shares: Any = None) -> list[str]:
        if len(notable := self.notable()) < 2:
            return []
        shares = mode_weights(self.modes)[: len(notable)] if shares is None else shares
        positions = np.array([mode.position for mode in notable])
        values = self.problem.columns(site_values(self.problem, positions[None]))
        widths = np.sqrt(np.diag(notable[0].covariance))
        name = list(values)[np.argmax(np.ptp(positions, axis=0) / widths)]
        listing = ", ".join(
            f"{value:.3g} ({share:.0%})" for value, share in zip(values[name][0], shares, strict=False)
        )
        return [
            f"The posterior has {len(notable)} modes. They differ most in `{name}`, with these shares: "
            f"{listing}."
        ]


def on_accurate_step(problem: Problem, search: Any) -> tuple[Problem, float]:
    """Run `search` on a long step, and again on shorter ones until the data are accurate where it ends."""
    problem, error = problem.finer(-1), math.inf
    for attempt in range(3):
        if attempt:
            halvings = (
                math.ceil(math.log2(1.5 * error / problem.plan.tolerance) / 4) if error < math.inf else 2
            )
            problem = problem.finer(min(halvings, 3))
        error = solver_error(problem, search(problem))
        if error <= problem.plan.tolerance:
            break
    return problem, error


def accuracy_problems(problem: Problem, error: float) -> list[str]:
    if error <= problem.plan.tolerance:
        return []
    return [
        f"The solver missed the tolerance of {problem.plan.tolerance:g} here. Keep the priors from very "
        "fast rates, or raise `tolerance`."
    ]


def lonely(agreeing: int, starts: int) -> list[str]:
    if agreeing > 1 or starts == 1:
        return []
    return [f"Only one of {starts} starts reached this fit, so a better one may exist. Raise `starts`."]
