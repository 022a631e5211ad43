"""A task for each of many problems, as rows of the batch engine."""

import dataclasses
import hashlib
from collections.abc import Callable, Sequence
from typing import Any, Unpack, cast

import jax
import numpy as np

from ..._batch.batch import Batch, Results
from ..._batch.blas import one_blas_thread
from ..._batch.execute import Done, Where, execute
from ..._batch.rows import POINT, Axis, Group
from ..problem.coordinates import energy, slices
from ..problem.problem import Problem

Task = Callable[[Problem, int], Results]
_FEWEST_CHUNKS, _LARGEST_CHUNK = 32, 16


def each_problem(
    task: Task,
    problems: Sequence[Problem],
    seeds: Sequence[int],
    stage: str = "Fitting",
    **where: Unpack[Where],
) -> Done:
    """`task(problem, seed)` for each. The problems must have one structure and shape, as `padded` gives.

    The task is sent to workers, and its `repr` must show all of its settings, since it names the checkpoint.
    """
    flat, trees = zip(*map(jax.tree.flatten, problems), strict=True)
    if any(tree != trees[0] for tree in trees):
        raise ValueError("The problems differ in more than their numbers.")
    columns = {str(index): np.stack(leaves) for index, leaves in enumerate(zip(*flat, strict=True))}
    rows = {name: column for name, column in columns.items() if (column != column[0]).any()}
    axis = Axis(POINT, len(problems), rows | {"seed": np.asarray(seeds)})
    if where.get("chunk_size") is None:
        where["chunk_size"] = min(-(-len(problems) // _FEWEST_CHUNKS), _LARGEST_CHUNK)
    return execute([Group.along(problems[0], axis)], _Each(task), stage=stage, **where)


@dataclasses.dataclass(frozen=True)
class _Each:
    """A batch's `model` is the first problem, and its rows hold the leaves in which the others differ."""

    task: Task

    def __call__(self, batch: Batch) -> Results:
        leaves, tree = jax.tree.flatten(batch.model)
        found = []
        with jax.default_device(batch.device), one_blas_thread():
            for row, seed in enumerate(batch.rows["seed"]):
                own = {name: column[row, ...] for name, column in batch.rows.items()}
                problem = tree.unflatten(own.get(str(index), leaf) for index, leaf in enumerate(leaves))
                found.append(self.task(problem, int(seed)))
        return {name: _stacked([each[name] for each in found]) for name in found[0]}

    def identity(self, batch: Batch) -> str:
        problem = cast(Problem, batch.model)
        position = np.zeros(max(where.stop for where in slices(problem).values()))
        program: Any = jax.jit(energy).lower(problem, position)
        return (
            hashlib.sha256(program.as_text().encode()).hexdigest() + problem.model._code.fingerprint().digest
        )


def _stacked(rows: list[np.ndarray]) -> np.ndarray:
    """Vectors may differ in length, and the shorter ones then end in NaN."""
    longest = max(map(np.size, rows))
    return np.stack(
        [it if np.size(it) == longest else np.append(it, [np.nan] * (longest - len(it))) for it in rows]
    )
