"""Cut points into chunks, run them here or on a cluster, and gather the results."""

import contextlib
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypedDict, cast

import jax
import numpy as np

from .._compiler.lanes import Layout
from .._model.structure import structure
from .._types import Progress, no_progress
from .batch import Batch, Results, Work
from .checkpoint import Checkpoint
from .devices import devices_named
from .limits import whole_number
from .rows import POINT, Axis, Chunk, Group
from .threads import Threads

_SCALAR_CHUNK, _BY_AGE_CHUNK, _WIDE_CHUNK = 4096, 256, 2**15
_GROUPS_AT_ONCE = 8
_FEWEST_CHUNKS, _SMALLEST_CHUNK = 8, 32


class Where(TypedDict, total=False):
    """The keywords that say where and how a sweep runs. None of them changes its numbers."""

    device: Any
    scheduler: Any
    chunk_size: int | None
    checkpoint: str | os.PathLike | None
    progress: Progress


class Done(NamedTuple):
    """Each result, with one row a point; how and where they were made; and any caveats."""

    results: Results
    facts: dict[str, Any]
    notes: list[str]


def execute(
    groups: Sequence[Group],
    work: Work,
    seed: int = 0,
    cost: int = 1,
    stage: str = "Sweeping",
    *,
    device: Any = None,
    scheduler: Any = None,
    chunk_size: int | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: Progress = no_progress,
) -> Done:
    """Apply `work` to every point. `cost` is roughly how many runs it makes for each."""
    if chunk_size is not None:
        chunk_size = whole_number("chunk_size", chunk_size)
    results: Any = None
    total = sum(map(len, groups))
    notes: list[str] = []
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            executor = Threads(devices_named(device))
        else:
            from .cluster import cluster

            executor = stack.enter_context(cluster(scheduler, device, notes, progress))
        sizes = [chunk_size or _chunk_size(group, cost, executor.wide) for group in groups]
        chunks = [
            Chunk(index, first, min(first + size, len(group)))
            for index, (group, size) in enumerate(zip(groups, sizes, strict=True))
            for first in range(0, len(group), size)
        ]
        # Neighbouring groups take turns, so that their programs compile side by side.
        chunks.sort(key=lambda chunk: (chunk.group // _GROUPS_AT_ONCE, chunk.first))

        def batch_of(chunk: Chunk) -> Batch:
            group = groups[chunk.group]
            rows, positions = group.rows(np.arange(chunk.first, chunk.end))
            width = cost * min(len(group), sizes[chunk.group] if executor.wide else len(group))
            return Batch(group.model, rows, positions, seed, executor.device, width, executor.wide)

        def keep(chunk: Chunk, found: Any) -> int:
            nonlocal results
            positions = groups[chunk.group].rows(np.arange(chunk.first, chunk.end))[1]
            if results is None:
                results = jax.tree.map(lambda values: _blank(values, total), found)
            results = jax.tree.map(lambda store, values: _stored(store, values, positions), results, found)
            return len(positions)

        done, saved, waiting, programs = 0, None, chunks, []
        progress(stage, 0, total)
        if checkpoint is not None or scheduler is not None:
            # Tracing finds the files that a model reads, and shows its mistakes before any worker does.
            programs = [work.identity(batch_of(Chunk(index, 0, 1))) for index in range(len(groups))]
        if checkpoint is not None:
            saved, waiting = Checkpoint(checkpoint, groups, [repr(work), seed, *programs], notes), []
            stack.callback(saved.close)
            for chunk in chunks:
                if (found := saved.read(chunk)) is None:
                    waiting.append(chunk)
                else:
                    done += keep(chunk, found)
            if done:
                progress("Resumed from saved chunks", done, total)
        for index, found in stack.enter_context(contextlib.closing(executor.run(work, waiting, batch_of))):
            if saved is not None:
                saved.write(waiting[index], found)
            done += keep(waiting[index], found)
            progress(stage, done, total)
        progress(stage, done, total)
        return Done(results, executor.facts(), notes)


def map_rows(
    function: Callable[..., Any],
    static: tuple,
    shared: tuple,
    rows: Any,
    size: int,
    stage: str = "",
    progress: Progress = no_progress,
    kept: Callable[[Any], Any] = lambda found: found,
) -> Any:
    """`function(*static, *shared, row)` for each row of the pytree `rows`, in chunks of at most `size`.

    One program serves equal `static`s. `kept` takes what is wanted from each chunk's results.
    """
    rows, applied = {POINT: jax.tree.map(np.asarray, rows)}, (_applied, function, static)
    count, layout = len(jax.tree.leaves(rows)[0]), Layout(1, False, size)

    programs, leaves = {}, jax.tree.leaves(shared)

    # A search calls this thousands of times, so each chunk is spared the look-up.
    def work(batch: Batch) -> Any:
        if batch.device not in programs:
            programs[batch.device] = batch.program(applied, layout)
        return kept(programs[batch.device].run(leaves, batch.rows, batch.positions, 0))

    groups, size = [Group.along(shared, Axis(POINT, count, rows))], min(size, -(-count // 2))
    return execute(groups, cast(Work, work), stage=stage, progress=progress, chunk_size=size).results


def _applied(function: Callable, static: tuple, shared: tuple, row: dict[str, Any], key: Any) -> Any:
    return function(*static, *shared, row[POINT])


def _chunk_size(group: Group, cost: int, wide: bool) -> int:
    """Under a second of work, and several chunks if the group is small. It is the same on every machine."""
    if wide:
        return max(_WIDE_CHUNK // cost, 1)
    most = _BY_AGE_CHUNK if any(structure(group.model).states.values()) else _SCALAR_CHUNK
    size = min(most // cost, math.ceil(len(group) / _FEWEST_CHUNKS))
    return _SMALLEST_CHUNK * max(1, math.ceil(size / _SMALLEST_CHUNK))


def _blank(values: np.ndarray, count: int) -> np.ndarray:
    return np.full((count, *values.shape[1:]), np.nan if values.dtype.kind == "f" else 0, values.dtype)


def _stored(store: np.ndarray, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Regions can differ in the length of their trajectories, so shorter ones end in NaN."""
    if values.ndim == 2 and (more := values.shape[1] - store.shape[1]) > 0:
        store = np.pad(store, np.array([(0, 0), (0, more)]), constant_values=np.nan)
    store[(positions, *map(slice, values.shape[1:]))] = values
    return store
