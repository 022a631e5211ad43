from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import vaxjax as vx
from tests.places import PLACES, Places
from vaxjax.cli._main import app

MODEL, DAYS = Places(risk=[0.35, 0.4, 0.45, 0.5]), 20
SOURCE = f"{Path(__file__).parents[1] / 'places.py'}:Places"


def infections(model=MODEL, **changes):
    return float(vx.simulate(model.replace(**changes), DAYS, outcomes=["infections"]).outcomes["infections"])


def swept(model, vary, **options):
    return vx.sweep(model, vary, ["infections"], days=DAYS, **options)


def test_values_keep_the_order_of_their_axes():
    class Square(Places):
        risk: vx.Scalar = 0.4
        edge: vx.Scalar = vx.parameter(1.0, by=("strain", "age"))

        def axes(self):
            return {"age": ("young", "old"), "strain": ("old", "new")}

    assert Square(edge=[[1, 2], [3, 4]]).values()["edge"].tolist() == [[1, 2], [3, 4]]


def test_a_grid_and_its_gradients():
    vary = {"risk[a/b]": [0.2, 0.6], "edge[new, north]": [1.5]}
    found = swept(MODEL, vary, gradients=["risk", *(f"risk[{it}]" for it in PLACES)]).isel(
        {"edge[new, north]": 0}
    )
    expected = [infections(**{"risk[a/b]": it, "edge[new, north]": 1.5}) for it in (0.2, 0.6, 0.599, 0.601)]
    np.testing.assert_allclose(found["infections"], expected[:2], rtol=2e-4)
    slope = (expected[3] - expected[2]) / 0.002
    assert found["d_infections_d_risk[a/b]"][1] == pytest.approx(slope, rel=2e-3)
    parts = sum(found[f"d_infections_d_risk[{it}]"] for it in PLACES)
    np.testing.assert_allclose(found["d_infections_d_risk"], parts, rtol=1e-8)


def test_a_sample_leaves_the_schedule_of_other_labels():
    model = Places(risk=vx.Schedule([0, 10], [0.5, 0.2]))
    points = vx.sample({"risk[7]": (0.1, 0.6)}, 2)
    expected = [infections(model, **{"risk[7]": it}) for it in points["risk[7]"]]
    np.testing.assert_allclose(swept(model, points)["infections"], expected, rtol=2e-4)


def test_a_threshold():
    level = infections(**{"risk[north]": 0.52})
    found = vx.threshold(MODEL, "risk[north]", "infections", level, between=(0.1, 0.9), days=DAYS)
    assert found["risk[north]"].item() == pytest.approx(0.52, rel=1e-3)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"risk[nort]": [1]}, {}, "label `nort`"),
        ({"supply[north]": [1]}, {}, "`supply` has no labels"),
        ({"risk[north]": [-1]}, {}, "at least 0"),
        ({"edge[new]": [1], "edge[north]": [2]}, {}, "would set the same label"),
        ({"risk[north]": [1]}, {"posterior": {"risk": np.ones((2, 4))}}, "was fitted"),
    ],
)
def test_mistakes_are_named(vary, options, message):
    with pytest.raises(vx.InputError, match=message):
        swept(MODEL, vary, **options)


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return vx.load_result(words[-1])


def test_flags_files_and_replay(tmp_path):
    flags = ["--vary", "risk.a/b=0.2,0.6", "--vary", "edge[new, St. Ives]=1:2:2", "--outcome", "infections"]
    first = command("sweep", SOURCE, *flags, "--days", DAYS, "--out", tmp_path / "one")
    table = first.tables["sweep"]
    changes = {"risk[a/b]": 0.6, "edge[new, St. Ives]": 2}
    assert table.iloc[-1][list(changes)].to_dict() == changes
    assert table["infections"].iloc[-1] == pytest.approx(infections(Places(), **changes), rel=2e-4)
    assert first.data["sweep"]["edge[new, St. Ives]"].values.tolist() == [1, 2]
    assert command("sweep", tmp_path / "one", "--out", tmp_path / "two").tables["sweep"].equals(table)


def test_a_projection_keeps_axes(tmp_path):
    draws = {"risk[north]": [0.2, 0.4, 0.6], "risk[7]": [0.6, 0.4, 0.2]}
    model = vx.load_scenario(SOURCE).model
    made = vx.project(model, draws, DAYS, by="place")
    runs = [vx.simulate(model.replace(**{key: it[at] for key, it in draws.items()}), DAYS) for at in range(3)]
    each = np.array([run.by("I", "place") for run in runs])
    np.testing.assert_allclose(made.trajectories["I"].sel(statistic="q95"), np.quantile(each, 0.95, 0), 1e-3)
    table = vx.save_result(made, tmp_path / "made").tables["trajectory"]
    np.testing.assert_allclose(table["I_q95"], np.quantile(each.sum(axis=2), 0.95, 0), 1e-3)
    again = command("run", tmp_path / "made", "--out", tmp_path / "again")
    np.testing.assert_allclose(again.data["by_label"]["I"], made.trajectories["I"])


def test_stochastic_runs_keep_axes(tmp_path):
    result = command(
        "run", SOURCE, "--stochastic", 4, "--by", "place,strain", "--days", 5, "--out", tmp_path / "r"
    )
    mean = result.data["by_label"]["I"].sel(statistic="mean")
    assert mean.dims == ("day", "place", "strain")
    np.testing.assert_allclose(mean.sum(["place", "strain"]), result.tables["trajectory"]["I"])
    assert "by strain" in (tmp_path / "r" / "report.html").read_text()


def test_a_table_of_points_with_spaces_in_its_names(tmp_path):
    (tmp_path / "points.csv").write_text('"edge[new, St. Ives]"\n1\n2\n')
    flags = ["--points", tmp_path / "points.csv", "--outcome", "infections", "--days", DAYS]
    found = command("sweep", SOURCE, *flags, "--out", tmp_path / "out").data["sweep"]
    assert found.coords["edge[new, St. Ives]"].values.tolist() == [1, 2]
