"""The method `abc`: rejection, and sequential Monte Carlo with importance weights."""

import dataclasses
import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from ..._batch.batch import Results
from ..._batch.execute import Where
from ..._batch.limits import whole_number
from ..._errors import InputError, SolveError, unknown
from ..._model.structure import structure
from ..._stochastic import CAPPED, cap_warnings, check_people, twin_of
from ..._types import Progress
from ..._uncertainty.posterior import with_draw
from ..forecast.predict import solver_error
from ..method import INTERRUPTED, AbstractMethod, Found
from ..problem.coordinates import replayable_positions, values_at
from ..problem.problem import Problem
from .proposal import Proposal, Weights, effective_size, resampled
from .trials import DISTANCE, DISTANCES, EXPECTED, LOG_PRIOR, TOTALS, trials_of, try_positions

ALGORITHMS = ("smc", "rejection")
_FEWEST_PARTICLES, _MOST_PARTICLES = 20, 100_000
_TRIALS_A_PARTICLE = 500
_POSITION = "position"
# Each threshold keeps this share of the last generation.
_QUANTILE = 0.4
# With no threshold to reach, SMC ends at this acceptance, or when the threshold falls by under this share.
_LEAST_ACCEPTANCE, _LEAST_FALL = 0.02, 0.01
_SMALLEST_BATCH, _LARGEST_BATCH = 256, 16_000
_ROUGH_SOLVE = 0.01


@dataclasses.dataclass
class Abc(AbstractMethod):
    algorithm: str = "smc"
    particles: int = 1000
    distance: str = "wmape"
    threshold: float | None = None
    budget: Any = None
    stochastic: bool = False
    stochastic_step: float | None = None
    stochastic_rates: str | None = None
    device: Any = None
    scheduler: Any = None

    def __post_init__(self) -> None:
        if self.algorithm not in ALGORITHMS:
            raise unknown("algorithm", self.algorithm, ALGORITHMS)
        if self.distance not in DISTANCES:
            raise unknown("distance", self.distance, DISTANCES)
        if (given := self.threshold) is not None:
            if isinstance(given, bool) or not isinstance(given, numbers.Real) or not 0 <= given < math.inf:
                raise InputError(f"`threshold` must be a distance of 0 or more, but is {given!r}.")
            self.threshold = float(given)
        self.particles = whole_number("particles", self.particles, _FEWEST_PARTICLES)
        if self.particles > _MOST_PARTICLES:
            raise InputError(f"`particles` must be at most {_MOST_PARTICLES:,}, but is {self.particles:,}.")
        budget = _TRIALS_A_PARTICLE * self.particles if self.budget is None else self.budget
        self.budget = whole_number("budget", budget, self.particles)
        self.twin = twin_of(self.stochastic_step, self.stochastic_rates) if self.stochastic else None

    @property
    def has_likelihood(self) -> bool:
        return False

    def run(self, problem: Problem, seed: int, progress: Progress) -> Found:
        search = _Search(problem, self, seed, progress)
        try:
            is_met = search.run()
        except KeyboardInterrupt:
            if search.last is None:
                raise
            return search.found([INTERRUPTED])
        assert search.last is not None
        goal = "it settled" if self.threshold is None else f"the threshold of {self.threshold:g}"
        shortfall = (
            f"The budget of {self.budget:,} simulations ended at a distance of {search.last.threshold:.4g}, "
            f"before {goal}. Raise `budget` or `threshold`."
        )
        return search.found([] if is_met else [shortfall])


class Generation(NamedTuple):
    """Particles within `threshold` of the data, and the `trials` that it took to find them."""

    particles: Results
    weights: Weights
    threshold: float
    trials: int


