"""Solves, gradients and sweeps beside the peers, and the ratios that the goals are stated in."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from ._cases import case_of
from ._process import python

STOCK, TUNED = "diffrax as installed", "diffrax with our options"
CONTENDERS = {
    "vaxjax": "with_vaxjax",
    STOCK: "with_diffrax",
    TUNED: "with_diffrax_and_our_options",
    "SciPy": "with_scipy",
    "Numba": "with_numba",
    "CasADi": "with_casadi",
    "C": "with_c",
}


def race(names: list[str]) -> pd.DataFrame:
    """Seconds for each run, and errors. A gradient's error is its gap to ours."""
    rows = []
    for size in ("small", "large"):
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "case")).write_bytes(pickle.dumps(case_of(size)))
            for name in names:
                print(f"Timing {name} on the {size} model", flush=True)
                for cores, only in ((1, ""), (None, "sweep")):
                    found = python(
                        "-m", f"{__package__}._race", CONTENDERS[name], file, only, cores=cores
                    ).rows
                    suffix = "" if cores else ", all cores"
                    rows += [
                        {"model": size, "contender": name} | row | {"task": row["task"] + suffix}
                        for row in found
                    ]
    ours = {row["model"]: row["answer"] for row in rows if "answer" in row and row["contender"] == "vaxjax"}
    for row in rows:
        if "answer" in row:
            row["error"] = np.abs(np.divide(row.pop("answer"), ours[row["model"]]) - 1).max()
    table = pd.DataFrame(rows)
    if not (table["error"] < 0.01).all():
        raise SystemExit(f"A contender gives a different answer:\n{table[~(table['error'] < 0.01)]}")
    return table


def ratios(table: pd.DataFrame) -> list[dict]:
    seconds = table.set_index(["model", "contender", "task"])["seconds"].to_dict()
    everywhere, rows = "sweep, all cores", []

    def add(label: str, size: str, top: tuple, bottom: tuple, goal: str = "") -> None:
        if (size, *top) in seconds and (size, *bottom) in seconds:
            rows.append(
                {
                    "ratio": f"{label}, {size}",
                    "measured": seconds[size, *top] / seconds[size, *bottom],
                    "goal": goal,
                }
            )

    ours = ("vaxjax", everywhere)
    for size, is_large in (("large", True), ("small", False)):
        for task, goal in (("solve", ">= 10"), ("gradient", ">= 20")):
            add(f"Speed of a {task} over {STOCK}", size, (STOCK, task), ("vaxjax", task), goal * is_large)
        add(
            f"Time of a solve over {TUNED}",
            size,
            ("vaxjax", "solve"),
            (TUNED, "solve"),
            "<= 1.5" * (not is_large),
        )
        add("Time of a solve over C", size, ("vaxjax", "solve"), ("C", "solve"))
        add(
            "Time of a plain call over one under `jit`",
            size,
            ("vaxjax", "plain call"),
            ("vaxjax", "solve"),
            "<= 5" * is_large,
        )
        add(f"Speed of a sweep over {STOCK}", size, (STOCK, everywhere), ours)
        add("Time of a sweep over Numba", size, ours, ("Numba", everywhere), "<= 1.2" * is_large)
        add("Speed of a sweep on all cores over one", size, ("vaxjax", "sweep"), ours, ">= 1.5")
    return rows
