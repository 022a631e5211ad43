"""Where does a default fit's time go, and how does it compare with an earlier checkout's?

    python -m benchmarks calibration.fit_time [--release FOLDER] [--regions london ...] [--seeds 1 ...]

Each fit is the whole command `vaxjax fit two_strain`, in a new process with nothing cached. In the split, a
moment at which any thread is tracing or compiling counts as that. It exits with 1 if a fit does not converge,
or if the ratio of wall-clock times in any region is over 0.5.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[2]
REGIONS = ("british_columbia", "lombardy", "london", "sao_paulo")
GOAL = 0.5
PLAIN = ("-c", "from vaxjax.cli import main; main()")
WATCHED = (str(Path(__file__).with_name("_stages.py")),)


def timed(checkout: Path, launcher: tuple[str, ...], region: str, seed: int) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        words = ["fit", "two_strain", "--set", f"region={region}", "--seed", str(seed), "--out", "fit"]
        settings = os.environ | {"PYTHONPATH": str(checkout.resolve()), "VAXJAX_COMPILE_CACHE": "0"}
        began, before = time.monotonic(), os.times()
        done = subprocess.run(
            [sys.executable, *launcher, *words], cwd=folder, env=settings, capture_output=True
        )
        seconds, after = time.monotonic() - began, os.times()
        if done.returncode not in (0, 3):
            sys.exit(done.stderr.decode())
        found = json.loads(Path(folder, "fit", "summary.json").read_text())["diagnostics"]
        split = json.loads(file.read_text()) if (file := Path(folder, "stages.json")).exists() else {}
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    kept = ("converged", "max_r_hat", "min_ess_bulk", "divergences", "gradients")
    return {"seconds": seconds, "cpu_seconds": cpu} | {name: found.get(name) for name in kept} | split


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--release", type=Path, help="a checkout to compare with")
    parser.add_argument("--regions", nargs="+", choices=REGIONS, default=REGIONS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    given, rows = parser.parse_args(), []
    if given.release and not (given.release / "vaxjax").is_dir():
        parser.error(f"{given.release} is not a checkout of vaxjax")
    for region in given.regions:
        for seed in given.seeds:
            row = {"region": region, "seed": seed} | timed(ROOT, WATCHED, region, seed)
            if given.release:
                earlier = timed(given.release, PLAIN, region, seed)
                row |= {f"release_{name}": earlier[name] for name in ("seconds", "cpu_seconds", "gradients")}
                row |= {"ratio": row["seconds"] / earlier["seconds"]}
                row |= {"cpu_ratio": row["cpu_seconds"] / earlier["cpu_seconds"]}
            rows.append(row)
            print(f"{region}, seed {seed}: {row['seconds']:.0f} s", file=sys.stderr)
    print(pd.DataFrame(rows).round(3).T.to_string(header=False))
    sys.exit(not all(row["converged"] and row.get("ratio", 0) <= GOAL for row in rows))


if __name__ == "__main__":
    main()
