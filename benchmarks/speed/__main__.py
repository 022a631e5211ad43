"""Solves, gradients and sweeps beside our peers, in one run.

python -m benchmarks speed [PART ...]

The large model is `two_strain` in Lombardy, and the small one is `vaccine_pass`. It needs Linux, a C compiler
and the `benchmarks` extra. The exit status is 1 if a goal is missed.
"""

import argparse
import platform
import sys
import tempfile

import vaxjax as vx  # isort: skip
import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ._growth import growth
from ._peers import CONTENDERS, race, ratios
from ._process import ROOT, python

OUT = ROOT / "results" / "benchmarks"
PARTS = ("peers", "places", "start", "growth")
MAIN = "from vaxjax.cli import main; main()"
LIST_MODULES = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
# Some modules cannot be imported by name. The last line skips a slow exit, as our command does.
IMPORT_ALL = """
import contextlib, gc, importlib, sys
for name in sys.argv[1:]:
    with contextlib.suppress(ImportError):
        importlib.import_module(name)
gc.freeze()
"""


def peers(names: list[str]) -> list[dict]:
    table = race(names)
    table.to_csv(OUT / "speed.csv", index=False)
    print(
        table.assign(microseconds=1e6 * table["seconds"])
        .drop(columns="seconds")
        .to_string(index=False, float_format="{:.3g}".format)
    )
    figure = Figure(figsize=(14, 6), layout="constrained")
    for row, size in zip(figure.subplots(2, 3), ("small", "large"), strict=True):
        for axes, task in zip(row, ("solve", "gradient", "sweep, all cores"), strict=True):
            rows = table.query("model == @size and task == @task").sort_values("seconds", ascending=False)
            colours = np.where(rows["contender"] == "vaxjax", "#0072B2", "#9aa4b2")
            bars = axes.barh(rows["contender"], 1e3 * rows["seconds"], color=colours, log=True)
            axes.bar_label(bars, fmt="{:.3g}", padding=2)
            axes.margins(x=0.3)
            axes.set(title=f"{size.capitalize()} model: {task}", xlabel="Milliseconds a run")
    figure.savefig(OUT / "speed.png", dpi=90)
    return ratios(table)


def places() -> list[dict]:
    ours, stock = (
        pd.DataFrame(python("-m", f"{__package__}._large", side).rows).set_index("task")
        for side in ("vaxjax", "stock")
    )
    print(pd.concat({"vaxjax": ours, "stock": stock}, axis=1).to_string())
    if not np.allclose(ours["answer"], stock["answer"], rtol=1e-3):
        raise SystemExit("The two sides give different answers.")
    speed = stock["seconds"] / ours["seconds"]
    rows = [
        {"ratio": f"Speed of a {task} over diffrax, 100 places", "measured": speed[task], "goal": ">= 1"}
        for task in ("solve", "gradient")
    ]
    slowing = 1 / speed["other code"]
    return [
        *rows,
        {"ratio": "Time of other JAX code, over without vaxjax", "measured": slowing, "goal": "<= 1.2"},
    ]


def start() -> list[dict]:
    """Seconds to the first answer of `vaxjax run`, with an empty cache of programs and then a warm one."""
    rows = []
    for name in ("vaccine_pass", "two_strain"):
        with tempfile.TemporaryDirectory() as cache:
            command = "-c", LIST_MODULES + MAIN, "run", name, "--json", "--out"
            cold, *warm = (python(*command, f"{cache}/{count}", VAXJAX_CACHE=cache) for count in range(4))
        libraries = [module for module in warm[0].lines[-1].split() if not module.startswith("vaxjax")]
        imports = min(python("-c", IMPORT_ALL, *libraries).seconds for _ in range(3))
        rows += [
            {"ratio": f"Seconds for a first `vaxjax run {name}`", "measured": cold.seconds, "goal": ""},
            {
                "ratio": f"Peak megabytes for a first `vaxjax run {name}`",
                "measured": cold.megabytes,
                "goal": "",
            },
            {
                "ratio": f"Seconds beyond imports ({imports:.1f}) for a repeat of `{name}`",
                "measured": min(run.seconds for run in warm) - imports,
                "goal": "<= 1.5",
            },
        ]
    return rows


def is_met(row: dict) -> bool:
    if not row["goal"]:
        return True
    sign, limit = row["goal"].split()
    return row["measured"] >= float(limit) if sign == ">=" else row["measured"] <= float(limit)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default all")
    parser.add_argument("--against", nargs="+", choices=list(CONTENDERS)[1:], default=list(CONTENDERS)[1:])
    options = parser.parse_args()
    if stray := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {stray.pop()}; choose from {', '.join(PARTS)}")
    OUT.mkdir(parents=True, exist_ok=True)
    print(f"vaxjax {vx.__version__}, jax {jax.__version__}, {jax.default_backend()}, {platform.machine()}")
    work = {
        "peers": lambda: peers(["vaxjax", *options.against]),
        "places": places,
        "start": start,
        "growth": growth,
    }
    table = pd.DataFrame(
        [row | {"met": is_met(row)} for part in options.parts or PARTS for row in work[part]()]
    )
    table.to_csv(OUT / "ratios.csv", index=False)
    print(table.to_string(index=False, float_format="{:.3g}".format))
    return int(not table["met"].all())


if __name__ == "__main__":
    sys.exit(main())
