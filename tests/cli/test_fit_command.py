import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax._calibration.nuts.sampler import Sampler
from vaxjax.cli._main import app

MODEL = """
import vaxjax as vx

class Decay(vx.AbstractModel):
    rate: vx.Scalar = vx.parameter(0.02, low=0)
    people: vx.Scalar = vx.parameter(1e4, above=0)
    scale: vx.Scalar = vx.parameter(1.0, low=0)

    def initial(self):
        return {"A": self.people, "B": 0.0}

    def flows(self, t, y):
        return [vx.Flow("A", "B", self.rate * self.scale, count="deaths")]

    def default_priors(self):
        return {"rate": "lognormal(-4, 1)", "people": "lognormal(9, 1)"}
"""
COUNTS = np.round(-5000 * np.diff(np.exp(-0.03 * np.arange(0, 77, 7))))


def vaxjax(*words, status=0):
    done = CliRunner().invoke(app, [str(word) for word in words])
    assert done.exit_code == status, done.output
    return done


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    (folder / "decay.py").write_text(MODEL)
    (folder / "decay.toml").write_text(
        'model = "decay.py"\ndays = 70\n[fit]\ndata = "deaths.csv"\nlikelihood = "poisson"'
    )
    pd.DataFrame({"date": pd.date_range("2021-01-04", periods=10, freq="7D"), "deaths": COUNTS}).to_csv(
        folder / "deaths.csv", index=False
    )
    vaxjax("fit", folder / "decay.toml", "--out", folder / "fit")
    return folder


def test_the_folder_holds_what_the_contract_says(folder):
    result = vx.load_result(folder / "fit")
    assert result.diagnostics["converged"]
    assert result.summary["parameters"] == {"rate": "fitted", "people": "fitted", "scale": 1}
    assert list(result.tables["posterior"]) == ["chain", "draw", "rate", "people"]
    assert result.tables["posterior"]["rate"].median() == pytest.approx(0.03, rel=0.02)
    fitted = result.tables["fitted"]
    assert list(fitted["observed"]) == list(COUNTS)
    assert (fitted["q05"] < fitted["median"]).all() and (fitted["median"] < fitted["q95"]).all()
    assert result.outcomes["wmape"] == pytest.approx((fitted["median"] - COUNTS).abs().sum() / COUNTS.sum())
    assert all(
        title in (folder / "fit/report.html").read_text("utf-8") for title in ("Pairs", "Traces", "Prior and")
    )


def test_a_moved_fit_replays_exactly(folder, tmp_path):
    moved = shutil.copytree(folder / "fit", tmp_path / "moved")
    vaxjax("fit", moved / "scenario.toml", "--out", tmp_path / "again")
    assert (tmp_path / "again/posterior.csv").read_text() == (moved / "posterior.csv").read_text()


def test_an_unconverged_fit_exits_with_3_and_is_compared_with_a_warning(folder, tmp_path):
    done = vaxjax(
        "fit", folder / "decay.toml", "--set", "fit.draws=20", "--out", tmp_path / "short", "--json", status=3
    )
    assert "Raise `draws`" in " ".join(json.loads(done.stdout)["problems"])
    done = vaxjax("compare", folder / "fit", tmp_path / "short", "--out", tmp_path / "both")
    assert "is not clearly ahead" in done.stdout
    assert "short is not to be trusted" in done.stderr


def test_two_runs_on_one_posterior_give_paired_differences(folder, tmp_path):
    for scale in (1, 0.5):
        vaxjax(
            "run",
            folder / "decay.toml",
            "--posterior",
            folder / "fit",
            "--set",
            f"scale={scale}",
            "--out",
            tmp_path / str(scale),
        )
    done = vaxjax("compare", tmp_path / "1", tmp_path / "0.5", "--out", tmp_path / "both", "--json")
    draws = pd.read_csv(folder / "fit/posterior.csv")
    expected = draws["people"] * (np.exp(-70 * draws["rate"]) - np.exp(-35 * draws["rate"]))
    assert json.loads(done.stdout)["comparison"][0]["difference"] == pytest.approx(expected.mean(), rel=1e-6)


def test_an_interrupted_fit_goes_beside_a_finished_one(folder, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    kept = Path(shutil.copytree(folder / "fit", tmp_path / "fit"))
    monkeypatch.setattr(Sampler, "warm_up", interrupt)
    vaxjax("fit", folder / "decay.toml", "--out", kept, status=130)
    assert vx.load_result(kept).trusted
    partial = vx.load_result(tmp_path / "fit-interrupted")
    assert not partial.trusted
    assert partial.tables["posterior"]["rate"].item() == pytest.approx(0.03, rel=0.02)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["critical_care"], "There are no data to fit"),
        (["critical_care", "--data", "absent.csv"], "absent.csv"),
        (["critical_care", "--method", "nut"], "Did you mean `nuts`"),
    ],
)
def test_bad_input_exits_with_2(words, message, tmp_path):
    assert message in vaxjax("fit", *words, "--out", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()
