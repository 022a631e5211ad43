"""Problems on series of different lengths, given one shape so that they share their compiled programs."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..observation.streams import Stream
from ..problem.problem import Problem


def alike(problems: Sequence[Problem]) -> list[list[int]]:
    """The indices of the problems, in sets that can be `padded`. Some may lack a series, or its ages."""
    found: dict[Any, list[int]] = {}
    for index, problem in enumerate(problems):
        streams = [dataclasses.replace(stream, ages=()) for stream in problem.streams]
        found.setdefault((problem.order, jax.tree.structure((streams, problem.fixed))), []).append(index)
    return list(found.values())


def padded(problems: Sequence[Problem]) -> list[Problem]:
    """Each problem with the longest run and its drifts' knots, and with further rows that are not fitted.

    The further knots lie after its data, so its posterior is unchanged.
    """
    longest = max(problems, key=lambda problem: problem.plan.end)
    by_series = [_same_rows(streams) for streams in zip(*(it.streams for it in problems), strict=True)]
    found = []
    for problem, streams in zip(problems, zip(*by_series, strict=True), strict=True):
        priors = {
            name: prior if prior.shape() == longest.priors[name].shape() else longest.priors[name]
            for name, prior in problem.priors.items()
        }
        drifts = {
            name: dataclasses.replace(drift, days=_continued(drift.days, np.size(longest.drifts[name].days)))
            for name, drift in problem.drifts.items()
        }
        found.append(
            dataclasses.replace(problem, priors=priors, drifts=drifts, streams=streams, plan=longest.plan)
        )
    return found


def _continued(days: Any, count: int) -> np.ndarray:
    return np.append(days, days[-1] + (days[-1] - days[-2]) * np.arange(1, count - len(days) + 1))


def _same_rows(streams: Sequence[Stream]) -> list[Stream]:
    # The names of age bands only label rows.
    plain = [dataclasses.replace(stream, ages=()) for stream in streams]
    shapes = [
        np.max([np.shape(leaf) for leaf in leaves], axis=0).astype(int)
        for leaves in zip(*map(jax.tree.leaves, plain), strict=True)
    ]
    found = []
    for stream in plain:
        leaves, tree = jax.tree.flatten(stream)
        wide = tree.unflatten(
            np.pad(leaf, [(0, more) for more in shape - np.shape(leaf)], "edge") if len(shape) else leaf
            for leaf, shape in zip(leaves, shapes, strict=True)
        )
        is_own = np.arange(len(wide.fitted)) < np.size(stream.fitted)
        found.append(dataclasses.replace(wide, fitted=wide.fitted & is_own))
    return found
