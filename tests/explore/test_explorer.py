"""The answers, without a browser."""

import base64
import json
import math
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax._explore.explorer import Explorer
from vaxjax._explore.questions import Map, Saving, Slopes, Target, View
from vaxjax._explore.ranges import slider_range
from vaxjax._model.parameter import Spec
from vaxjax.cli._main import app


@pytest.fixture(scope="module")
def explorer(folder):
    return Explorer(vx.load_scenario(f"{folder / 'villages.py'}:Villages"))


@pytest.fixture(scope="module")
def fit(explorer):
    weekly = np.diff(vx.simulate(explorer.scenario.model)["infections"][:57:7]).round()
    data = pd.DataFrame({"day": np.arange(0, 56, 7), "infections": weekly})
    given = {"observe": "infections", "priors": {"r0": "uniform(1.8, 2.2)"}, "read": {"cumulative": False}}
    return vx.fit(explorer.scenario.model, data, **given, method="prior", draws=40)


@pytest.fixture(scope="module")
def fitted(explorer, fit, folder):
    with pytest.warns(vx.VaxjaxWarning, match="cannot be replayed"):
        vx.save_result(fit, folder / "fit")
    return Explorer(explorer.scenario.replace({"posterior": folder / "fit"}))


def numbers(packed):
    return np.frombuffer(base64.b64decode(packed), "<f4")


def named(items):
    return {item["name"]: item for item in items}


def test_the_influential_come_first_and_free_text_is_fixed(explorer):
    order = explorer.about()["order"]
    assert order[0] == "r0" and order[-3:] == ["season", "idle", "table"]
    assert named(explorer.view(View())["controls"])["table"]["kind"] == "fixed"


def test_curves_by_label_are_those_of_the_run(explorer):
    run = vx.simulate(explorer.scenario.model.replace(r0=3.0))
    panels = named(explorer.view(View(parameters={"r0": 3.0}, by="place"))["panels"])
    drawn = np.stack([numbers(line["values"]) for line in panels["infections"]["lines"]], axis=1)
    np.testing.assert_allclose(drawn, np.diff(run.by("infections", "place"), axis=0), rtol=1e-6)
    np.testing.assert_allclose(numbers(panels["rt"]["lines"][0]["values"]), run["rt"], rtol=1e-6)


def test_rt_on_fewer_days_is_marked_as_rough_and_then_completed(explorer, monkeypatch):
    monkeypatch.setattr("vaxjax._explore.curves._RT_DAYS_IF_SMALL", 50)
    rt = np.asarray(vx.simulate(explorer.scenario.model)["rt"])
    for rough, count in [(True, 50), (False, 121)]:
        answer = explorer.view(View(curves=["rt"], rough=rough))
        days = numbers(answer["panels"][0]["days"]).astype(int)
        assert answer["rough"] == rough and len(days) == count
        np.testing.assert_allclose(numbers(answer["panels"][0]["lines"][0]["values"]), rt[days], rtol=1e-6)


def test_slopes_match_differences_even_from_zero(explorer):
    model, rows = explorer.scenario.model, named(explorer.slopes(Slopes(outcome="infections"))["rows"])
    for name in ("r0", "uptake", "distancing"):
        moved = vx.simulate(model.replace(**{name: getattr(model, name) + 1e-6})).outcomes["infections"]
        slope = (moved - vx.simulate(model).outcomes["infections"]) / 1e-6
        assert rows[name]["change"] == pytest.approx(float(slope) * rows[name]["rise"], rel=2e-3)


def test_a_map_and_a_target_say_that_they_replace_a_schedule(explorer):
    state = {"parameters": {"distancing": {"days": [0, 30], "values": [0, 0.5]}}, "outcome": "starting_r"}
    x, y = {"name": "r0", "low": 0, "high": 4}, {"name": "distancing", "low": 0, "high": 1}
    found = explorer.map(Map(**state, x=x, y=y))
    np.testing.assert_allclose(found["values"], np.outer(1 - np.array(found["y"]), found["x"]).ravel())
    with pytest.warns(vx.VaxjaxWarning, match="no root"):
        missed = explorer.target(Target(**state, over=y, equals=9))
    assert missed["value"] is None and missed["ends"] == [2, 0]
    assert all("in place of its schedule" in it["notes"][0] for it in (found, missed))


@pytest.mark.parametrize("as_folder", [False, True])
def test_the_command_line_replays_what_is_saved(explorer, tmp_path, monkeypatch, as_folder):
    monkeypatch.chdir(tmp_path)
    state = {"parameters": {"r0": 2.6, "uptake": [0.1, 0.5, 0.3]}}
    saved, again = (explorer.save(Saving(**state, folder=it)) for it in (as_folder, False))
    assert again["path"].endswith("-2.toml")
    done = CliRunner().invoke(app, [*shlex.split(saved["command"])[1:], "--json"])
    shown = {it["name"]: it["value"] for it in explorer.view(View(**state))["outcomes"]}
    assert json.loads(done.stdout)["outcomes"] == shown


