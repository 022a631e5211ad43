import dataclasses

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import vaxjax as vx
from tests.places import Places
from vaxjax._calibration.problem.setup import set_up

AXES, RISKS = Places().axes(), np.array([0.35, 0.4, 0.45, 0.5])
TRUE, PRIOR = Places(risk=RISKS), "uniform(0.2, 0.7)"


@pytest.fixture(scope="module")
def run():
    return vx.simulate(TRUE, 28)


def counts(run, *axes):
    weekly = np.diff(run.by("infections", *axes)[::7], axis=0)
    index = pd.MultiIndex.from_product([range(0, 28, 7), *map(AXES.get, axes)], names=["day", *axes])
    return pd.Series(weekly.ravel(), index, name="infections").reset_index()


def problem_of(data, model=TRUE, **given):
    given = {"observe": "infections", "priors": {"supply": "uniform(0, 200)"}, **given}
    return set_up(model, data, **{"read": {"cumulative": False}, **given})


def assert_expects_its_data(setup):
    for stream, mean in zip(setup.problem.streams, setup.problem.expected({})[0], strict=True):
        np.testing.assert_allclose(mean, stream.value, rtol=1e-3)


@pytest.mark.parametrize("axes", [("place",), ("strain", "age", "place")])
def test_rows_meet_their_own_labels(run, axes):
    data = (
        counts(run, *axes)
        .query("place != '7' and (place != 'north' or day > 0)")
        .sample(frac=1, random_state=0)
    )
    setup = problem_of(data)
    assert [len(stream.value) for stream in setup.problem.streams] == [len(data)]
    assert_expects_its_data(setup)


