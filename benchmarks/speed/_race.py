"""Time one contender on one case, in this process alone. Prints a line of JSON for each task."""

import importlib
import json
import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

POINTS = {"small": 16_384, "large": 512}
SLOW_POINTS = {"small": 2048, "large": 64}


def timed(function: Callable, argument: np.ndarray, seconds: float = 1.0) -> tuple[np.ndarray, float]:
    """The answer, and the fastest of at least three calls after the first."""
    answer, times = np.asarray(function(argument)), []
    while len(times) < 3 or sum(times) < seconds:
        began = time.perf_counter()
        np.asarray(function(argument))
        times.append(time.perf_counter() - began)
    return answer, min(times)


def main(module: str, case_file: str, only: str) -> None:
    case = pickle.loads(Path(case_file).read_bytes())
    case.points = (SLOW_POINTS if module in ("with_diffrax", "with_casadi") else POINTS)[case.size]
    # The first point is the case's own, so that every sweep can be checked too.
    thetas = case.theta * np.vstack(
        [[1, 1], np.random.default_rng(0).uniform(0.9, 1.1, (case.points - 1, 2))]
    )
    for task, function in importlib.import_module(f"{__package__}.contenders.{module}").build(case).items():
        if only not in task:
            continue
        is_sweep = "sweep" in task
        answer, seconds = timed(function, thetas if is_sweep else case.theta)
        row = {"task": task, "seconds": seconds / (case.points if is_sweep else 1)}
        if task == "gradient":
            row["answer"] = answer.tolist()
        elif is_sweep:
            row["error"] = abs(answer[0] / case.reference[-1] - 1)
        else:
            weekly, exact = (np.diff(values, prepend=0) for values in (answer, case.reference))
            row["error"] = np.abs(weekly - exact).max() / exact.max()
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
