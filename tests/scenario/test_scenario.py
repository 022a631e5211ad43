import datetime
import pickle
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxjax as vx
from vaxjax._results.inputs import archive
from vaxjax.data import write_region
from vaxjax.scenario._document import built_in_scenarios, parse_change
from vaxjax.scenario._table import InputFile, Reading, Table, validated

SIR = Path(__file__).with_name("sir.py")
CARE = 'model = "critical_care"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, *changes, encoding="utf-8"):
        (tmp_path / "mine.toml").write_text(text, encoding)
        return vx.load_scenario(tmp_path / "mine.toml", dict(map(parse_change, changes)))

    return load


def unpacked(scenario, folder):
    for name, content in archive(scenario).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return vx.load_scenario(folder / "scenario.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_gives_its_model_and_settings(load, encoding):
    text = 'title = "São Paulo"\ndays = 90\n[parameters]\npopulation = 3_200_000\n'
    scenario = load(CARE + text + "adherence = { days = [0, 30], values = [0, 0.5] }", encoding=encoding)
    assert (scenario.days, scenario.settings.title, scenario.model.population) == (90, "São Paulo", 3.2e6)
    assert [scenario.model.adherence(day) for day in (29.0, 30.0)] == [0, 0.5]


def test_text_in_another_code_page_is_warned_of(load):
    with pytest.warns(vx.VaxjaxWarning, match="Save it as UTF-8"):
        assert load(CARE + 'title = "Москва"\ndays = 9', encoding="cp1251").days == 9


def test_a_model_id_gives_its_defaults():
    scenario = vx.load_scenario("critical_care")
    assert scenario.model.values() == vx.models.CriticalCare().values()
    assert scenario.days == scenario.model.default_days()


def test_each_built_in_scenario_loads_offline_with_a_title():
    for name, path in built_in_scenarios().items():
        model = vx.models.BUILT_IN.get(tomllib.loads(path.read_text("utf-8"))["model"])
        has_region = model is not None and "region" in model.__annotations__
        assert vx.load_scenario(name, {"region": "example"} if has_region else {}).settings.title


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("days = 3", "mine.toml, `model`: This key is needed"),
        ('model = "critical_car"', "Did you mean `critical_care`"),
        (CARE + "dayz = 3", "mine.toml: Unknown key `dayz`. Did you mean `days`"),
        (CARE + "days = 0", "`days`: It must be greater than or equal to 1, but is 0"),
        (CARE + "days = 1.5", "`days`: It must be a whole number, but is 1.5"),
        (CARE + "days = true", "`days`: It must be a number without quotes, but is true"),
        (CARE + 'days = "1.000"', "`days`: It must be a"),
        (CARE + "tolerance = nan", "`tolerance`: It must be a finite number"),
        (CARE + "adherence = 0.5", "Put it under a line `[parameters]`"),
        (CARE + "[parameters]\ndays = 5", "belongs above the line `[parameters]`"),
        (CARE + "[parameters]\nadherance = 0.5", "Did you mean `adherence`"),
        (CARE + "[parameters]\nadherence = 50", "mine.toml: `adherence` must be at least 0 and at most 1"),
        (CARE + "[parameters]\nadherence = 0,5", "line 3"),
        (CARE + "[parameters]\nadherence = 50%", "as a fraction"),
        (CARE + "[parameters]\nadherence = { day = [0], values = [1] }", "Did you mean `days`"),
        (CARE + "[parameters]\nadherence = { days = [0, 1], values = [0, true] }", "a number, but is true"),
        ("model = “critical_care”", "straight quotes"),
        ("model = critical_care", "double quotes"),
        ('model = "absent.py:SIR"', "There is no file"),
        ('model = "two_strain"\nparameters.region = "./absent"', "`parameters.region`: There is no folder"),
    ],
)
def test_a_mistake_is_named_with_its_fix(load, text, message):
    with pytest.raises(vx.InputError) as caught:
        load(text)
    assert message in str(caught.value)


def test_set_takes_every_kind_of_value(load):
    shares = list(range(16))
    changes = (
        "r0=.5",
        "npis=False",
        "behaviour=Dynamic_All",
        f"dose_shares={shares}",
        "days=20",
        "region=example",
    )
    schedule = "restriction={dates=[2020-10-05, 2020-10-15], values=[0, 1]}"
    scenario = load('model = "two_strain"', *changes, schedule, "restriction.linear=true")
    model = scenario.model
    assert (model.r0, model.npis, model.behaviour, scenario.days) == (0.5, False, "dynamic_all", 20)
    assert model.dose_shares.tolist() == shares
    assert model.restriction(5.0) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("adherence", "NAME=VALUE"),
        ("adherance=1", "Did you mean `adherence`"),
        ("population=1,000", "3200000"),
        ("adherence={days=[0]", "not valid TOML"),
    ],
)
def test_a_bad_set_is_named(load, change, message):
    with pytest.raises(vx.InputError, match=message):
        load(CARE, change)


