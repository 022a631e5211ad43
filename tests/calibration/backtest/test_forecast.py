"""Whole forecasts. Those of `weekly_deaths` share their compiled programs."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax._calibration.backtest.tasks import AbstractTask
from vaxjax.cli._main import app

SATURDAYS = pd.date_range("2021-01-02", periods=22, freq="7D").strftime("%Y-%m-%d")
ORIGINS = f"{SATURDAYS[13]}:{SATURDAYS[16]}"


def wave(population, seed):
    """Cases, and deaths two weeks later. No compartments made them."""
    random, weeks = np.random.default_rng(seed), np.arange(-2, 22)
    cases = 1e-3 * population * np.exp(np.sin(weeks / 4 + seed))
    counts = {"cases": random.poisson(cases[2:]), "deaths": random.poisson(0.02 * cases[:-2])}
    return pd.DataFrame({"week_ending": SATURDAYS, "population": population} | counts)


@pytest.fixture(scope="module")
def data():
    large, rough, tiny = wave(3e7, 1), wave(1e7, 2), wave(2e4, 3)
    rough.loc[[9, 10, 11, 18], "deaths"] = [0, 5 * rough["deaths"][10], -30, -4]
    places = {"large": large, "NA": rough.drop(index=8), "tiny": tiny}
    return pd.concat([table.assign(location=name) for name, table in places.items()], ignore_index=True)


@pytest.fixture(scope="module")
def made(data):
    return vx.forecast("weekly_deaths", data, by="location", origins=ORIGINS)


def test_forecasts_beat_the_baseline_through_backlogs_gaps_and_negative_weeks(made, data):
    assert list(made.forecasts) == [
        *("reference_date", "target", "horizon", "target_end_date", "location"),
        *("output_type", "output_type_id", "value"),
    ]
    quantiles = made.forecasts["value"].to_numpy().reshape(3 * 4 * 4, 23)
    assert (np.diff(quantiles) >= 0).all() and (quantiles >= 0).all()
    truth = made.scores.merge(data.rename(columns={"week_ending": "target_end_date"}))["deaths"].to_numpy()
    np.testing.assert_array_equal(made.scores["observed"], truth)
    # The score as Bracher and others define it, from intervals.
    alphas, low, high = (
        2 * made.forecasts["output_type_id"].to_numpy()[:11, None],
        quantiles.T[:11],
        quantiles.T[:11:-1],
    )
    intervals = high - low + 2 / alphas * (np.maximum(low - truth, 0) + np.maximum(truth - high, 0))
    expected = (abs(truth - quantiles[:, 11]) / 2 + (alphas / 2 * intervals).sum(axis=0)) / 11.5
    np.testing.assert_allclose(made.scores["wis"], expected)
    assert made.outcomes["relative_wis"] < 0.85 < made.outcomes["coverage_90"]
    assert not made.problems


def test_later_data_and_other_places_cannot_change_a_forecast(made, data):
    origin = SATURDAYS[14]
    before = made.forecasts.query("location == 'NA' and reference_date == @origin").reset_index(drop=True)
    changed = data.copy()
    changed.loc[changed["week_ending"] > origin, ["deaths", "cases"]] *= -7
    changed.loc[changed["location"] != "NA", "deaths"] *= 3
    for table in (changed[::-1], data.query("location == 'NA' and week_ending <= @origin")):
        after = vx.forecast("weekly_deaths", table, by="location", origins=origin).forecasts
        pd.testing.assert_frame_equal(
            after.query("location == 'NA'").reset_index(drop=True), before, check_exact=True
        )


def test_a_stopped_command_resumes_and_flags_a_bad_place(made, data, tmp_path, monkeypatch):
    bad = wave(1e6, 4).assign(location="bad", deaths="some")
    pd.concat([data, bad]).to_csv(tmp_path / "data.csv", index=False)
    words = f"forecast weekly_deaths --data data.csv --by location --origins {ORIGINS} --out out".split()
    fit, calls, stops_at = AbstractTask.__call__, [], [8]

    def counted(task, problem, seed):
        calls.append(seed)
        if len(calls) in stops_at:
            raise KeyboardInterrupt
        return fit(task, problem, seed)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(AbstractTask, "__call__", counted)
    assert "resumes from them" in CliRunner().invoke(app, words).output
    calls.clear(), stops_at.clear()
    done = CliRunner().invoke(app, words)
    assert done.exit_code == 3 and "4 of 16 forecasts are missing" in done.output
    assert 0 < len(calls) < 12
    result = vx.load_result("out")
    np.testing.assert_array_equal(result.tables["forecasts"]["value"], made.forecasts["value"])
    assert set(result.tables["fits"].query("location == 'bad'")["status"]) == {"unreadable"}
    assert "by place and horizon" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert len(result.plot().axes) == 5
    assert vx.load_scenario("out").table("forecasts").origins == ORIGINS
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "out"]


TAP = {"observe": "arrivals", "priors": {"daily": "uniform(1, 1000)"}, "likelihood": "poisson"}


class Tap(vx.AbstractModel):
    step_days = 64.0
    daily: vx.Scalar = vx.parameter(5.0, above=0)

    def initial(self):
        return {"A": 100.0}

    def flows(self, t, y):
        return [vx.Inflow("A", self.daily, count="arrivals")]


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_quantiles_are_those_of_the_exact_predictive_distribution(method):
    counts = np.random.default_rng(0).poisson(20, 10)
    made = vx.forecast(Tap(), {"day": np.arange(10), "arrivals": counts}, weeks=1, method=method, **TAP)
    exact = scipy.stats.nbinom(1 + counts.sum(), 10 / 17)
    table = made.forecasts
    np.testing.assert_allclose(table["value"], exact.ppf(table["output_type_id"]), atol=0.2 * exact.std())
    assert set(zip(table["reference_date"], table["target_end_date"], strict=True)) == {(9, 16)}
    assert made.scores.empty and list(made.fits["status"]) == ["converged"]


class Taps(Tap):
    daily: vx.Scalar = vx.parameter(5.0, above=0, by="place")

    def axes(self):
        return {"place": ("north", "south")}

    def initial(self):
        return {"A": np.full(2, 100.0)}


def arrivals(column, rates):
    random = np.random.default_rng(0)
    return pd.concat(
        pd.DataFrame({"day": np.arange(42), column: label, "arrivals": random.poisson(rate, 42)})
        for label, rate in rates.items()
    )


def test_each_label_of_an_axis_has_its_own_forecast():
    data = arrivals("place", {"north": 20, "south": 200})
    made = vx.forecast(Taps(), data, weeks=1, **TAP).forecasts
    for place, total in data.groupby("place")["arrivals"].sum().items():
        exact, own = scipy.stats.nbinom(1 + total, 42 / 49), made[made["place"] == place]
        np.testing.assert_allclose(own["value"], exact.ppf(own["output_type_id"]), atol=0.25 * exact.std())


def test_a_learnt_step_widens_the_forecast_of_a_restless_series():
    data = arrivals(
        "town", {"calm": 200, "restless": np.repeat(200 * 1.5 ** np.array([0, 1, 0, -1, 0, 1]), 7)}
    )
    drift = {"daily": {"every_days": 7, "step": "lognormal(-2.5, 1.5)"}}
    made = vx.forecast(Tap(), data, by="town", weeks=2, drift=drift, **TAP).forecasts
    bands = made.query("horizon == 2").pivot(index="location", columns="output_type_id", values="value")
    widths = np.log(bands[0.95] / bands[0.05])
    assert widths["restless"] > 3 * widths["calm"]
