"""How sweeps scale: a million runs, ten times the points, and a whole map from a cold command.

    python -m benchmarks speed.sweep_scale [--device gpu] [--shrink 10] [--only million growth map]

Each figure comes from a process of its own. The exit status is 1 if a goal is missed.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_MAP_OUTCOMES = (
    "regime,time_to_subcritical,time_to_overcritical,r_star_asymptotic,"
    "endemic_cases_unvaccinated,endemic_cases_vaccinated"
)
# Peak memory also moves with the allocator and with which chunks happen to overlap.
_TIME_SLACK, _MEMORY_SLACK_MB = 1.15, 25
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Row(NamedTuple):
    check: str
    measured: str
    goal: str
    met: bool


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} s of CPU), {self.megabytes:.0f} MB"


def cold_command(arguments: str, points: int, device: str) -> Cost:
    """`vaxjax sweep` from start to finish, files and report included, with no compiled programs."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", "from vaxjax.cli import main; main()", "sweep", *arguments.split()]
        environment = os.environ | {"VAXJAX_COMPILE_CACHE": "0"}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        start = time.perf_counter()
        process = subprocess.Popen(
            [*command, "--device", device, "--out", folder], env=environment, stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"`vaxjax sweep {arguments}` ended with status {process.returncode}.")
        solved = json.loads(Path(folder, "summary.json").read_text())["diagnostics"]["points_ok"]
        assert solved == points, f"{solved} of {points} points are ok"
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * _RSS_UNIT / 1e6)


def million(device: str, shrink: int) -> Iterator[Row]:
    count = 1000 // shrink
    grid = f"--vary adherence=0:1:{count} --vary coverage=0:1:1000"
    cost = cold_command(f"critical_care {grid} --days 365 --outcome peak_icu,deaths", 1000 * count, device)
    met = cost.seconds < 90 and cost.megabytes < 1500
    yield Row(f"{1000 * count:,} `critical_care` runs, cold command", str(cost), "90 s, 1500 MB", met)


def whole_map(device: str, shrink: int) -> Iterator[Row]:
    grid = "--vary restriction=0:1:201 --vary pass_restriction=0:1:201"
    cost = cold_command(f"vaccine_pass {grid} --outcome {_MAP_OUTCOMES}", 201**2, device)
    yield Row("201 x 201 `vaccine_pass` map, cold command", str(cost), "20 s", cost.seconds < 20)


def growth(device: str, shrink: int) -> Iterator[Row]:
    for model in ("critical_care", "two_strain"):
        command = [sys.executable, __file__, "--device", device, "--shrink", str(shrink), "--grow", model]
        few, many = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        times, more = many["seconds"] / few["seconds"], many["megabytes"] - few["megabytes"]
        each = f"{1e6 * many['cpu_seconds'] / many['points']:,.0f} us of CPU a point"
        yield Row(
            f"`{model}`, {few['points']:,} to {many['points']:,} points",
            f"{few['seconds']:.2f} to {many['seconds']:.2f} s ({times:.1f} times; {each}), {more:+.0f} MB",
            f"10 times, +{many['result_megabytes']:.0f} MB of results",
            times < 10 * _TIME_SLACK and more < many["result_megabytes"] + _MEMORY_SLACK_MB,
        )


def grow(name: str, device: str, shrink: int) -> list[dict[str, float]]:
    """A usual sweep and one ten times its size. The first run of each size may compile, and is not timed."""
    import numpy as np
    import psutil

    import vaxjax as vx

    model, days = (
        (vx.models.TwoStrain(region="example"), None)
        if name == "two_strain"
        else (vx.models.CriticalCare(), 365)
    )

    def sweep(count: int, **options: object) -> float:
        grid = {"ve_infection": np.linspace(0.3, 0.95, count)}
        found = vx.sweep(model, grid, ["deaths"], days=days, device=device, **options)
        assert found.attrs["points_ok"] == count
        return found.nbytes / 1e6

    def stop_once_compiled(stage: str, done: int, total: int) -> None:
        if done:
            raise TimeoutError

    counts, rows = (10_000 // shrink, 100_000 // shrink), []
    for count in counts:
        with contextlib.suppress(TimeoutError):
            sweep(count, progress=stop_once_compiled)
    for count in counts:
        start, cpu = time.perf_counter(), time.process_time()
        # The process's own peak is that of compiling, which would hide any growth.
        used: list[int] = []
        size = sweep(count, progress=lambda *_, used=used: used.append(psutil.Process().memory_info().rss))
        cost = Cost(time.perf_counter() - start, time.process_time() - cpu, max(used) / 1e6)
        rows.append({"points": count, "result_megabytes": size, **cost._asdict()})
    return rows


def main() -> int:
    checks = {"million": million, "growth": growth, "map": whole_map}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--device", default="auto", help="cpu or gpu. The default is a GPU if there is one.")
    parser.add_argument("--shrink", type=int, default=1, help="Use this many times fewer points.")
    parser.add_argument("--only", nargs="+", choices=checks, default=list(checks))
    parser.add_argument("--grow", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.grow:
        print(json.dumps(grow(given.grow, given.device, given.shrink)))
        return 0
    rows = [row for name in given.only for row in checks[name](given.device, given.shrink)]
    print("| Check | Measured | Goal | Met |\n|---|---|---|---|")
    for row in rows:
        print(f"| {row.check} | {row.measured} | {row.goal} | {'yes' if row.met else 'NO'} |")
    return int(not all(row.met for row in rows))


if __name__ == "__main__":
    sys.exit(main())