def test_a_scenario_carries_its_region_as_it_was_read(load, tmp_path):
    write_region(vx.load_region("example"), tmp_path / "london")
    scenario = load('model = "two_strain"\nparameters.region = { name = "london", ages = ["0-49", "50+"] }')
    shutil.rmtree(tmp_path / "london")
    again = unpacked(scenario, tmp_path / "elsewhere")
    assert again.model.ages == ("0-49", "50+")
    np.testing.assert_array_equal(again.model.region.contacts, scenario.model.region.contacts)
    assert archive(again) == archive(scenario)


def test_a_path_on_the_command_line_starts_from_the_working_folder(load, tmp_path, monkeypatch):
    write_region(vx.load_region("example"), tmp_path / "work" / "mine")
    monkeypatch.chdir(tmp_path / "work")
    assert load('model = "two_strain"', "region=mine").model.region.name == str(tmp_path / "work" / "mine")
    with pytest.raises(vx.InputError, match="Paths start from the scenario's folder"):
        load('model = "two_strain"\nparameters.region = "mine"')


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.dictionaries(st.floats(-50, 500), st.floats(0, 1), min_size=1, max_size=5), st.booleans())
def test_a_schedule_is_written_back_exactly(tmp_path_factory, knots, linear):
    days, values = zip(*sorted(knots.items()), strict=True)
    schedule = vx.Schedule(days, values, linear, earlier=0.25)
    scenario = vx.load_scenario("critical_care").replace({"parameters.adherence": schedule})
    again = unpacked(scenario, tmp_path_factory.mktemp("result")).model.adherence
    assert (tuple(again.days), tuple(again.values), again.linear, again.earlier) == (
        days,
        values,
        linear,
        0.25,
    )


def test_a_tools_table_resolves_files_and_names_nested_mistakes(tmp_path):
    class Inner(Table):
        bounds: tuple[float, float] | None = None

    class Tool(Table):
        data: InputFile | None = None
        read: Reading = None
        controls: dict[str, Inner] | None = None

    table = validated(Tool, {"data": "a.csv", "read": {"since": "2021-01-04"}}, "tool", "s.toml", tmp_path)
    expected = {"data": tmp_path / "a.csv", "read": {"since": datetime.date(2021, 1, 4)}}
    assert table.model_dump(exclude_unset=True) == expected
    for wrong, message in (
        ({"bound": 1}, r"x`: Unknown key.*`bounds`"),
        ({"bounds": [0, "a"]}, r"x.bounds\[1\]"),
    ):
        with pytest.raises(vx.InputError, match=f"s.toml, `tool.controls.{message}"):
            validated(Tool, {"controls": {"x": wrong}}, "tool", "s.toml", tmp_path)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ndef f(:\n", "line 2: SyntaxError"),
        ("x = 1\n\ny = z\n", "line 3: NameError"),
        ("raise SystemExit(0)", "line 1: SystemExit"),
        ("x = 1", "defines no model"),
        (SIR.read_text().replace("class SIR", "class SIRS"), "Did you mean `SIRS`"),
    ],
)
def test_a_mistake_in_a_model_file_names_its_line(load, tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(vx.InputError, match=message):
        load('model = "mine.py:SIR"')


def test_a_users_model_reaches_a_process_without_its_file(load, tmp_path):
    cloudpickle = pytest.importorskip("cloudpickle")
    shutil.copy(SIR, tmp_path)
    model = load('model = "sir.py:SIR"', "r0=4", "mixing=none").model
    (tmp_path / "sir.py").unlink()
    script = (
        "import pickle, sys, jax\n"
        "for sent in pickle.load(sys.stdin.buffer):\n"
        "    model = jax.tree.map(lambda leaf: 2 * leaf, pickle.loads(sent))\n"
        "    print(model.r0, model.mixing)"
    )
    sent = pickle.dumps([pickle.dumps(model), cloudpickle.dumps(model)])
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True, check=True)
    assert done.stdout.split() == [b"8.0", b"none"] * 2
