"""The method `prior`: a prior predictive check."""

import dataclasses

import numpy as np

from .._errors import SolveError
from .._types import Progress
from .forecast.predict import predict
from .method import AbstractMethod, Found
from .problem.coordinates import prior_positions
from .problem.problem import Problem


@dataclasses.dataclass
class PriorCheck(AbstractMethod):
    """Draws from the priors, less those at which the solve fails."""

    draws: int = 1000

    def run(self, problem: Problem, seed: int, progress: Progress) -> Found:
        positions = prior_positions(problem, self.draws, seed + 1)
        solved = predict(problem, positions).solved
        if not solved.any():
            raise SolveError(
                "The solve failed at every draw from the priors. Keep them within the parameters' bounds."
            )
        warnings = ["These draws come from the priors alone. The data are shown only for comparison."]
        return Found(problem, positions[solved][None], {"failed_solves": int(np.sum(~solved))}, [], warnings)
