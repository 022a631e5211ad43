"""Solves, gradients and sweeps beside the peers, and the ratios that the goals are stated in."""

import os
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from ._cases import case_of
from ._process import python

STOCK = "diffrax as installed"
CONTENDERS = {
    "vaxjax": "with_vaxjax",
    STOCK: "with_diffrax",
    "diffrax with our flags": "with_diffrax",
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
                flags = {"XLA_FLAGS": os.environ.get("XLA_FLAGS", "")} if "flags" in name else {}
                for cores, only in ((1, ""), (None, "sweep")):
                    found = python(
                        "-m", f"{__package__}._race", CONTENDERS[name], file, only, cores=cores, **flags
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

    for task in ("solve", "gradient"):
        add(f"Speed of a {task} against {STOCK}", "large", (STOCK, task), ("vaxjax", task), ">= 15")
    for size, against_stock in (("large", ">= 5"), ("small", ">= 10")):
        ours = ("vaxjax", everywhere)
        add(f"Sweep throughput against {STOCK}", size, (STOCK, everywhere), ours, against_stock)
        add("Sweep throughput against Numba", size, ("Numba", everywhere), ours, ">= 1")
        add("Sweep time over the C limit", size, ours, ("C", everywhere), "<= 4")
        add("Gradient time over solve time", size, ("vaxjax", "gradient"), ("vaxjax", "solve"), "<= 5")
        add("Sweep throughput on all cores against one", size, ("vaxjax", "sweep"), ours, ">= 1.5")
        add(
            "Time of a solve with its check, over without",
            size,
            ("vaxjax", "checked solve"),
            ("vaxjax", "solve"),
        )
        add("Time of `vx.sweep`, which checks, over without", size, ("vaxjax", f"checked {everywhere}"), ours)
    return rows
