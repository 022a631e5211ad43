import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxjax as vx
from tests.control.outbreak import Cohorts
from vaxjax._control.problem.rollout import read_rollout
from vaxjax._control.problem.terms import named_term
from vaxjax.models._allocation import by_group, passed_on

pytestmark = pytest.mark.filterwarnings("ignore:The policy may only push a wave")
ROLLOUT = {"every_days": 10, "uptake": 0.6}


@pytest.fixture(scope="module")
def policy():
    return vx.optimise(Cohorts(), rollout=ROLLOUT, days=40)


def coverage(policy):
    return policy.targets.pivot(index="day", columns="age", values="coverage")[list(policy.model.ages)]


def test_doses_go_to_those_most_at_risk(policy):
    reached = coverage(policy)
    assert reached.loc[10].idxmax() == "75+" and reached.loc[40, "75+"] > 0.58
    assert reached.loc[40].iloc[:8].max() < 1e-3
    deaths = policy.comparison.set_index("policy")["deaths"]
    assert deaths["optimised"] < deaths["best constant"] < deaths["uniform"] < deaths["do nothing"]


def test_targets_keep_to_the_supply_and_the_ceiling(policy):
    reached = coverage(policy)
    doses = np.diff(reached.to_numpy() @ policy.model.region.population, prepend=0)
    assert (doses <= 50_000 * (1 + 1e-9)).all() and doses.min() > 40_000
    assert reached.to_numpy().max() <= 0.6 and (reached.diff().dropna() >= 0).all(axis=None)
    assert list(policy.targets) == ["day", "date", "age", "coverage"]
    assert policy.controls.iloc[:, 1:].sum(axis=1).tolist() == pytest.approx([1] * 4)


def test_a_saved_rollout_has_its_targets_and_a_report(policy, tmp_path):
    with pytest.warns(vx.VaxjaxWarning, match="`Cohorts` was defined in Python"):
        vx.save_result(policy, tmp_path / "out")
    assert (
        vx.load_result(tmp_path / "out").tables["targets"]["coverage"].tolist()
        == policy.targets["coverage"].tolist()
    )
    assert "The best named strategy is uniform" in (tmp_path / "out" / "report.html").read_text()


@pytest.fixture(scope="module")
def later():
    """From day 20, for years of life that only one group has."""
    rollout, years = ROLLOUT | {"start": 20}, 60.0 * (np.arange(16) == 4)
    return vx.optimise(Cohorts(), None, "years_of_life_lost", rollout=rollout, days=40, life_expectancy=years)


def test_years_of_life_lost_follow_the_life_table(later):
    assert coverage(later).loc[30].idxmax() == "20-24"
    deaths = later.data["trajectory"]["deaths"].sel(day=40, age="20-24")
    assert later.outcomes["years_of_life_lost"] == pytest.approx(60 * float(deaths), rel=1e-6)


def test_the_standard_life_table_is_as_documented():
    years = named_term("years_of_life_lost", Cohorts(), 0, None).weights
    assert years[0] + 2.5 == pytest.approx(80, abs=0.5) and (np.diff(years) < 0).all()


def test_a_later_start_leaves_the_past_alone(later):
    even = 20 * 5000 / later.model.region.population.sum()
    assert later.data["targets"]["coverage"].sel(day=20).to_numpy() == pytest.approx(even, rel=1e-3)
    assert later.comparison["policy"].iloc[-1] == "as before"


@pytest.mark.parametrize("cls", [vx.models.AgePriority, vx.models.TwoStrain])
def test_the_published_models_stop_at_the_ceiling(cls):
    uptake = np.linspace(0.2, 0.5, 16)
    rollout, model = read_rollout(
        {"uptake": uptake, "start": cls.start_day}, cls(region="example", dose_supply=5e4), 60, 0
    )
    doses = vx.simulate(model, 60, outcomes=()).by_age("doses_given")[-1]
    assert doses / model.region.population == pytest.approx(uptake, abs=2e-3)
    assert rollout.supply[0] == pytest.approx(7 * 5e4) and "uniform" in model.strategies()


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.integers(0, 10_000).map(np.random.default_rng))
def test_passing_doses_on_uses_more_of_the_supply_but_never_too_much(random):
    offered = random.exponential(100, 16) * (random.uniform(size=16) < 0.5)
    willing = random.exponential(500, 16) * (random.uniform(size=16) < 0.8)
    plain = by_group(offered, willing, 2.0, 1e-6)
    taken = by_group(passed_on(offered, willing, 2.0, 1e-6), willing, 2.0, 1e-6)
    assert (taken >= plain - 1e-9).all() and taken.sum() <= offered.sum() * (1 + 1e-12)
    assert (taken <= willing / 2).all() and not taken[offered == 0].any()
