"""What a method of `vx.fit` is, and what it finds."""

import abc
import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from .._types import Progress
from .problem.problem import Problem

INTERRUPTED = "The fit was interrupted, and holds only the work finished by then."


@dataclasses.dataclass(frozen=True, eq=False)
class Found:
    """`stats` are by chain and draw. `simulated` is the part of a `Prediction` from stochastic runs."""

    problem: Problem
    positions: Float[np.ndarray, "chain draw dim"]
    diagnostics: dict[str, Any]
    problems: list[str]
    warnings: list[str]
    stats: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    mixed: dict[str, tuple[float, float, float]] = dataclasses.field(default_factory=dict)
    simulated: dict[str, Any] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass
class AbstractMethod(abc.ABC):
    """Its fields are the arguments of `vx.fit` that it takes. One that is `None` gets its default here."""

    @property
    def has_likelihood(self) -> bool:
        return True

    @abc.abstractmethod
    def run(self, problem: Problem, seed: int, progress: Progress) -> Found:
        """After Ctrl-C it may give what it has so far, with `INTERRUPTED` among the problems."""
