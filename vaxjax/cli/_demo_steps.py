"""The demo: simulate, fit, then optimise under the fit, with one report for all three."""

import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError
from .._results.folder import check_destination, our_summary
from .._results.kinds.fit import fit_scenario
from .._results.kinds.optimise import optimise_scenario
from .._results.kinds.run import run_scenario
from .._results.record import Record
from .._types import Progress
from ..report._page import page
from ..report._result import save_with_report
from ..report._stories.by_kind import story_of
from ..report._story import readable
from ..scenario import load_scenario

_TRUTH = {"r0": 1.7, "initial_infected": 0.0004, "death_delay_days": 20.0}
_PRIORS = {
    "r0": "lognormal(0.4, 0.4)",
    "initial_infected": "lognormal(-7.5, 1.5)",
    "death_delay_days": "lognormal(2.9, 0.25)",
}
_POLICY = {
    "minimise": "deaths",
    "limits": {"cost": 0.1},
    "controls": {"restriction": {"every_days": 21, "bounds": [0, 0.5], "cost": "linear"}},
    "starts": 2,
    "draws": 4,
    "test_draws": 48,
}
_STEPS = ("run", "fit", "optimise")


class Demo(NamedTuple):
    lines: list[str]
    results: list[Record]
    report: Path


def demonstrate(region: str, folder: Path, seed: int, progress: Progress) -> Demo:
    """Write a result folder for each step in `folder`, and a report of them all."""
    places = _places(folder)
    is_synthetic = region.lower() == "example"
    common = {"region": region, "seed": seed}
    run = run_scenario(load_scenario("two_strain", common | (_TRUTH if is_synthetic else {})), progress)
    save_with_report(run, places["run"])
    with tempfile.TemporaryDirectory() as scratch:
        made_up = {
            "fit.data": _weekly_deaths(run, Path(scratch), seed),
            "fit.priors": _PRIORS,
            "fit.likelihood": "poisson",
        }
        fit = fit_scenario(load_scenario("two_strain", common | (made_up if is_synthetic else {})), progress)
    save_with_report(fit, places["fit"])
    policy = optimise_scenario(
        load_scenario("two_strain", common | {"posterior": places["fit"], "optimise": _POLICY}), progress
    )
    save_with_report(policy, places["optimise"])
    results = [run, fit, policy]
    simulated, fitted, optimised = (story_of(result).finding for result in results)
    lines = [
        f"Simulation: {simulated}",
        f"Fit: {fitted}",
        *(_recovery(fit) if is_synthetic else []),
        f"Policy: {optimised}",
    ]
    report = folder / "report.html"
    _replace(report, page(results, f"From deaths to a policy: the region {region}", lines))
    return Demo(lines, results, report)


def _places(folder: Path) -> dict[str, Path]:
    if our_summary(folder / _STEPS[0]) is None and check_destination(folder) and our_summary(folder):
        raise InputError(
            f"{folder} holds another command's result, and was left alone. Choose another `--out`."
        )
    return {step: check_destination(folder / step) for step in _STEPS}


def _weekly_deaths(run: Record, folder: Path, seed: int) -> Path:
    """The run's deaths by week, with the noise of counting."""
    weeks = run.tables["trajectory"].query("day >= 0 and day % 7 == 0")
    counts = np.random.default_rng(seed).poisson(np.diff(weeks["deaths"]))
    pd.DataFrame({"date": weeks["date"][:-1], "deaths": counts}).to_csv(folder / "deaths.csv", index=False)
    return folder / "deaths.csv"


def _recovery(fit: Record) -> list[str]:
    estimates = fit.tables["estimates"].set_index("parameter")
    lines = []
    for name, truth in _TRUTH.items():
        low, median, high = estimates.loc[name, ["q05", "median", "q95"]]
        lines.append(
            f"The true `{name}` of {truth:g} lies {'inside' if low <= truth <= high else 'outside'} its "
            "90% interval, "
            f"{readable(low, 3)} to {readable(high, 3)}. The estimate is {readable(median, 3)}."
        )
    return lines


def _replace(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}-{os.getpid()}")
    try:
        partial.write_text(text, "utf-8", errors="replace")
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. The three result folders are whole."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