def test_a_policy_opens_in_place(explorer, folder):
    scenario = explorer.scenario.replace({"parameters.distancing": vx.Schedule([0, 25], [0, 0.5])})
    vx.save_result(vx.simulate(scenario.model), folder / "plan")
    opened = Explorer(vx.load_scenario(folder / "plan"))
    answer = opened.view(View())
    assert opened.about()["order"][0] == "distancing"
    assert named(answer["controls"])["distancing"]["value"] == {"days": [0, 25], "values": [0, 0.5]}
    assert numbers(named(answer["panels"])["distancing schedule"]["lines"][0]["values"])[
        [24, 25]
    ].tolist() == [0, 0.5]


def test_a_posterior_gives_the_bands_of_its_projection_and_its_data(fitted, fit):
    state = {"parameters": {"distancing": 0.1}}
    projection = vx.project(fit.model.replace(distancing=0.1), fit)
    answer = fitted.view(View(**state, running_totals=True))
    total = named(answer["outcomes"])["infections"]
    assert total["value"] == pytest.approx(projection.outcomes["infections"], rel=1e-4)
    assert total["high"] == pytest.approx(projection.quantiles["infections"]["q95"], rel=1e-4)
    band = numbers(named(answer["panels"])["infections"]["lines"][0]["low"])
    np.testing.assert_allclose(band, projection.totals["infections"].sel(statistic="q05"), rtol=1e-4)

    rough = fitted.view(View(**state, rough=True))
    assert rough["rough"] and rough["draws"] < answer["draws"] == len(fit.posterior)
    panels = named(rough["panels"])
    np.testing.assert_allclose(
        7 * numbers(panels["infections"]["data"]["observed"]), fit.fitted["observed"], 1e-6
    )
    rt = panels["rt"]["lines"][0]
    assert 1.8 * 0.72 * 0.99 < numbers(rt["low"])[0] < numbers(rt["high"])[0] < 2.2 * 0.72
    with pytest.raises(vx.InputError, match="`r0` was fitted"):
        fitted.view(View(parameters={"r0": 3.0}))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    low=st.sampled_from([-math.inf, -5.0, 0.0, 1.0]),
    width=st.sampled_from([1.0, 56.0, math.inf]),
    place=st.sampled_from([0, 1e-9, 1e-3, 0.03, 0.5, 0.9]),
    size=st.floats(1e-6, 1e9),
    unit=st.sampled_from(["", "day", "1/day", "doses/day"]),
)
def test_a_slider_holds_its_value_and_only_values_that_are_allowed(low, width, place, size, unit):
    high = low + width if math.isfinite(low) else width
    value = low + place * min(width, size) if math.isfinite(low) else min(high, 1) - place * size
    spec = Spec(
        low=low if math.isfinite(low) else None, high=high if math.isfinite(high) else None, unit=unit
    )
    found = slider_range(spec, value, 1e6)
    assert found.low <= value <= found.high and found.low < found.high
    assert spec.allows(found.low) and spec.allows(found.high)


def test_notebooks_show_a_model_a_run_and_a_fit(explorer, fit):
    model = explorer.scenario.model.replace(uptake={"north": 0.6})
    run, projection = vx.simulate(model), vx.project(fit.model, fit)
    assert model.to_pandas().loc["uptake[north]", "value"] == 0.6
    assert {"S", "I", "R"} <= {text.get_text() for text in model.plot().axes[0].texts}
    np.testing.assert_allclose(run.to_pandas()["I"], run["I"])
    np.testing.assert_allclose(
        run.to_pandas("place")["I"].xs("north", level="place"), run.by("I", "place")[:, 0]
    )
    with pytest.raises(vx.InputError, match="Unknown axis `age`"):
        run.to_pandas("age")
    np.testing.assert_array_equal(fit.to_pandas()["r0"], fit["r0"].ravel())
    assert projection.to_pandas()["infections"].mean() == pytest.approx(projection.outcomes["infections"])
    for thing, text in [
        (model, "&lt;script&gt;nothing"),
        (model, "3 values, from 0.2 to 0.6"),
        (run, f">{run.outcomes['infections']:,.0f}<"),
        (fit, f">{np.median(fit['r0']):.4g}<"),
        (projection, "&lt;i&gt;grows"),
    ]:
        view = thing._repr_html_()
        assert text in view and "<script" not in view and "<img src=x" not in view
