"""Cut a design into chunks, run them here or on a cluster, and gather the results."""

import contextlib
import dataclasses
import itertools
import math
import numbers
import os
import queue
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Protocol, TypedDict

import jax
import numpy as np

from .._batch.threads import core_count
from .._errors import InputError
from .._model.structure import structure
from .._types import Progress, no_progress
from ._checkpoint import Checkpoint
from ._design import Design, Group
from ._devices import devices_named, is_wide
from ._program import Batch, Results

_SCALAR_CHUNK, _BY_AGE_CHUNK, _WIDE_CHUNK = 4096, 256, 2**15
_GROUPS_AT_ONCE = 8
_FEWEST_CHUNKS, _SMALLEST_CHUNK = 8, 32


class Work(Protocol):
    """What turns a chunk into results. It is sent to workers, and its `repr` shows all of its settings."""

    def __call__(self, batch: Batch) -> Results: ...

    def identity(self, batch: Batch) -> str:
        """`batch.identity` of its first kernel."""
        ...


class Where(TypedDict, total=False):
    """The keywords that say where and how a sweep runs. None of them changes its numbers."""

    device: Any
    scheduler: Any
    chunk_size: int | None
    checkpoint: str | os.PathLike | None
    progress: Progress


class Chunk(NamedTuple):
    """The members `first` up to `end` of a group."""

    group: int
    first: int
    end: int


class Done(NamedTuple):
    """Each result, with one row a point; how and where they were made; and any caveats."""

    results: Results
    facts: dict[str, Any]
    notes: list[str]


def execute(
    design: Design,
    work: Work,
    seed: int = 0,
    cost: int = 1,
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
    results: Results = {}
    notes: list[str] = []
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            executor = _Threads(devices_named(device))
        else:
            from ._cluster import cluster

            executor = stack.enter_context(cluster(scheduler, device, notes, progress))
        sizes = [chunk_size or _chunk_size(group, cost, executor.wide) for group in design.groups]
        chunks = [
            Chunk(index, first, min(first + size, len(group)))
            for index, (group, size) in enumerate(zip(design.groups, sizes, strict=True))
            for first in range(0, len(group), size)
        ]
        # Neighbouring groups take turns, so that their programs compile side by side.
        chunks.sort(key=lambda chunk: (chunk.group // _GROUPS_AT_ONCE, chunk.first))

        def batch_of(chunk: Chunk) -> Batch:
            group = design.groups[chunk.group]
            rows, positions = group.rows(np.arange(chunk.first, chunk.end))
            width = cost * min(len(group), sizes[chunk.group] if executor.wide else len(group))
            return Batch(group.model, rows, positions, seed, executor.device, width, executor.wide)

        def keep(chunk: Chunk, found: Results) -> int:
            positions = design.groups[chunk.group].rows(np.arange(chunk.first, chunk.end))[1]
            _store(results, found, positions, len(design))
            return len(positions)

        done, saved, waiting = 0, None, chunks
        progress("Sweeping", 0, len(design))
        if checkpoint is not None:
            programs = [work.identity(batch_of(Chunk(index, 0, 1))) for index in range(len(design.groups))]
            saved, waiting = Checkpoint(checkpoint, design, [repr(work), seed, *programs], notes), []
            stack.callback(saved.close)
            for chunk in chunks:
                if (found := saved.read(chunk)) is None:
                    waiting.append(chunk)
                else:
                    done += keep(chunk, found)
            if done:
                progress("Resumed from saved chunks", done, len(design))
        for chunk, found in stack.enter_context(contextlib.closing(executor.run(work, waiting, batch_of))):
            if saved is not None:
                saved.write(chunk, found)
            done += keep(chunk, found)
            progress("Sweeping", done, len(design))
        progress("Sweeping", done, len(design))
        return Done(results, executor.facts(), notes)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) < 2**32:
        raise InputError(f"`{name}` must be a whole number from {least} to {2**32 - 1:,}, but is {value!r}.")
    return int(value)


def _chunk_size(group: Group, cost: int, wide: bool) -> int:
    """Under a second of work, and several chunks if the group is small. It is the same on every machine."""
    if wide:
        return max(_WIDE_CHUNK // cost, 1)
    most = _BY_AGE_CHUNK if any(structure(group.model).states.values()) else _SCALAR_CHUNK
    size = min(most // cost, math.ceil(len(group) / _FEWEST_CHUNKS))
    return _SMALLEST_CHUNK * max(1, math.ceil(size / _SMALLEST_CHUNK))


def _store(results: Results, found: Results, positions: np.ndarray, count: int) -> None:
    """Regions can differ in the length of their trajectories, so shorter ones end in NaN."""
    for name, values in found.items():
        if name not in results:
            blank = np.nan if values.dtype.kind == "f" else 0
            results[name] = np.full((count, *values.shape[1:]), blank, values.dtype)
        if values.ndim == 2 and (more := values.shape[1] - results[name].shape[1]) > 0:
            results[name] = np.pad(results[name], np.array([(0, 0), (0, more)]), constant_values=np.nan)
        results[name][(positions, *map(slice, values.shape[1:]))] = values


class _Threads:
    """A thread for each core or accelerator. Compiled programs release the interpreter's lock."""

    def __init__(self, devices: Sequence[Any]) -> None:
        self.device, self.wide, self._devices = devices[0], is_wide(devices[0]), devices
        self._count = max(len(devices), 1 if self.wide else core_count())

    def facts(self) -> dict[str, Any]:
        return {"device": self.device.platform, "devices": len(self._devices), "executor": "threads"}

    def run(
        self, work: Work, chunks: Iterable[Chunk], batch_of: Callable[[Chunk], Batch]
    ) -> Generator[tuple[Chunk, Results]]:
        free: queue.SimpleQueue = queue.SimpleQueue()
        for device in itertools.islice(itertools.cycle(self._devices), self._count):
            free.put(device)

        def run(chunk: Chunk) -> tuple[Chunk, Results]:
            device = free.get()
            try:
                with jax.default_device(device):
                    return chunk, work(dataclasses.replace(batch_of(chunk), device=device))
            finally:
                free.put(device)

        pool, waiting, running = ThreadPoolExecutor(self._count), iter(chunks), set()
        try:
            while True:
                more = itertools.islice(waiting, 2 * self._count - len(running))
                running |= {pool.submit(run, chunk) for chunk in more}
                if not running:
                    return
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in finished)
        finally:
            pool.shutdown(cancel_futures=True)
