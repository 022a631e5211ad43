"""A working scenario and region folder for a user to edit."""

import dataclasses
import os
import shutil
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._model.region import Periods
from .._solver.simulate import simulate
from ..data import load_region, write_region
from ..models import TwoStrain


def write_starter(folder: Path) -> Path:
    """Write `scenario.toml` and `region/` in `folder`, and return the former. Nothing is overwritten."""
    scenario, tables = folder / "scenario.toml", folder / "region"
    for path in (scenario, tables):
        if os.path.lexists(path):
            raise InputError(f"{path} exists already, and was left alone. Choose a new folder.")
    region = load_region("example")
    run = simulate(TwoStrain(region=region, ve_infection=0.8), outcomes=["deaths"])
    edges = run.days[run.days >= 0][::7]
    deaths = np.random.default_rng(0).poisson(np.diff(np.asarray(run["deaths"])[edges - run.days[0]]))
    write_region(dataclasses.replace(region, deaths=Periods(edges[:-1], edges[1:], deaths)), tables)
    try:
        shutil.copyfile(Path(__file__).with_suffix(".toml"), scenario)
    except OSError as error:
        shutil.rmtree(tables, ignore_errors=True)
        scenario.unlink(missing_ok=True)
        raise InputError(f"Cannot write {scenario}: {error.strerror}. Choose another folder.") from None
    return scenario
