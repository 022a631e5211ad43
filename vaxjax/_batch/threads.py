"""Work on this machine's cores and devices."""

import contextlib
import dataclasses
import itertools
import os
import queue
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any

import jax

from .._types import Progress, no_progress
from .batch import Batch
from .devices import is_wide
from .rows import Chunk


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(
    function: Callable[[Any], Any], items: Sequence[Any], stage: str = "", progress: Progress = no_progress
) -> list[Any]:
    """`function` at each item, for work that is no one program, such as a search from each start."""
    results = {}
    progress(stage, 0, len(items))
    with contextlib.closing(_as_finished(function, items, core_count())) as finished:
        for index, result in finished:
            results[index] = result
            progress(stage, len(results), len(items))
    return [results[index] for index in range(len(items))]


class Threads:
    """A thread for each core or accelerator. Compiled programs release the interpreter's lock."""

    def __init__(self, devices: Sequence[Any]) -> None:
        self.device, self.wide, self._devices = devices[0], is_wide(devices[0]), devices

    def facts(self) -> dict[str, Any]:
        return {"device": self.device.platform, "devices": len(self._devices), "executor": "threads"}

    def run(
        self, work: Callable[[Batch], Any], chunks: Sequence[Chunk], batch_of: Callable[[Chunk], Batch]
    ) -> Generator[tuple[int, Any]]:
        count, free = max(len(self._devices), 1 if self.wide else core_count()), queue.SimpleQueue()
        for device in itertools.islice(itertools.cycle(self._devices), count):
            free.put(device)

        def run(chunk: Chunk) -> Any:
            device = free.get()
            try:
                with jax.default_device(device):
                    return work(dataclasses.replace(batch_of(chunk), device=device))
            finally:
                free.put(device)

        return _as_finished(run, chunks, count)


def _as_finished(function: Callable, items: Sequence[Any], threads: int) -> Generator[tuple[int, Any]]:
    """Each item's index and result. After an error or Ctrl-C, only those that have begun are finished."""
    # Starting a thread costs as much as a small solve.
    if len(items) == 1:
        yield 0, function(items[0])
        return
    pool, waiting, running = ThreadPoolExecutor(threads), enumerate(items), {}
    try:
        while True:
            for index, item in itertools.islice(waiting, 2 * threads - len(running)):
                running[pool.submit(function, item)] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)
