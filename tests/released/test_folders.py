"""Result folders that the release wrote open whole, and replay to the same numbers.

They hold synthetic data only. Each lacks its `report.html`, which nothing reads. Never write them again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax.cli._main import app

FOLDERS = Path(__file__).with_name("folders")
NAMES = sorted(path.name for path in FOLDERS.iterdir())
# The solver's default tolerance. A search may stop anywhere near a flat optimum.
ACCURACY, SEARCH_ACCURACY = 1e-4, 1e-3


@pytest.fixture(autouse=True)
def _among_copies(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDERS, tmp_path / "copies"))


def replay(name, *sources):
    old = vx.load_result(name)
    done = CliRunner().invoke(app, [old.summary["command"], *(sources or [name]), "--out", "again"])
    assert done.exit_code == 0, done.output
    new = vx.load_result("again")
    assert old.summary.keys() <= new.summary.keys() and old.diagnostics.keys() <= new.diagnostics.keys()
    for table in old.tables:
        assert set(old.tables[table]) <= set(new.tables[table]), table
    for group in old.data.subtree:
        assert set(group.variables) <= set(new.data[group.path].variables), group.path
    return old, new


def assert_same(old, new, accuracy):
    """Numbers are held to a share of their column's peak."""
    for name, column in old.items():
        if column.dtype.kind == "f":
            limit = accuracy * column.abs().fillna(0).max() + 1e-12
            np.testing.assert_allclose(new[name], column, rtol=0, atol=limit, err_msg=name)
        else:
            pd.testing.assert_series_equal(new[name], column)


def assert_same_outcomes(old, new, accuracy):
    for name, value in old.outcomes.items():
        assert new.outcomes[name] == (
            pytest.approx(value, rel=accuracy) if isinstance(value, float) else value
        )


@pytest.mark.parametrize("name", NAMES)
def test_a_folder_opens_whole(name):
    result, summary = vx.load_result(name), json.loads(Path(name, "summary.json").read_text("utf-8"))
    assert {key: result.summary[key] for key in summary} == summary
    assert result.trusted
    files = set(summary["provenance"]["files"]) - {"summary.json", "result.nc", "report.html"}
    assert {*result.inputs, *(f"{table}.csv" for table in result.tables)} == files
    assert all(content == Path(name, file).read_bytes() for file, content in result.inputs.items())
    for table, frame in result.tables.items():
        written = pd.read_csv(f"{name}/{table}.csv")
        assert list(frame) == list(written)
        assert_same(written.select_dtypes(float), frame, 1e-12)
    with xr.open_datatree(f"{name}/result.nc", engine="h5netcdf") as written:
        xr.testing.assert_equal(result.data, written)
    assert "image/svg+xml" in (result.save("again") / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["run", "region", "stochastic", "sweep", "threshold", "projection"])
def test_runs_replay(name):
    old, new = replay(name)
    assert_same_outcomes(old, new, ACCURACY)
    for table in old.tables:
        assert_same(old.tables[table], new.tables[table], ACCURACY)


@pytest.mark.parametrize(
    ("name", "table", "accuracy"),
    [
        ("map", "posterior", SEARCH_ACCURACY),
        ("abc", "posterior", ACCURACY),
        ("optimise", "policy", SEARCH_ACCURACY),
    ],
)
def test_searches_replay(name, table, accuracy):
    old, new = replay(name)
    assert_same_outcomes(old, new, accuracy)
    assert_same(old.tables[table], new.tables[table], accuracy)


def test_sampling_replays_to_the_same_posterior():
    """Chains part at the first difference in rounding, so they agree only to their Monte Carlo error."""
    old, new = replay("nuts")
    before, after = old.tables["posterior"]["r0"], new.tables["posterior"]["r0"]
    error = np.sqrt(1 / old.diagnostics["min_ess_bulk"] + 1 / new.diagnostics["min_ess_bulk"])
    assert len(after) == len(before)
    assert after.mean() == pytest.approx(before.mean(), abs=4 * error * before.std())
    assert after.std() == pytest.approx(before.std(), rel=4 * error / np.sqrt(2))


def test_a_comparison_replays():
    old, new = replay("compare", "projection", "distanced")
    assert_same(old.tables["comparison"], new.tables["comparison"], 1e-12)


def test_a_released_fit_projects():
    done = CliRunner().invoke(app, ["run", "abc", "--posterior", "abc", "--out", "again"])
    assert done.exit_code == 0, done.output
    old, new = vx.load_result("projection"), vx.load_result("again")
    assert_same(old.tables["trajectory"], new.tables["trajectory"], ACCURACY)
