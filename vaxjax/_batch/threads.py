"""Run one compiled function over many rows, on all cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from .._types import Progress, no_progress


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(
    function: Callable[[Any], Any], items: Sequence[Any], stage: str = "", progress: Progress = no_progress
) -> list[Any]:
    """`function` at each item, in threads. Compile what it needs first, or each thread will."""
    results, pool = [], ThreadPoolExecutor(core_count())
    progress(stage, 0, len(items))
    try:
        for result in pool.map(function, items):
            results.append(result)
            progress(stage, len(results), len(items))
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def in_chunks(
    function: Callable[[Any], Any], rows: Any, size: int, stage: str = "", progress: Progress = no_progress
) -> Any:
    """Apply `function` to `size` rows at a time, and join the results as NumPy arrays.

    `rows` is a pytree with a leading axis. The last chunk is padded, so that one compiled program serves all.
    """
    count = len(jax.tree.leaves(rows)[0])

    def run(first: int) -> Any:
        index = np.minimum(np.arange(first, first + size), count - 1)
        return jax.device_get(function(jax.tree.map(lambda leaf: np.asarray(leaf)[index], rows)))

    progress(stage, 0, -(-count // size))
    results = [run(0), *on_all_cores(run, range(size, count, size), stage, progress)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)