def test_dates_totals_other_spellings_and_a_second_series(run):
    data = counts(run, "place").query("place != 'north' or day > 0")
    totals = counts(run).assign(place="Total", ill=run["ill"][:28:7])
    data = pd.concat([data, totals]).replace({"north": "NORTH", "7": "07"}).rename(columns={"place": "town"})
    data["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(data.pop("day"), "D")
    read = {"cumulative": False, "columns": {"place": "town"}, "date_marks": "start"}
    setup = problem_of(data, observe=["infections", "ill"], read=read)
    assert [len(stream.value) for stream in setup.problem.streams] == [15, 4]
    assert any("4 observation(s) of `infections` that are totals" in note for note in setup.notes)
    assert_expects_its_data(setup)


def test_ages_that_are_not_ranges(run):
    class Named(Places):
        def axes(self):
            return AXES | {"age": ("young", "old")}

    data = counts(run, "age").replace({"0-49": "young", "50+": "old"})
    assert_expects_its_data(problem_of(data, Named(risk=RISKS)))


@pytest.mark.parametrize(
    ("priors", "sites", "drawn"),
    [
        ({"risk": PRIOR}, 1, [0, 0, 0, 0]),
        ({"risk[7]": PRIOR}, 1, [0.35, 0.4, 0, 0.5]),
        ({"risk[7]": 0.9, "risk": PRIOR}, 1, [0, 0, 0.9, 0]),
        ({"risk": {"north": PRIOR, "7": "uniform(0, 1)", "a/b": dist.Gamma(2, 4)}}, 2, [0, 0.4, 0, 0]),
        ({"risk": "truncatednormal(0.4, 0.1, 0, 1)"}, 1, [0, 0, 0, 0]),
    ],
)
def test_priors_by_label(run, priors, sites, drawn):
    problem = problem_of(counts(run, "place"), priors=priors, likelihood="poisson").problem
    zeros = {name: np.zeros(prior.shape()) for name, prior in problem.priors.items()}
    assert len(zeros) == sites
    assert problem.draw(zeros)["risk"].tolist() == drawn


def test_a_shared_value_may_drift(run):
    given = {"priors": {"risk": PRIOR}, "shared": "risk", "drift": {"risk": {"every_days": 14}}}
    problem = problem_of(counts(run, "place"), **given).problem
    days, values = problem.draw({"risk": 0.3, "risk_drift": np.ones(1)})["risk"]
    np.testing.assert_allclose([days, values], [[14, 28], [0.3, 0.3 * np.exp(0.2)]])


@pytest.mark.parametrize(
    ("change", "given", "message"),
    [
        ({"north": "nort"}, {}, "row 1, column `place`.*`nort`.*`north`"),
        ({}, {"observe": "ill"}, "give `ill` by place, but the model has one total"),
        ({}, {"priors": {"risk[west]": PRIOR}}, "label `west`"),
        ({}, {"priors": {"supply[north]": PRIOR}}, "`supply` has no labels"),
        ({}, {"priors": {"risk[7]": PRIOR}, "shared": ["risk"]}, "has priors by label"),
        (
            {},
            {"priors": {"risk": PRIOR}, "drift": {"risk": {}}},
            "`risk` is fitted by label, so it cannot drift",
        ),
        ({}, {"drift": {"risk": {}}}, "`risk` has a value for each label, so it cannot drift"),
    ],
)
def test_mistakes_are_named(run, change, given, message):
    with pytest.raises(vx.InputError, match=message):
        problem_of(counts(run, "place").replace(change).assign(ill=5.0), **given)


@pytest.fixture(scope="module")
def fit(run):
    given = {"priors": {"risk": PRIOR, "risk[north]": 0.35}, "likelihood": "poisson", "hold_out_weeks": 1}
    data, read = counts(run, "place").round(), {"cumulative": False}
    return vx.fit(Places(), data, observe="infections", read=read, method="map", starts=2, **given)


def test_a_fit_recovers_and_names_each_label(fit, tmp_path):
    np.testing.assert_allclose(fit["risk"][0, 0], RISKS, rtol=1e-3)
    assert fit["risk[a/b]"] == fit["risk"][..., 3]
    assert fit.estimates["parameter"].tolist() == ["risk[St. Ives]", "risk[7]", "risk[a/b]"]
    assert fit.outcomes["forecast_wis"] < 0.1 * fit.outcomes["baseline_wis"]
    with pytest.warns(vx.VaxjaxWarning, match="cannot be replayed"):
        vx.save_result(fit, tmp_path / "fit")
    result = vx.load_result(tmp_path / "fit")
    assert result.data["posterior"]["risk"].sel(place="7").item() == fit["risk[7]"].item()
    assert result.tables["posterior"]["risk[7]"].item() == pytest.approx(0.45, rel=1e-3)
    assert result.tables["fitted"]["place"].unique().tolist() == list(AXES["place"])
    assert result.posterior.labels == {"risk": {"place": AXES["place"]}}
    assert "by place" in (tmp_path / "fit" / "report.html").read_text()
    assert vx.compare({"one": fit, "other": result})["parameters"].tolist() == [3, 3]


def test_a_posterior_by_label_is_checked_against_the_model(fit, run):
    projection = vx.project(Places(edge={"new": {"7": 1.0001}}), fit, 28)
    assert projection.outcomes["infections"] == pytest.approx(float(run.outcomes["infections"]), rel=2e-3)
    assert any("`edge[new, 7]` = 1.0, but this has 1.0001" in note for note in projection.warnings)
    with pytest.raises(vx.InputError, match="`risk` was fitted"):
        vx.project(Places(risk={"7": 0.1}), fit, 28)
    turned = dataclasses.replace(fit.posterior, labels={"risk": {"place": AXES["place"][::-1]}})
    with pytest.raises(vx.InputError, match="not for this model's labels of `place`"):
        vx.project(Places(), turned, 28)
    with pytest.raises(vx.InputError, match=r"would put `risk\[north\]` back"):
        vx.project(Places(risk={"7": vx.Schedule([30], [0.1])}), fit, 40)


@pytest.mark.parametrize("method", [{"method": "prior", "draws": 40}, {"method": "abc", "particles": 100}])
def test_methods_without_gradients(run, method):
    given = {"priors": {"risk": {"7": PRIOR, "north": "truncatednormal(0.4, 0.1, 0, 1)"}}, **method}
    fit = vx.fit(TRUE, counts(run, "place"), observe="infections", read={"cumulative": False}, **given)
    assert fit.estimates["parameter"].tolist()[:2] == ["risk[north]", "risk[7]"]
    assert (fit["risk[a/b]"] == 0.5).all()
    low, high = np.quantile(fit["risk[7]"], [0.05, 0.95])
    assert low < 0.46 and high > 0.44
    assert (high - low < 0.05) == (method["method"] == "abc")
