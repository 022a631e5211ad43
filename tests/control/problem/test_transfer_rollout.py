import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxjax as vx
from tests.control.districts import FATALITY, PEOPLE, RISK, Districts, TwoQueues
from vaxjax._model.allocation_table import as_table, with_table
from vaxjax._results.kinds.optimise import optimise_scenario
from vaxjax._solver.vector_field import terms_at
from vaxjax.report._result import Result

pytestmark = pytest.mark.filterwarnings("ignore:The policy may only push a wave")
DAYS, EVERY = 40, 20
ONE_LABEL = {"days": [0], "shares": {"south, 65+": [1]}}


def deaths_by_hand(shares, step=0.1):
    """Midpoint steps, with each step's doses given in two halves while there are people to take them."""
    s, i, dead = 0.99 * PEOPLE, 0.01 * PEOPLE, 0.0

    def infected(s, i):
        return s * (RISK * i.sum(axis=1) / PEOPLE.sum(axis=1))[:, None]

    for t in np.arange(step / 2, DAYS, step):
        half = step / 2 * 60 * shares.reshape(-1, 2, 2)[int(t // EVERY)]
        s = np.maximum(s - half, 0)
        middle = s - step / 2 * infected(s, i), i + step / 2 * (infected(s, i) - i / 5)
        new = step * infected(*middle)
        s, i = np.maximum(s - new - half, 0), i + new - step * middle[1] / 5
        dead += step * np.sum(FATALITY * middle[1] / 5)
    return dead


@pytest.fixture(scope="module")
def policy():
    return vx.optimise(Districts(), rollout={"every_days": EVERY}, days=DAYS)


def test_the_optimum_is_scipys(policy):
    shares = policy.controls.iloc[:, 1:].to_numpy()
    assert deaths_by_hand(shares) == pytest.approx(policy.outcomes["deaths"], rel=1e-3)
    theirs = scipy.optimize.minimize(
        deaths_by_hand,
        np.full(8, 0.25),
        method="SLSQP",
        bounds=[(0, 1)] * 8,
        constraints={"type": "eq", "fun": lambda x: x.reshape(2, 4).sum(axis=1) - 1},
    )
    assert deaths_by_hand(shares) == pytest.approx(theirs.fun, rel=1e-3)


def test_it_beats_its_rivals_and_the_own_split_is_the_model_as_given(policy):
    deaths = policy.comparison.set_index("policy")["deaths"]
    assert deaths["optimised"] < deaths["oldest first"] < deaths["by population"] < deaths["do nothing"]
    as_given = float(vx.simulate(Districts(), DAYS).outcomes["deaths"])
    assert deaths["the model's own split"] == pytest.approx(as_given, rel=1e-4)


def test_targets_are_by_label_and_within_the_supply(policy):
    assert list(policy.targets) == ["day", "date", "place", "age", "coverage"]
    doses = policy.data["targets"]["coverage"].to_numpy() * PEOPLE
    assert doses[-1] == pytest.approx(
        np.asarray(vx.simulate(policy.model, DAYS).by("doses", "place", "age")[-1]), abs=0.1
    )
    assert (np.diff(doses.sum(axis=(1, 2))) <= 60 * EVERY * (1 + 1e-9)).all()


def test_every_tool_replays_the_shares():
    model = with_table(Districts(), ONE_LABEL)
    expected = np.array([[0, 0], [0, 100]])
    run = vx.simulate(model.replace(supply=20), 5)
    assert np.asarray(run.by("doses", "place", "age")[-1]) == pytest.approx(expected)
    assert run["rt"][0] == pytest.approx(vx.simulate(Districts(), 5)["rt"][0])
    # The label has 495 people to take them, less those who fall ill.
    assert vx.sweep(model, {"supply": [20, 200]}, days=5)["doses"].to_numpy() == pytest.approx(
        [100, 490], rel=0.02
    )
    assert vx.project(model, {"supply": [200.0, 200.0]}, 5).outcomes["doses"] == pytest.approx(490, rel=0.02)
    twin = vx.simulate_stochastic(model.replace(supply=200), runs=20, days=5)
    assert np.mean(twin.outcomes["doses"]) == pytest.approx(490, rel=0.02)


def test_a_result_replays_its_rollout_and_reports_it(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "districts.py", tmp_path)
    rollout = {"every_days": 10, "start": 10, "over": "place", "uptake": {"65+": 0.3}, "pass_on": True}
    changes = {"days": DAYS, "optimise.rollout": rollout}
    found = optimise_scenario(vx.load_scenario(f"{tmp_path / 'districts.py'}:Districts", changes))
    vx.save_result(Result(**vars(found)), tmp_path / "out")
    run = vx.simulate(vx.load_scenario(tmp_path / "out").model, DAYS)
    assert run.outcomes["deaths"] == pytest.approx(found.outcomes["deaths"], rel=1e-4)
    doses = np.asarray(run.by("doses", "place", "age"))
    assert doses[10] == pytest.approx(600 * PEOPLE / PEOPLE.sum())
    assert (doses[-1, :, 1] <= 0.3 * PEOPLE[:, 1]).all() and doses[-1].sum() == pytest.approx(60 * DAYS)
    assert "The share of each place" in (tmp_path / "out" / "report.html").read_text()


def doses_a_day(model, **state):
    y = model.at(0).initial() | {"doses": 0 * PEOPLE, "rollout_doses": 0 * PEOPLE} | state
    return [np.asarray(rate) for rate in terms_at(model, 1.0, y).rates[3:]]


def test_within_a_label_the_models_own_split_holds():
    model = with_table(Districts(), {"over": ["age"], "days": [0], "shares": {"65+": [1]}})
    assert doses_a_day(model)[0] == pytest.approx(np.array([[0, 40], [0, 20]]))


def test_a_counter_picks_all_of_its_transfers_and_ends_pick_one():
    both = doses_a_day(with_table(TwoQueues(), ONE_LABEL | {"transfer": "doses"}))
    assert [rate[1, 1] for rate in both] == pytest.approx([61, 0, 1], abs=1e-6)
    boosters = with_table(TwoQueues(), ONE_LABEL | {"transfer": ["V", "B"]})
    assert doses_a_day(boosters)[2].tolist() == [[0, 0], [0, 4]]
    assert vx.simulate(boosters, 5).outcomes["rollout_doses"] == pytest.approx(20, rel=1e-3)
    assert as_table(boosters)["allocation"]["transfer"] == ["V", "B"]


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(st.integers(0, 10_000).map(np.random.default_rng))
def test_passing_on_uses_all_of_the_supply_that_people_can_take(random):
    shares = dict(zip(["north, 0-64", "south, 65+"], random.dirichlet([1, 1])[:, None], strict=True))
    model = with_table(Districts(), {"days": [0], "shares": shares, "pass_on": True})
    waiting = random.exponential(20, (2, 2))
    (doses,) = doses_a_day(model, S=waiting)
    assert doses.sum() == pytest.approx(min(60, waiting.sum())) and (doses <= waiting + 1e-9).all()


@pytest.mark.parametrize(
    ("model", "rollout", "message"),
    [
        (Districts(), {"over": ["plaec"]}, "Unknown axis `plaec`.*Did you mean `place`"),
        (Districts(), {"transfer": "dose"}, 'Unknown transfer `dose`.*"doses"'),
        (Districts(), {"uptake": {"nrth": 0.5}}, "Unknown label `nrth`.*`rollout.uptake`"),
        (Districts(), {"uptake": 80}, "from 0 to 1, but is 80"),
        (Districts(), {"uptake": [0.1] * 3}, r"has the shape \(3,\)"),
        (TwoQueues(), {}, r'several transfers.*"doses", \["S", "V"\]'),
        (with_table(Districts(), ONE_LABEL), {"start": 10}, "already holds a rollout"),
    ],
)
def test_bad_rollouts_are_named(model, rollout, message):
    with pytest.raises(vx.InputError, match=message):
        vx.optimise(model, rollout=rollout, days=DAYS)


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ({"north, 65+": [0.7], "south, 65+": [0.7]}, "more than the supply"),
        ({"east, 65+": [1]}, "Unknown label `east, 65\\+`"),
        ({"north, 65+": [-1]}, "none negative"),
    ],
)
def test_edited_shares_are_checked(shares, message):
    with pytest.raises(vx.InputError, match=message):
        with_table(Districts(), {"days": [0], "shares": shares})
