import jax.numpy as jnp
import numpy as np
import pytest

import vaxjax as vx
from tests.control.districts import PEOPLE, Districts
from vaxjax._control.optimise import _levers
from vaxjax._control.problem.decisions import SPENT

pytestmark = pytest.mark.filterwarnings("ignore:The policy may only push a wave")
DAYS = 40


class Aims(Districts):
    effort: vx.Scalar = vx.parameter(0.25, low=0, high=1, by=("age", "place"))

    @vx.outcome
    def miss(self):
        return 1 + jnp.sum((self.effort - np.array([[0.1, 0.2], [0.6, 0.9]])) ** 2)


def levers(controls, model=None):
    return _levers(model or Districts(), controls, None, DAYS, None)


@pytest.mark.parametrize(
    ("controls", "by_age_and_place"),
    [
        ({"effort": {}}, [[0.1, 0.6], [0.2, 0.9]]),
        ({"effort": {"by": "place"}}, [[0.15, 0.75], [0.15, 0.75]]),
        ({"effort": {"by": []}}, 0.45),
        ({"effort[south]": {"tiers": [0, 0.5, 1]}, "effort[65+, north]": {}}, [[0.25, 0.5], [0.2, 1]]),
    ],
)
def test_each_way_of_naming_labels_finds_its_least_squares(controls, by_age_and_place):
    policy = vx.optimise(Aims(), controls, "miss", days=5)
    assert policy.model.effort == pytest.approx(np.array(by_age_and_place), abs=1e-3)


def test_the_cost_is_a_mean_over_people():
    each, north = levers({"restriction": {}}), levers({"restriction[north]": {}})
    assert each.values(np.array([0.3, 0.9]))[SPENT] == pytest.approx(0.3 * 2 / 3 + 0.9 / 3)
    assert north.values(np.array([0.3]))[SPENT] == pytest.approx(0.2)


def test_other_labels_keep_their_schedule_and_periods_may_differ():
    model = Districts(restriction=vx.Schedule([0, 15, 50], [[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]]))
    found = levers({"restriction[south]": {"start": 10, "every_days": 20}}, model)
    x = np.array([0.7, 0.8])
    within, after = found.model_at(x).restriction, found.lifted(x, DAYS).restriction
    assert np.array([within(day) for day in (5, 12, 20, 35)]).tolist() == [
        [0.1, 0.2],
        [0.1, 0.7],
        [0.3, 0.7],
        [0.3, 0.8],
    ]
    assert np.array([after(day) for day in (35, 45, 55)]).tolist() == [[0.3, 0.8], [0.3, 0], [0.5, 0]]


@pytest.fixture(scope="module")
def capped():
    controls = {"restriction": {"every_days": 10, "cost": "quadratic", "max_change": 0.15}}
    limits = {"I": {"at_most": 0.02, "by": "place", "per_person": True}}
    return vx.optimise(Districts(), controls, "cost", limits, days=DAYS, starts=2)


def test_a_limit_in_each_place_binds_in_each(capped):
    peaks = np.asarray(vx.simulate(capped.model, DAYS).by("I", "place").max(axis=0))
    assert peaks == pytest.approx(0.02 * PEOPLE.sum(axis=1), rel=2e-3)
    assert capped.limits["name"].tolist() == ["I[north]", "I[south]"] and capped.limits["binding"].all()
    levels = capped.controls.set_index("day")
    assert levels["restriction[south]"].mean() > 2 * levels["restriction[north]"].mean()
    assert levels.diff().abs().max(axis=None) <= 0.15 + 1e-9


def test_a_policy_by_label_has_its_report(capped, tmp_path):
    with pytest.warns(vx.VaxjaxWarning, match="defined in Python"):
        vx.save_result(capped, tmp_path / "out")
    levels = vx.load_result(tmp_path / "out").data["controls"]["restriction"]
    assert (
        levels.sel(policy="optimised", restriction_label="south").to_numpy().tolist()
        == capped.controls["restriction[south]"].tolist()
    )
    assert "on I in south binds" in (tmp_path / "out" / "report.html").read_text()


def test_objectives_by_label_are_what_a_run_gives():
    minimise = {"deaths[north]": 1, "years_of_life_lost": 1e-6, "years_of_life_lost[south, 65+]": 1e-6}
    limits = {"own": {"function": lambda run: run.by("deaths", "age")[-1, 1], "at_most": 100}, "cost": 0.2}
    policy = vx.optimise(
        Districts(), {"restriction": {}}, minimise, limits, days=DAYS, life_expectancy=[40, 10]
    )
    assert policy.model.restriction == pytest.approx([0.3, 0], abs=1e-3)
    deaths = np.asarray(vx.simulate(policy.model, DAYS).by("deaths", "place", "age")[-1])
    expected = [deaths[0].sum(), deaths.sum(axis=0) @ [40, 10], 10 * deaths[1, 1], deaths[:, 1].sum()]
    assert [policy.outcomes[name] for name in (*minimise, "own")] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controls": {"restriction[nrth]": {}}}, "Unknown label `nrth`.*Did you mean `north`"),
        ({"controls": {"restriction": {"by": "age"}}}, "Unknown axis `age` in `controls.restriction.by`"),
        (
            {"controls": {"restriction": {}, "restriction[north]": {}}},
            r"`restriction\[north\]` is controlled twice",
        ),
        ({"controls": {"supply[north]": {"bounds": [0, 1]}}}, "`supply` has no labels"),
        ({"controls": {"restriction": {"also": "supply"}}}, "`supply` is not declared with that axis"),
        ({"minimise": "deaths[east]"}, "Unknown label `east`"),
        ({"minimise": "miss[north]"}, "`miss` is one number"),
        ({"limits": {"I": {"at_most": 1, "by": "town"}}}, "Unknown axis `town` in `limits.I.by`"),
        (
            {"controls": {"restriction[north]": {"start": 9}}, "posterior": {"restriction": [0.1, 0.2]}},
            "cannot share `restriction`",
        ),
    ],
)
def test_bad_labels_are_named(arguments, message):
    with pytest.raises(vx.InputError, match=message):
        vx.optimise(Aims(), **{"controls": {"restriction": {}}, "days": DAYS} | arguments)
