"""`age_priority`: against a plain SciPy solution on the example region, and on the paper's countries."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import vaxjax as vx
from vaxjax._results.inputs import archive
from vaxjax.models import AgePriority
from vaxjax.scenario._from_python import scenario_of

COURSE = ["L", "P", "I", "A", "R_I", "R_A", "D", "D_obs"]
NAMES = ["S", "S_nc", "V", "V_nc", *COURSE, *(f"{name}_v" for name in COURSE)]
SETTINGS = {
    "default": {},
    "no_vaccine": {"rollout_speed": 0, "relax_rate": 0},
    "serbia_slow": {"region": "serbia", "rollout_speed": 0.001, "relax_rate": 10},
    "egypt_young": {
        "region": "egypt",
        "strategy": "young_adults_first",
        "rollout_speed": 0.005,
        "behaviour": "constant",
        "relax_rate": 0.02,
        "return_rate": 0.05,
        "hesitancy": 0.2,
    },
}


def plain_solution(region, days, tiers, hesitancy, restriction):
    """The equations written out by hand at the default rates, with loops in place of matrices."""
    people, ifr = np.asarray(region.population), np.asarray(region.ifr)
    everyone, contacts = people.sum(), np.asarray(region.contacts)
    beta = 1.6 / (np.linalg.eigvals(contacts.sum(axis=0)).real.max() * 2.93125)
    mixing = contacts[0] + (1 - restriction) * contacts[1:].sum(axis=0)
    supply, tiny = 0.01 * everyone, 1e-8 * everyone

    def course(infected, L, P, I, A, D, ill):  # noqa: E741
        onward = [ill * P / 1.5 - I / 2.5, (1 - ill) * P / 1.5 - A / 2.5, (1 - ifr) * I / 2.5, A / 2.5]
        return [infected - L / 3.7, L / 3.7 - P / 1.5, *onward, ifr * I / 2.5 - D / 17, D / 17]

    def slopes(t, flat):
        y = dict(zip(NAMES, flat[:-1].reshape(len(NAMES), -1), strict=True))
        silent = y["P"] + y["A"] + y["P_v"] + y["A_v"]
        force = beta * mixing @ ((y["I"] + y["I_v"] + 0.55 * silent) / people)
        away = 1 - np.exp(-sum(y[name].sum() for name in NAMES if "v" in name.lower()) / everyone)
        back = 1 - np.exp(-0.5 * 1e5 * (y["D"] + y["D_v"]).sum() / 17 / everyone)
        waiting = np.maximum(y["S"] + y["S_nc"], 0)
        willing = np.maximum(waiting - hesitancy * people, 0)
        others = max((y["L"] + y["P"] + y["A"] + y["R_A"]).sum() - flat[-1], 0)
        wasted = supply * others / (waiting.sum() + others + 2 * supply + tiny)
        stock, ahead, dosed = 2 * (supply - wasted) + tiny, 0, np.zeros(len(people))
        for tier in tiers:
            size = willing[tier].sum()
            doses = (supply - wasted) * np.exp(-ahead / stock) * -np.expm1(-size / stock)
            dosed[tier], ahead = (
                doses * willing[tier] / ((size + tiny) * (waiting[tier] + tiny)),
                ahead + size,
            )
        change, courses = [], []
        for name, tag, risk, ill in (("S", "", force, 0.65), ("V", "_v", 0.3 * force, 0.65 / 3)):
            careful, lax, sign = y[name], y[f"{name}_nc"], 1 if tag else -1
            relaxing = away * careful - back * lax
            change += [
                sign * dosed * y["S"] - risk * careful - relaxing,
                sign * dosed * y["S_nc"] - 1.3 * risk * lax + relaxing,
            ]
            courses += course(risk * (careful + 1.3 * lax), *(y[stage + tag] for stage in "LPIAD"), ill)
        return np.concatenate([*change, *courses, [wasted]])

    seeded = dict(zip("LPIA", 0.005 * np.array([3.7, 1.5, 0.65 * 2.5, 0.35 * 2.5]) / 7.7, strict=True))
    first = np.outer([(seeded | {"S": 0.895, "R_I": 0.1}).get(name, 0) for name in NAMES], people)
    last = solve_ivp(slopes, (0, days), np.append(first, 0), "DOP853", rtol=1e-10, atol=1e-6).y[:, -1]
    return dict(zip(NAMES, last[:-1].reshape(first.shape), strict=True)) | {"W": last[-1]}


def test_against_a_plain_solution_on_the_example_region():
    model = AgePriority(region="example", r0=1.6, hesitancy=0.1, restriction=0.2)
    run = vx.simulate(model, tolerance=1e-8, outcomes=[])
    expected = plain_solution(model.region, 100, [[age] for age in range(15, -1, -1)], 0.1, 0.2)
    for name, values in expected.items():
        np.testing.assert_allclose(run.state(100)[name], values, rtol=1e-6, atol=0.01, err_msg=name)


def test_tiers_follow_the_ages_of_a_users_region():
    region = vx.load_region("example", ages=["0-17", "18-34", "35-54", "55+"])
    model = AgePriority(region=region, r0=1.6, strategy="young_adults_first")
    run = vx.simulate(model, 60, outcomes=[])
    assert any("young adults are 18-34, 35-54" in note for note in run.warnings)
    for name, values in plain_solution(region, 60, [[1, 2], [0, 3]], 0, 0).items():
        np.testing.assert_allclose(
            run.state()[name], values, rtol=0, atol=1e-4 * run[name].max(), err_msg=name
        )


def test_rt_from_the_flows_starts_at_r0_times_the_susceptible_share():
    model = AgePriority(region="example", r0=1.6).at(0.0)
    assert vx.reproduction_number(model, model.initial()) == pytest.approx(1.6 * 0.895, rel=1e-9)


@pytest.fixture
def doses(tmp_path):
    path = tmp_path / "doses.csv"
    rows = [f"2020-10-{day:02},{1000 * day},500" for day in range(5, 25)]
    path.write_text("\n".join(["date,0-74,75+", *rows]))
    return {"file": path, "cumulative": False}


def test_a_dose_table_is_given_less_what_is_wasted(doses):
    run = vx.simulate(AgePriority(region="example", doses=doses), 20, outcomes=[])
    offered = 1000 * sum(range(5, 25)) + 20 * 500
    assert run["doses_given"][-1] + run["W"][-1] == pytest.approx(offered, rel=1e-6)
    assert run.by_age("doses_given")[-1, -1] == pytest.approx(20 * 500, rel=0.02)


def test_a_dose_table_follows_a_change_of_calendar(doses):
    model = AgePriority(region="example", doses=doses)
    autumn = model.replace(period="autumn_2020")
    assert model.doses_offered(0.5).sum() == autumn.doses_offered(34.5).sum() == pytest.approx(5500)
    assert autumn.doses_offered(33.5).sum() == 0
    assert any("doses end on day 20" in note for note in model.notes())


@pytest.mark.parametrize("from_python", [False, True])
def test_a_dose_table_is_copied_for_replay(doses, tmp_path, from_python):
    given = {"region": "example", "doses": doses}
    scenario = scenario_of(AgePriority(**given)) if from_python else vx.load_scenario("age_priority", given)
    (tmp_path / "copy/inputs").mkdir(parents=True)
    for name, content in archive(scenario).items():
        (tmp_path / "copy" / name).write_bytes(content)
    doses["file"].unlink()
    again = vx.load_scenario(tmp_path / "copy").model
    np.testing.assert_array_equal(again.doses_offered(3.0), scenario.model.doses_offered(3.0))


def test_supply_and_shares_replace_the_table(doses):
    model = AgePriority(region="example", doses=doses, dose_shares=[1] + [0] * 14 + [3])
    assert model.doses_offered(0.5)[np.array([0, 1, -1])].tolist() == pytest.approx([1375, 0, 4125])
    assert model.replace(dose_supply=40).doses_offered(0.5)[-1] == 30


def test_named_strategies_keep_the_tables_supply(doses):
    strategies = AgePriority(region="example", doses=doses).strategies()
    assert [model.doses_offered(1.5).sum() for model in strategies.values()] == pytest.approx([6500, 6500])


def test_the_recorded_period_takes_the_regions_doses():
    model = AgePriority(region="example", period="recorded", strategy="recorded")
    assert model.default_days() == model.region.days
    np.testing.assert_array_equal(model.doses_offered(100.0), model.region.doses["calendar"].on(100.0))


def test_the_autumn_before_spring_has_no_policy_and_comes_before_its_schedules():
    later = vx.Schedule([0, 10], [1.2, 2.0])
    model = AgePriority(region="example", period="spring_2021", r0=later, restriction=0.5, dose_supply=9)
    autumn, days = model.prelude()
    now = autumn.at(days)
    assert (now.r0, now.restriction, now.rollout_speed, now.relax_rate_vaccinated) == (1.2, 0, 0, 0)
    assert now.dose_supply is None


def test_bad_input_is_named(tmp_path):
    with pytest.raises(vx.InputError, match=r"no file .*absent\.csv"):
        AgePriority(region="example", doses=tmp_path / "absent.csv")
    with pytest.raises(vx.InputError, match="`doses` must be a file's path"):
        AgePriority(region="example", doses=5000)
    with pytest.raises(vx.InputError, match="`cumulative`"):
        AgePriority(region="example", doses={"file": "doses.csv", "cumulativ": False})
    (tmp_path / "population.csv").write_text("age,population\n0-64,900\n65+,100\n")
    (tmp_path / "contacts.csv").write_text("8,1\n9,2\n")
    with pytest.raises(vx.InputError, match="spring_2021, but the region has no dates"):
        AgePriority(region=tmp_path, period="spring_2021").notes()


@pytest.mark.parametrize("setting", SETTINGS)
def test_reference_runs(shared, setting):
    def table(name):
        return pd.read_csv(shared / f"reference/age_priority/{name}.csv").query(f"setting == '{setting}'")

    run = vx.simulate(
        AgePriority(**SETTINGS[setting]), tolerance=1e-8, outcomes=["deaths", "infections", "rdd", "rdi"]
    )
    totals, by_age = table("trajectories"), table("state_by_age")
    for name in [*NAMES, "W"]:
        np.testing.assert_allclose(
            run[name][totals["day"].to_numpy()], totals[name], rtol=1e-6, atol=1, err_msg=name
        )
    for name in NAMES if len(by_age) else ():
        np.testing.assert_allclose(run.state(40)[name], by_age[name], rtol=1e-6, atol=1, err_msg=name)
    expected = table("outcomes").rename(columns={"rid": "rdi"}).iloc[0]
    for name, value in run.outcomes.items():
        assert value == pytest.approx(expected[name], rel=1e-6, abs=1e-9), name


def test_autumn_and_spring(shared):
    point = pd.read_csv(shared / "reference/age_priority/calibrated_points.csv", index_col=0).loc["Italy"]
    model = AgePriority(region="italy", period="autumn_2020", **point["r0":"initial_infected"])
    names = ["beta", "wmape", "I_per_100k", "recovered_fraction"]
    autumn = vx.simulate(model, outcomes=names)
    assert autumn.outcomes == pytest.approx(point[names].to_dict(), rel=1e-4)

    model = model.replace(period="spring_2021", rollout_speed=0.0025, relax_rate=100)
    spring = vx.simulate(model, outcomes=["deaths", "rdd", "delta_rdd"])
    deaths, rdd, loss = spring.outcomes.values()
    assert deaths / (1 - rdd) == pytest.approx(point.spring_deaths_no_vaccine, rel=1e-4)
    assert (rdd, rdd - loss) == pytest.approx(
        (point.spring_rdd_relax_100, point.spring_rdd_relax_0), abs=1e-4
    )
    assert any("beta jumps by a factor of 1.62" in note for note in spring.warnings)

    kept = model.replace(keep_beta=True)
    assert kept.beta() == pytest.approx(point.beta)
    assert not any("jumps" in note for note in kept.notes())
