"""Run part of the benchmark in a process of its own, which starts without vaxjax's settings."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]


class Finished(NamedTuple):
    lines: list[str]
    seconds: float
    megabytes: float

    @property
    def rows(self) -> list[dict]:
        return [json.loads(line) for line in self.lines]


def python(*arguments: object, cores: int | None = None, **variables: str) -> Finished:
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("XLA_", "JAX_"))}
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    began = time.perf_counter()
    with subprocess.Popen(
        ["taskset", "--cpu-list", allowed, sys.executable, *map(str, arguments)],
        cwd=ROOT,
        env=environment | variables,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: python {' '.join(map(str, arguments))}")
    return Finished(output.splitlines(), time.perf_counter() - began, usage.ru_maxrss / 1024)
