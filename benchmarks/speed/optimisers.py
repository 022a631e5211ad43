"""`vaxjax optimise` beside CasADi with Ipopt and CMA-ES, on `icu_limit` and `budget`: value reached and time.

    python -m benchmarks speed.optimisers [--only icu_limit budget] [--against ipopt ipopt-lbfgs cma]

Each contender runs in a process of its own, with an empty cache of programs, and its policy is scored by one
tight solve. The time of `vaxjax` is the whole command, with its baselines, replays and report. The exit
status is 1 if it misses a goal: within 0.5% of the best known value, the limit held to 0.1%, under 30 s, and
for `budget` at most 0.7 of the time of the checkout that `--earlier` names.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

DAYS, EVERY, PERIODS = 364, 14, 26
BEST = {"icu_limit": 0.117744, "budget": 3.01139e-3}
LIMITS = {"icu_limit": 3e-4, "budget": 0.3}
# `icu_limit` has one optimum, and `budget` has many.
STARTS = {"icu_limit": 1, "budget": 16}
SOLVES_A_START = {"icu_limit": 20_000, "budget": 2_500}


def outcomes(problem: str, levels: Any, tolerance: float, **options: Any) -> tuple[Any, Any]:
    """The objective, and the limited quantity over its limit."""
    import vaxjax as vx

    adherence = vx.Schedule(np.arange(0, DAYS, EVERY), levels)
    model = vx.models.CriticalCare(initial_exposed=0.001, adherence=adherence)
    found = vx.simulate(model, DAYS, tolerance=tolerance, outcomes=["deaths", "peak_icu"], **options).outcomes
    if problem == "icu_limit":
        return (levels**2).mean(), found["peak_icu"] / LIMITS[problem]
    return found["deaths"], levels.mean() / LIMITS[problem]


def starts(problem: str) -> list[np.ndarray]:
    random = np.random.default_rng(0)
    first = np.full(PERIODS, 0.7 if problem == "icu_limit" else 0.3)
    return [first, *(random.uniform(0, 0.6, PERIODS) for _ in range(STARTS[problem] - 1))]


def ipopt(problem: str, hessian: str = "exact") -> np.ndarray:
    """Single shooting on RK4 at one day, the step of our own search."""
    import casadi

    def slope(y: Any, adherence: Any) -> Any:
        s, x, v, e, silent, early, mild, ward, icu, _ = casadi.vertsplit(y)
        force = 0.76 * (1 - 0.85 * adherence) * (silent + early + mild)
        return casadi.vertcat(
            -(force + 0.02) * s,
            0.008 * s - force * x,
            0.012 * s - 0.06 * force * v,
            force * (s + x + 0.06 * v) - 0.32 * e,
            0.37 * 0.32 * e - 0.23 * silent,
            0.63 * 0.32 * e - 0.69 * early,
            0.69 * early - (0.82 * 0.23 + 0.18 * 0.15) * mild,
            0.18 * 0.15 * mild - (0.75 * 0.22 + 0.25 * 0.55) * ward,
            0.25 * 0.55 * ward - (0.49 * 0.23 + 0.51 * 0.17) * icu,
            0.51 * 0.17 * icu,
        )

    levels, y, icu = casadi.SX.sym("levels", PERIODS), casadi.SX([0.999, 0, 0, 0.001, 0, 0, 0, 0, 0, 0]), []
    for day in range(DAYS):
        level = levels[day // EVERY]
        k1 = slope(y, level)
        k2 = slope(y + k1 / 2, level)
        k3 = slope(y + k2 / 2, level)
        y = y + (k1 + 2 * k2 + 2 * k3 + slope(y + k3, level)) / 6
        icu.append(y[8])
    if problem == "icu_limit":
        objective, limited = casadi.sumsqr(levels) / PERIODS, casadi.vertcat(*icu)
    else:
        objective, limited = y[9], casadi.sum1(levels) / PERIODS
    program = {"x": levels, "f": objective / BEST[problem], "g": limited / LIMITS[problem]}
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 500, "hessian_approximation": hessian}
    solver = casadi.nlpsol("solver", "ipopt", program, {"print_time": False, "ipopt": quiet})
    found = [solver(x0=start, lbx=0, ubx=1, ubg=1) for start in starts(problem)]
    best = min(found, key=lambda each: (np.max(each["g"]) > 1.001, float(each["f"])))
    return np.clip(np.ravel(best["x"]), 0, 1)


def cma_es(problem: str) -> np.ndarray:
    """On our own compiled solver, so that only the search differs. Limits are an exact penalty."""
    import vaxjax  # noqa: F401, I001 - its settings must come before JAX starts.
    import cma
    import jax

    def penalised(levels: Any) -> Any:
        value, used = outcomes(problem, levels, 1e-4, step=1.0, check=False)
        return value / BEST[problem] + 3 * jax.numpy.log(jax.numpy.maximum(used, 1))

    score, found = jax.jit(lambda batch: jax.lax.map(penalised, batch)), []
    for seed, start in enumerate(starts(problem), 1):
        options = {"bounds": [0, 1], "seed": seed, "verbose": -9, "maxfevals": SOLVES_A_START[problem]}
        search = cma.CMAEvolutionStrategy(start, 0.25, options)
        while not search.stop():
            batch = search.ask()
            search.tell(batch, np.asarray(score(np.array(batch))).tolist())
        found.append(search.result)
    return min(found, key=lambda result: result.fbest).xbest


PEERS: dict[str, Callable[[str], np.ndarray]] = {
    "ipopt": ipopt,
    "ipopt-lbfgs": lambda problem: ipopt(problem, "limited-memory"),
    "cma": cma_es,
}


def raced(contender: str, problem: str, earlier: Path | None = None) -> tuple[np.ndarray, float, float]:
    """The policy, the seconds that it took, and the seconds of CPU."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        command = [__file__, "--peer", contender, problem]
        if contender == "vaxjax":
            command = ["-c", "from vaxjax.cli import main; main()", "optimise", problem, "--out", str(out)]
        began, before = time.perf_counter(), sum(os.times()[2:4])
        # Scoring imports vaxjax here, which would hand its own warm cache on to the next contender.
        environment = {name: it for name, it in os.environ.items() if not name.startswith(("XLA_", "JAX_"))}
        environment["VAXJAX_CACHE"] = f"{folder}/cache"
        # Python looks in the working folder first.
        options = {"env": environment, "cwd": earlier, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, *command], **options)
        seconds = time.perf_counter() - began, sum(os.times()[2:4]) - before
        if done.returncode:
            raise SystemExit(f"{contender} failed on {problem}:\n{done.stderr}")
        if contender != "vaxjax":
            return np.array(json.loads(done.stdout.splitlines()[-1])), *seconds
        rows = csv.DictReader((out / "policy.csv").read_text().splitlines())
        return np.array([float(row["adherence"]) for row in rows]), *seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=BEST, default=list(BEST))
    parser.add_argument("--against", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier version, to time as well")
    parser.add_argument("--peer", nargs=2, help=argparse.SUPPRESS)
    given, is_met = parser.parse_args(), True
    if given.peer:
        print(json.dumps(PEERS[given.peer[0]](given.peer[1]).tolist()))
        return 0
    print("| Problem | Optimiser | Value | Above the best known | Limit used | Seconds | CPU seconds |")
    print("|---|---|---|---|---|---|---|")
    for problem in given.only:
        for contender in ("vaxjax", *given.against):
            levels, seconds, cpu = raced(contender, problem)
            value, used = map(float, outcomes(problem, levels, 1e-8))
            gap = value / BEST[problem] - 1
            cells = f"{value:.6g} | {gap:+.3%} | {used:.3%} | {seconds:.1f} | {cpu:.1f}"
            print(f"| `{problem}` | {contender} | {cells} |", flush=True)
            if contender == "vaxjax" and given.earlier:
                _, before, cpu = raced(contender, problem, given.earlier)
                print(f"| `{problem}` | the earlier vaxjax | | | | {before:.1f} | {cpu:.1f} |", flush=True)
                is_met &= problem != "budget" or seconds <= 0.7 * before
            is_met &= contender != "vaxjax" or (gap <= 0.005 and used <= 1.001 and seconds < 30)
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
