"""The method `laplace`: draws from the normal approximation, corrected and judged by importance sampling."""

import dataclasses
import math

import numpy as np

from ..._errors import SolveError
from ..._types import Progress
from ..importance import reliable_pareto_k
from ..method import AbstractMethod, Found
from ..problem.problem import Problem
from ..search.method import accuracy_problems, lonely, on_accurate_step
from ..search.scoring import Peak
from .approximation import climb, log_evidence
from .proposal import weighted_draws

# With fewer, the ends of a 90% interval are unsure by over a fifth of a standard deviation.
MIN_ESS = 100
_SAME_MODE_SDS, _NOTABLE_MODE = 2.0, 0.05
_USE_NUTS = "Use the method `nuts`."


@dataclasses.dataclass
class Laplace(AbstractMethod):
    starts: int = 8
    draws: int = 1000

    def run(self, problem: Problem, seed: int, progress: Progress) -> Found:
        peaks: list[Peak] = []

        def search(problem: Problem) -> np.ndarray:
            progress("Searching for the best fit", 0, 1)
            peaks[:] = climb(problem, seed, self.starts)
            if np.isinf(peaks[0].energy):
                raise SolveError(
                    "The solve failed at every start. Check that the priors keep each parameter within its "
                    "bounds, and that the model runs at their centre."
                )
            return peaks[0].position[None]

        problem, error = on_accurate_step(problem, search)
        progress("Weighing draws", 0, 1)
        random = np.random.default_rng([seed, 2])
        drawn, (modes, reached) = weighted_draws(problem, peaks[0], self.draws, random), _distinct(peaks)
        shares = np.exp([log_evidence(mode) - log_evidence(modes[0]) for mode in modes])
        shares, limit = shares / shares.sum(), reliable_pareto_k(len(drawn.positions))
        problems = accuracy_problems(problem, error)
        if not peaks[0].converged:
            problems.append(f"The search stopped on a slope, at a kink or a failed solve. {_USE_NUTS}")
        if not drawn.pareto_k <= limit:
            problems.append(
                f"The posterior is too far from normal for this approximation: Pareto k is "
                f"{drawn.pareto_k:.2f}, over {limit:.2g}. {_USE_NUTS}"
            )
        elif drawn.effective < MIN_ESS:
            problems.append(
                f"The posterior is too far from normal for this approximation: {len(drawn.positions):,} "
                f"draws are worth {drawn.effective:.0f}, under {MIN_ESS}. {_USE_NUTS}"
            )
        if 1 - shares[0] > _NOTABLE_MODE:
            problems.append(
                f"About {1 - shares[0]:.0%} of the posterior lies in other modes, which this approximation "
                f"leaves out. {_USE_NUTS}"
            )
        diagnostics = {
            "pareto_k": drawn.pareto_k if math.isfinite(drawn.pareto_k) else None,
            "ess": drawn.effective,
            "draws": self.draws,
            "proposals": len(drawn.positions),
            "modes": len(modes),
            "mode_weights": shares.tolist(),
            "starts": len(peaks),
            "starts_at_best": reached,
            "iterations": int(peaks[0].steps),
            "failed_solves": drawn.failed_solves + int(sum(peak.failed_solves for peak in peaks)),
            "error_estimate": error,
        }
        positions = drawn.resampled(self.draws, random)
        return Found(problem, positions[None], diagnostics, problems, lonely(reached, len(peaks)))


def _distinct(peaks: list[Peak]) -> tuple[list[Peak], int]:
    """The different modes among `peaks`, and how many of these lie at the first."""

    def is_at(mode: Peak, peak: Peak) -> bool:
        return np.linalg.norm(np.linalg.solve(mode.root, peak.position - mode.position)) < _SAME_MODE_SDS

    modes = peaks[:1]
    for peak in peaks:
        if peak.converged and not any(is_at(mode, peak) for mode in modes):
            modes.append(peak)
    return modes, sum(bool(is_at(modes[0], peak)) for peak in peaks)
