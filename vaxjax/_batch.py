"""Run one compiled function over many rows, on all cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from ._types import Progress, no_progress


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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

    progress(stage, 0, count)
    # The first call compiles, which threads would each do again.
    results = [run(0)]
    pool = ThreadPoolExecutor(core_count())
    try:
        for result in pool.map(run, range(size, count, size)):
            results.append(result)
            progress(stage, min(count, size * len(results)), count)
    finally:
        pool.shutdown(cancel_futures=True)
    progress(stage, count, count)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)
