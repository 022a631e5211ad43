import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax.cli._main import app
from vaxjax.data import write_region
from vaxjax.report._stories.by_kind import story_of

FORMULAS = "sweep models.py:Formulas --out out"
TOWNS = """
import vaxjax as vx

class Towns(vx.AbstractModel):
    region: vx.Region = vx.region_parameter("example")

    def initial(self):
        return {"I": self.region.population, "R": 0 * self.region.population}

    def flows(self, t, y):
        return [vx.Flow("I", "R", 0.1)]

    @vx.outcome
    def people(self):
        return self.region.population.sum()
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VAXJAX_TRACEBACK", raising=False)
    shutil.copy(Path(__file__).parents[1] / "sweep" / "models.py", tmp_path)


def vaxjax(command, status=0):
    done = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def replays(folder="out", table="sweep.csv"):
    vaxjax(f"sweep {folder}/scenario.toml --out again")
    return Path(folder, table).read_text() == Path("again", table).read_text()


def titles(folder="out"):
    return [plot.title for plot in story_of(vx.load_result(folder)).plots]


def test_a_grid_gives_a_table_a_summary_and_maps_and_replays():
    grid = "--vary a=0:1:11 --vary b=0.1:10:9:log --vary doubled=true,false"
    summary = json.loads(vaxjax(f"{FORMULAS} {grid} --outcome product --outcome side --json").stdout)
    rows = pd.read_csv("out/sweep.csv")
    assert list(rows) == ["a", "b", "doubled", "product", "side", "status"] and len(rows) == 198
    np.testing.assert_allclose(rows["product"], 3 * rows["a"] * rows["b"] ** 2 * (1 + rows["doubled"]))
    assert summary["diagnostics"]["points_ok"] == 198 and summary["diagnostics"]["device"] == "cpu"
    assert summary["ranges"]["product"]["highest"] == pytest.approx(600)
    assert (summary["parameters"]["a"], summary["parameters"]["c"]) == ("varied", "follows what is varied")
    assert vx.load_result("out").data["sweep"]["product"].sel(a=0.3, b=10, doubled=False) == pytest.approx(90)
    assert titles()[:2] == ["product, at doubled = true", "product, at doubled = false"]
    assert replays()


def test_flagged_points_are_counted_left_out_and_give_status_3():
    done = vaxjax("sweep models.py:Decay --vary start=0.5,1.5 --trajectory all --out out", status=3)
    assert "1 of 2 points" in done.stderr
    result = vx.load_result("out")
    assert list(result.tables["sweep"]["status"]) == ["ok", "invalid"]
    assert result.outcomes["ill"] == pytest.approx(0.5 / np.e, rel=1e-4)
    assert titles() == ["ill", "I by day", "R by day"]
    assert not list(Path().glob(".*chunks"))


def test_a_scenario_samples_ranges():
    table = '[sweep]\noutcome = "product"\nsamples = 20\nsampling = "latin_hypercube"\n'
    Path("mine.toml").write_text(f'model = "models.py:Formulas"\n{table}vary = {{ a = "0:2", b = [1, 2] }}\n')
    vaxjax("sweep mine.toml --seed 4 --out out")
    rows = pd.read_csv("out/sweep.csv")
    assert sorted((10 * rows["a"][rows["b"] == 2]).astype(int)) == list(range(20))
    assert replays()


def test_a_table_of_points_and_varied_regions_are_kept_with_the_result():
    Path("towns.py").write_text(TOWNS)
    write_region(vx.load_region("example"), "town")
    Path("points.csv").write_text("region,Remarks\nexample,made up\ntown,ours\n")
    for varied in ("--vary region=example,./town", "--points points.csv"):
        shutil.copytree("town", "kept")
        vaxjax(f"sweep towns.py {varied} --out out")
        shutil.rmtree("town")
        assert list(pd.read_csv("out/sweep.csv")["region"]) == ["example", "town"]
        if "--vary" in varied:
            assert replays()
        else:
            assert "`region`" in vx.load_result("out").summary["provenance"]["not_replayable"][0]
        shutil.move("kept", "town")


def test_a_threshold_without_a_root_is_reported_and_is_no_failure():
    done = vaxjax(f"{FORMULAS} --threshold a=0:4 --target square=0 --vary b=4,9,25 --gradient b")
    assert "no root in range" in done.stderr and "goes from 2 to 3" in done.stdout
    rows = pd.read_csv("out/sweep.csv")
    np.testing.assert_allclose(rows[["a", "d_a_d_b"]].T, [[2, 3, np.nan], [1 / 4, 1 / 6, np.nan]])
    assert list(rows["status"]) == ["ok", "ok", "no_root"]


def test_sensitivities():
    done = vaxjax(f"{FORMULAS} --sensitivity elasticities --outcome product")
    assert "most sensitive to `b`: a rise of 1% raises it by about 2%" in done.stdout
    assert titles() == ["What moves product"]
    done = vaxjax(f"{FORMULAS} --sensitivity sobol --vary a=0:0.1 --vary b=0:1 --samples 64 --outcome square")
    assert "`b` matters most" in done.stdout and len(pd.read_csv("out/sweep.csv")) == 256


def test_results_from_python_are_saved_and_replay():
    model = vx.load_scenario("models.py:Formulas").model
    made = {
        "sweep.csv": vx.sweep(model, {"a": [1, 2, 3], "b": [1, 2]}, ["product"]).sel(b=2),
        "sensitivity.csv": vx.elasticities(model, "product"),
    }
    for table, dataset in made.items():
        vx.save_result(dataset, "out")
        assert replays(table=table)
    vx.save_result(vx.threshold(model, "a", "square", 0, between=(0, 4)), "out")
    assert replays()
    with pytest.warns(vx.VaxjaxWarning, match="cannot be replayed"):
        vx.save_result(
            vx.sweep(model, points={"a": [1, 3]}, outcomes=["side"], posterior={"b": [1, 2]}), "out"
        )
    assert list(pd.read_csv("out/sweep.csv")["side"]) == ["below", "below", "above", "above"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "nothing to vary"),
        ("--vary a", "NAME=START:STOP:COUNT"),
        ("--vary a=0:1", "has no count"),
        ("--vary a=0:1:0.1", "not a step"),
        ("--vary a=0,5:1,5:3", "decimal mark"),
        ("--vary a=0:1:3:log", "above 0"),
        ("--vary a=1,,2", "missing"),
        ("--vary a=1,x", "must be a number"),
        ("--vary a=0:5:3", "at most 4"),
        ("--vary a=1,2 --vary a=3", "varied twice"),
        ("--vary doubled=0:1:2", "not a number"),
        ("--vary a=0:1:1e12", "1,000,000,000,000 points"),
        ("--vary a=0:1:1e5 --vary b=0:1:1e5", "(100,000 x 100,000)"),
        ("--vary a=1,2 --samples 8", "needs ranges"),
        ("--vary a=1,2 --device tpu:x", "must be auto"),
        ("--vary a=1,2 --set sweep.scheduler=here", "Use `--scheduler`"),
        ("--points absent.csv", "absent.csv"),
        ("--threshold a", "go together"),
        ("--threshold a --target square=x", "one number"),
        ("--threshold a --target square=0 --outcome side", "no use with `threshold`"),
        ("--sensitivity sobol --vary a=1,2", "need a range"),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(flags, message):
    assert message in vaxjax(f"{FORMULAS} {flags}", status=2).stderr
    assert [path.name for path in Path().iterdir()] == ["models.py"]