class _Search:
    """Generations of particles, within one budget. `last` is the latest that is worth returning."""

    def __init__(self, problem: Problem, options: Abc, seed: int, progress: Progress) -> None:
        self.problem, self.options, self.progress = problem, options, progress
        self.random = np.random.default_rng([seed, 3])
        self.work = trials_of(problem, options.distance, options.twin)
        self.used, self.failed, self.notes, self.facts = 0, 0, [], {}
        self.history: list[dict[str, float]] = []
        self.last: Generation | None = None
        for stream in problem.streams:
            if options.distance == "wmape" and not np.any(
                np.asarray(stream.value)[np.asarray(stream.fitted)]
            ):
                raise InputError(f"Every observation of `{stream.name}` is 0. Use the distance `mae`.")
        if options.twin is not None:
            typical = values_at(problem, np.median(replayable_positions(problem, 250, seed), axis=0))[0]
            check_people(with_draw(problem.model, problem.draw(typical)))

    def run(self) -> bool:
        """Whether the search reached its goal before the budget ended."""
        options, goal = self.options, self.options.threshold
        if options.algorithm == "rejection":
            return self._from_priors(-math.inf if goal is None else goal) or goal is None
        if not self._from_priors(math.inf):
            return False
        while (last := self.last) is not None:
            distances = last.particles[DISTANCE]
            if distances.max() <= (goal or 0):
                return True
            # Whole numbers tie, and the threshold must fall all the same.
            below = distances[distances < distances.max()].max(initial=0)
            if goal is None and distances.min() == distances.max():
                return True
            threshold = max(min(float(np.quantile(distances, _QUANTILE)), below), goal or 0)
            near = distances <= max(threshold, np.quantile(distances, _QUANTILE))
            proposal = Proposal(last.particles[_POSITION][near], last.weights[near], self.random)
            found, trials = self._gather(proposal, threshold)
            if np.sum(found[DISTANCE] <= threshold) < options.particles:
                return False
            log_weights = found[LOG_PRIOR] - proposal.log_density(found[_POSITION])
            self._keep(Generation(found, np.exp(log_weights - log_weights.max()), threshold, trials))
            has_settled = threshold > (1 - _LEAST_FALL) * last.threshold and len(self.history) > 5
            if goal is None and (has_settled or options.particles < _LEAST_ACCEPTANCE * trials):
                return True
        return False

    def _from_priors(self, threshold: float) -> bool:
        found, trials = self._gather(None, threshold)
        if len(found[DISTANCE]) < 2:
            raise SolveError("The model failed at the draws from the priors. Keep them within its bounds.")
        worst = float(found[DISTANCE].max())
        is_met = len(found[DISTANCE]) == self.options.particles and worst <= threshold
        reached = threshold if is_met and threshold < math.inf else worst
        self._keep(Generation(found, np.ones(len(found[DISTANCE])), reached, trials))
        return is_met

    def _keep(self, generation: Generation) -> None:
        self.last, size = generation, effective_size(generation.weights)
        self.history.append(
            {"threshold": generation.threshold, "simulations": generation.trials, "ess": size}
        )

    def _gather(self, proposal: Proposal | None, threshold: float) -> tuple[Results, int]:
        """The first particles within `threshold`, or the closest if the budget ends, and the trials made."""
        wanted, kept, trials, accepted = self.options.particles, {}, 0, 0
        stage = f"Distance up to {threshold:.3g}" if math.isfinite(threshold) else "Drawing from the priors"
        while accepted < wanted and self.used < self.options.budget:
            is_by_budget = threshold == -math.inf
            self.progress(stage, *((self.used, self.options.budget) if is_by_budget else (accepted, wanted)))
            count = math.ceil(1.05 * (wanted - accepted) * (trials + 1) / (accepted + 1))
            count = min(max(count, _SMALLEST_BATCH), _LARGEST_BATCH, self.options.budget - self.used)
            found = self._try(proposal, count)
            trials, accepted = trials + count, accepted + int(np.sum(found[DISTANCE] <= threshold))
            kept = {name: np.concatenate([kept.get(name, it[:0]), it]) for name, it in found.items()}
            # The accepted tie, and stay in order: to prefer the closer would tighten the threshold.
            order = np.argsort(np.maximum(kept[DISTANCE], min(threshold, 1e300)), kind="stable")[:wanted]
            kept = {name: values[order] for name, values in kept.items()}
        return kept or {DISTANCE: np.zeros(0)}, trials

    def _try(self, proposal: Proposal | None, count: int) -> Results:
        """The trials that did not fail."""
        prior_seed, seed = map(int, self.random.integers(2**32, size=2))
        if proposal is None:
            positions = replayable_positions(self.problem, count, prior_seed)
        else:
            positions = proposal.sample(count, self.random)
        where: Where = {"device": self.options.device, "scheduler": self.options.scheduler}
        done = try_positions(self.problem.model, self.work, positions, seed, where)
        solved = np.isfinite(done.results[DISTANCE])
        self.used, self.failed = self.used + count, self.failed + int(np.sum(~solved))
        self.notes, self.facts = list(dict.fromkeys([*self.notes, *done.notes])), done.facts
        return {name: values[solved] for name, values in (done.results | {_POSITION: positions}).items()}

    def found(self, problems: list[str]) -> Found:
        """The last generation, resampled to equal weights."""
        assert self.last is not None
        options, (particles, weights, threshold, _) = self.options, self.last
        size, warnings = effective_size(weights), list(self.notes)
        chosen = self.random.permutation(resampled(weights, len(weights), self.random))
        particles = {name: values[chosen] for name, values in particles.items()}
        if size < len(weights) / 5:
            text = (
                f"The {len(weights):,} particles are worth only {size:,.0f} equal draws. Raise `particles`."
            )
            (problems if size < 50 else warnings).append(text)
        if self.failed > self.used / 100:
            warnings.append(f"{self.failed:,} of {self.used:,} simulations failed, and were rejected.")
        diagnostics: dict[str, Any] = {"algorithm": options.algorithm, "distance": options.distance}
        diagnostics |= {
            "threshold": threshold,
            "particles": len(weights),
            "ess": size,
            "budget": options.budget,
        }
        diagnostics |= {"simulations": self.used, "failed_solves": self.failed, "generations": self.history}
        diagnostics |= {"stochastic": options.twin is not None, **self.facts}
        simulated = {}
        if options.twin is None:
            diagnostics["error_estimate"] = error = solver_error(self.problem, particles[_POSITION][:20])
            if not error <= max(_ROUGH_SOLVE, self.problem.plan.tolerance):
                problems.append(f"The solves are only good to about {error:.1e}. Lower `tolerance`.")
        else:
            diagnostics |= {"stochastic_step": options.twin.step, "stochastic_rates": options.twin.rates}
            warnings += cap_warnings({CAPPED: particles[CAPPED]})
            ends = np.cumsum([np.size(stream.value) for stream in self.problem.streams])[:-1]
            totals = dict(zip(structure(self.problem.model).cumulative, particles[TOTALS].T, strict=True))
            simulated = {"expected": np.split(particles[EXPECTED], ends, axis=1), "totals": totals}
        stats, positions = {DISTANCE: particles[DISTANCE][None]}, particles[_POSITION][None]
        return Found(self.problem, positions, diagnostics, problems, warnings, stats, {}, simulated)
