import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax._results.inputs import archive
from vaxjax.cli._main import app
from vaxjax.scenario._document import parse_change

MODEL = f"{(Path(__file__).parents[1] / 'places.py').as_posix()}:Places"


@pytest.fixture
def load(tmp_path):
    def load(parameters, *changes):
        (tmp_path / "s.toml").write_text(f'model = "{MODEL}"\n[parameters]\n{parameters}')
        return vx.load_scenario(tmp_path / "s.toml", dict(map(parse_change, changes)))

    return load


@pytest.mark.parametrize(
    ("parameters", "changes", "risks"),
    [
        ('risk = { north = 0.1, "St. Ives" = 0.2, 7 = 0.3 }', [], [0.1, 0.2, 0.3, 0.4]),
        ("risk = [0.1, 0.2, 0.3, 0.5]", ["risk.7=0.9"], [0.1, 0.2, 0.9, 0.5]),
        ("risk = 0.2", ["risk.St. Ives=0.9", "risk[a/b]=0.1"], [0.2, 0.9, 0.2, 0.1]),
        ("risk = { north = 0.1 }", ['parameters.risk."St. Ives"=0.9'], [0.1, 0.9, 0.4, 0.4]),
        ('"risk[north]" = 0.1', ["risk[St. Ives]=0.9"], [0.1, 0.9, 0.4, 0.4]),
        ('"risk[north]" = 0.1', ["risk=0.9"], 0.9),
    ],
)
def test_one_label_leaves_the_others_as_set(load, parameters, changes, risks):
    assert load(parameters, *changes).model.risk.tolist() == risks


def test_two_axes(load):
    scenario = load("edge = { 1.1 = { north = 2 }, new = 3 }", "edge.new.7=4", "edge[1.1, a/b]=5")
    assert scenario.model.edge.tolist() == [[2, 1, 1, 5], [3, 3, 4, 3]]
    assert scenario.replace({"parameters.edge.north": 0}).model.edge.tolist() == [[0, 1, 1, 5], [0, 3, 4, 3]]


@pytest.mark.parametrize(
    "risk",
    [
        "{ north = { days = [0, 10], values = [0.4, 0.1] }, 7 = { days = [0, 20], values = [0.3, 0.2] } }",
        "{ days = [0, 10, 20], values = [[0.4, 0.4, 0.3, 0.4], [0.1, 0.4, 0.3, 0.4], [0.1, 0.4, 0.2, 0.4]] }",
    ],
)
def test_schedules_are_written_by_label_and_read_back(load, risk):
    first = load(f"risk = {risk}\nedge = {{ new = 2 }}")
    text = archive(first)["scenario.toml"].decode()
    written = tomllib.loads(text)["parameters"]
    assert written["risk"]["7"] == {"days": [0, 10, 20], "values": [0.3, 0.3, 0.2]}
    assert written["edge"]["new"]["St. Ives"] == 2
    again = first.replace({"parameters.risk": written["risk"], "parameters.edge": written["edge"]}).model
    np.testing.assert_array_equal(again.risk(15), [0.1, 0.4, 0.3, 0.4])
    np.testing.assert_array_equal(again.edge, first.model.edge)


@pytest.mark.parametrize(
    ("parameters", "changes", "message"),
    [
        ("risk = { nort = 0.1 }", [], r"s.toml, `parameters.risk`.*`nort`.*`north`"),
        ("", ["risk.west=1"], r"s.toml, `parameters.risk\[west\]`.*`west`"),
        ('risk = { north = "high" }', [], r"`parameters.risk`: At `north`: It must be a number"),
        ("risk = { north = -1 }", [], "at least 0"),
        ("", ["supply[north]=1"], "`supply` has no labels"),
    ],
)
def test_mistakes_are_named(load, parameters, changes, message):
    with pytest.raises(vx.InputError, match=message):
        load(parameters, *changes)


def test_the_models_command_shows_axes():
    shown = " ".join(CliRunner().invoke(app, ["models", MODEL]).output.split())
    assert "place 4 north, St. Ives, 7, a/b" in shown
    assert "by strain and place" in shown
