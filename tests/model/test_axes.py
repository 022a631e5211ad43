import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import vaxjax as vx
from vaxjax import Flow, Inflow, Move, Outflow, Transfer

PEOPLE = np.array([[2e5, 5e5, 1e5], [1e5, 3e5, 2e5]])[:, :, None]
SEEDS = np.zeros((2, 3, 2))
SEEDS[0, 1, 0], SEEDS[1, 0, 1] = 100, 50
CONTACTS = np.array([[8.0, 4.5, 0.6], [1.6, 7.0, 0.9], [0.7, 3.0, 2.5]])
AGEING, MORTALITY = np.array([2e-3, 1e-3, 5.0])[:, None], np.array([1e-5, 1e-4, 2e-3])[None, :, None]
TRAVEL, BIRTHS = np.array([[-9.0, 0.01], [0.02, 4.0]]), PEOPLE * np.array([3e-4, 0, 0])[:, None]
AXES = {"place": ("north", "south"), "age": ("0-19", "20-64", "65+"), "strain": ("old", "new")}


class Towns(vx.AbstractModel):
    risk: vx.Scalar = vx.parameter(0.04, low=0, by=("strain", "place"))

    def axes(self):
        return AXES

    def initial(self):
        return {"S": PEOPLE, "E": 0 * SEEDS, "I": SEEDS, "R": 0 * PEOPLE}

    def flows(self, t, y):
        force = self.risk * jnp.einsum("ab,pbs->pas", CONTACTS, y["I"] / PEOPLE)
        everyone = ["S", "E", "I", "R"]
        return [
            Flow("S", "E", force, infection=True),
            Flow("E", "I", 1 / 3, stages=2),
            Flow("I", "R", 1 / 5),
            Move(everyone, along="age", rate=AGEING),
            Move(everyone, along="place", matrix=TRAVEL, count="journeys"),
            Inflow("S", BIRTHS, count="births"),
            Outflow(everyone, MORTALITY, count="died"),
        ]

    @vx.series
    def ill(self, t, y):
        return y["I"].sum(axis=(0, 2))


RISK = np.array([[0.04, 0.03], [0.05, 0.045]])


def by_scipy(risk, days):
    """S, the two stages of E, I and R by day, place, age and strain. S and R use the first strain's place."""

    def slope(t, flat):
        y = flat.reshape(5, 2, 3, 2)
        change = -MORTALITY * y
        new = risk.T[:, None, :] * np.einsum("ab,pbs->pas", CONTACTS, y[3] / PEOPLE) * y[0, :, :, :1]
        change[0, :, :, 0] += BIRTHS[:, :, 0] - new.sum(axis=2)
        change[1:4] += [new - y[1] * 2 / 3, (y[1] - y[2]) * 2 / 3, y[2] * 2 / 3 - y[3] / 5]
        change[4, :, :, 0] += y[3].sum(axis=2) / 5
        for age, rate in enumerate([2e-3, 1e-3]):
            change[:, :, age] -= rate * y[:, :, age]
            change[:, :, age + 1] += rate * y[:, :, age]
        southward = 0.01 * y[:, 0] - 0.02 * y[:, 1]
        return (change + np.stack([-southward, southward], axis=1)).ravel()

    first = np.zeros((5, 2, 3, 2))
    first[0, :, :, :1], first[3] = PEOPLE, SEEDS
    found = solve_ivp(slope, (0, days), first.ravel(), "DOP853", np.arange(days + 1), rtol=1e-10, atol=1e-9)
    return found.y.T.reshape(-1, 5, 2, 3, 2).swapaxes(0, 1)


@pytest.fixture(scope="module")
def run():
    return vx.simulate(Towns(risk=RISK), 120)


def test_a_model_with_three_axes_matches_plain_equations(run):
    susceptible, first, second, infectious, _ = by_scipy(RISK, 120)
    np.testing.assert_allclose(run.by("I", *AXES), infectious, atol=1e-4 * infectious.max())
    np.testing.assert_allclose(run.by("E", *AXES), first + second, atol=1e-4 * first.max())
    np.testing.assert_allclose(run.by("S", "age", "place"), susceptible[..., 0].swapaxes(1, 2), rtol=1e-4)
    people = sum(run[name] for name in "SEIR") + run["died"] - run["births"]
    np.testing.assert_allclose(people, people[0], rtol=1e-12)


def test_results_name_their_axes_and_hide_the_stages(run):
    dataset = run.to_xarray()
    assert list(dataset.data_vars) == [*"SEIR", "infections", "journeys", "births", "died", "ill", "rt"]
    assert dataset["infections"].dims == ("day", "place", "age", "strain")
    assert dataset["died"].dims == ("day", "place", "age")
    assert dataset["ill"].dims == ("day", "age")
    assert list(dataset["strain"]) == ["old", "new"]
    np.testing.assert_allclose(run.by_age("I"), dataset["ill"])
    np.testing.assert_allclose(run.by("I"), run["I"])
    with pytest.raises(vx.InputError, match="Did you mean `place`"):
        run.by("I", "places")
    with pytest.raises(vx.InputError, match="`S` cannot be shown by `strain`"):
        run.by("S", "strain")


def test_a_restart_keeps_the_stages(run):
    rest = vx.simulate(run.model, 120, initial=run.state(30), start=30)
    np.testing.assert_allclose(rest["I"], run["I"][30:], rtol=1e-6)


def test_a_gradient_by_label():
    slope = jax.grad(lambda risk: vx.simulate(Towns(risk=risk), 120)["R"][-1])(RISK)
    nudge = np.array([[0, 0], [1e-6, 0]])
    higher, lower = (by_scipy(RISK + sign * nudge, 120)[4, -1].sum() for sign in (1, -1))
    assert slope[1, 0] == pytest.approx((higher - lower) / 2e-6, rel=1e-3)


def test_parameters_are_set_and_scheduled_by_label():
    model = Towns(risk={"new": {"north": 0.05, "south": 0.045}, "old": {"south": 0.03}})
    np.testing.assert_array_equal(model.risk, RISK)
    np.testing.assert_array_equal(model.at(0).risk, RISK.T[:, None, :])
    np.testing.assert_array_equal(model.replace(risk={"north": 0}).risk, RISK * [0, 1])
    assert model.replace(**{"risk[old, south]": 0.5}).risk[0, 1] == 0.5
    later = model.replace(risk={"south": vx.Schedule([0, 10], [0.1, 0.2])})
    np.testing.assert_array_equal(later.at(12.0).risk[:, 0], [RISK[:, 0], [0.2, 0.2]])
    with pytest.raises(vx.InputError, match=r"Unknown label `nort`.*Did you mean `north`"):
        Towns(risk={"nort": 0.1})
    with pytest.raises(vx.InputError, match=r"`strain` and `place`, which is the shape \(2, 2\)"):
        Towns(risk=[1, 2, 3])


def declared(flows, first=None, axes=AXES):
    members = {
        "axes": lambda self: axes,
        "initial": lambda self: first or {"S": PEOPLE, "I": SEEDS, "D": 0.0},
        "flows": lambda self, t, y: flows(y) if callable(flows) else flows,
    }
    return type("Declared", (vx.AbstractModel,), members)()


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ([Flow("S", "I", 0.1)], "unclear how people are shared over `strain`"),
        ([Flow("I", "S", np.ones(2))], "could mean two things.*`place`.*`strain`"),
        ([Flow("S", "D", np.ones(3))], r"wrong axis. Give it the shape \(1, 3, 1\) for `age`"),
        ([Flow("S", "D", np.ones((3, 2, 1)))], "does not fit the axes: `place` has 2"),
        ([Outflow("S", np.ones((1, 1, 2)))], "has the axis `strain`, which those people lack"),
        ([Inflow("S", 5.0)], "shared over `place` and `age`"),
        ([Transfer("S", "D", np.ones((2, 1, 1)))], "shared over `age`"),
        ([Move("S", "place", matrix=np.ones((2, 3)))], "must be square.*`place`"),
        ([Move("S", "town", 0.1)], "Unknown axis `town`"),
        ([Move("S", "strain", 0.1)], "axis `strain` is missing for the move of `S`"),
        ([Move("S", "age")], "either a `rate`"),
        ([Outflow(["S", "X"], 0.1)], "Unknown compartment `X`"),
        ([Flow("I", "S", 0.1, stages=2), Flow("I", "D", 0.1, stages=3)], "have 2 and 3 stages"),
        ([Flow("I", "S", 0.1, stages=2.5)], "whole number"),
        ([Move("S", "place", matrix=-np.ones((2, 2)))], "the move of `S` has the rate -1"),
    ],
)
def test_mistakes_are_named(flows, message):
    with pytest.raises(vx.InputError, match=message):
        vx.simulate(declared(flows), 3)


def test_a_model_too_large_for_memory_is_refused():
    people = np.broadcast_to(1.0, (3000, 3000))
    huge = declared(
        [Flow("S", "R", 0.1)], {"S": people, "R": people}, {"home": range(3000), "work": range(3000)}
    )
    with pytest.raises(vx.InputError, match=r"too large for memory.*3,000 labels of `home`"):
        vx.simulate(huge, 10_000)


@pytest.mark.parametrize(
    "own", ["log", property(lambda self: (1, 2)), lambda self: {"x": "day"}, lambda self, figure: 0]
)
def test_a_model_may_use_the_name_axes_for_something_else(own):
    members = {"initial": lambda self: {"A": np.ones(2), "B": np.zeros(2)}, "axes": own}
    old = type("Old", (vx.AbstractModel,), members | {"flows": lambda self, t, y: [Flow("A", "B", 0.1)]})
    np.testing.assert_allclose(vx.simulate(old(), 3).by_age("A")[-1], np.exp(-0.3), rtol=1e-6)


@pytest.mark.parametrize("stages", [2, 60])
def test_staged_flows_share_an_erlang_stay_and_others_act_on_every_stage(stages):
    flows = [Flow("I", "R", 0.15, stages=stages), Flow("I", "D", 0.05, stages=stages), Outflow("I", 0.01)]
    run = vx.simulate(declared(flows, {"I": 1.0, "R": 0.0, "D": 0.0}, {}), 20)
    staying = stats.gamma(stages, scale=5 / stages).sf(run.days) * np.exp(-0.01 * run.days)
    np.testing.assert_allclose(run["I"], staying, atol=1e-4)
    np.testing.assert_allclose(run["R"], 3 * run["D"])


class Doses(vx.AbstractModel):
    first: vx.Scalar = vx.parameter(1e4, low=0)
    second: vx.Scalar = vx.parameter(0.0, low=0)
    births: vx.Scalar = vx.parameter(0.0, low=0)
    loss: vx.Scalar = vx.parameter(0.0, low=0)

    def initial(self):
        return {"S": 1e6, "V": 0.0, "W": 0.0}

    def flows(self, t, y):
        doses = [Transfer("V", "W", self.second), Transfer("S", "V", self.first, count="doses")]
        return [*doses, Inflow("S", self.births), Outflow("S", self.loss)]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0, 3e6), st.floats(0, 1e5), st.floats(0, 500))
def test_a_transfer_moves_the_lesser_of_those_offered_and_those_there(first, second, births):
    run = vx.simulate(Doses(first, second, births), 200)
    given = np.minimum(first * run.days, 1e6 + births * run.days)
    np.testing.assert_allclose(run["doses"], given, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(run["W"], np.minimum(second * run.days, given), rtol=1e-6, atol=1e-6)
    assert min(run["S"].min(), run["V"].min()) >= 0


def test_a_transfer_that_competes_with_a_flow_has_the_right_total_and_gradient():
    def given(first):
        return vx.simulate(Doses(first, loss=0.01), 200).outcomes["doses"]

    total, slope = jax.value_and_grad(given)(1e4)
    assert total == pytest.approx(1e6 * np.log(2), rel=1e-4)
    assert slope == pytest.approx(100 * (np.log(2) - 0.5), rel=0.02)


@pytest.mark.parametrize("waning", [0, 0.004])
def test_doses_over_those_left_names_the_flow_the_day_and_the_cure(waning):
    model = declared(
        lambda y: [Flow("S", "V", 1e4 / y["S"]), Flow("V", "S", waning)], {"S": 1e6, "V": 0.0}, {}
    )
    day = "12[78]" if waning else 100
    with pytest.raises(vx.SolveError, match=f"from `S` to `V` empties `S` on day {day}.*vx.Transfer"):
        vx.simulate(model, 365)


def test_a_sweep_fails_where_a_compartment_is_overdrawn_and_fills_again():
    class Refilled(Doses):
        def flows(self, t, y):
            return [Flow("S", "V", self.first / y["S"], count="doses"), Flow("V", "S", 0.1 * (t > 150))]

    with pytest.warns(vx.VaxjaxWarning, match="failed"):
        swept = vx.sweep(Refilled(), {"first": [1e3, 1.1e4]}, days=200)
    assert list(swept["status"]) == ["ok", "failed"]


def test_the_stochastic_twin_keeps_whole_people_and_the_means():
    class Vaccinated(Towns):
        def initial(self):
            return super().initial() | {"I": 100 * SEEDS, "V": 0 * PEOPLE}

        def flows(self, t, y):
            return [*super().flows(t, y), Transfer("S", "V", PEOPLE * np.array([0, 0.001, 0.1])[:, None])]

    model = Vaccinated(risk=RISK)
    runs, mean = vx.simulate_stochastic(model, 16, 20, step=0.02, by=list(AXES)), vx.simulate(model, 20)
    people = sum(runs[name].sum(axis=tuple(range(2, runs[name].ndim))) for name in [*"SEIRV", "died"])
    assert (people - runs["births"].sum(axis=(2, 3)) == people[0, 0]).all()
    for name in "SEIV":
        assert (runs[name] >= 0).all() and (runs[name] % 1 == 0).all()
        expected = mean.by(name, *runs.trajectories[name].dims[2:])[-1]
        np.testing.assert_allclose(runs[name][:, -1].mean(axis=0), expected, atol=0.03 * expected.max())


def test_many_stages_do_not_lengthen_a_stochastic_stay():
    model = declared([Flow("I", "R", 0.1, stages=20)], {"I": 1e5, "R": 0.0}, {})
    staying = vx.simulate_stochastic(model, 2, 30)["I"].mean(axis=0) / 1e5
    assert np.trapezoid(staying) == pytest.approx(10, abs=0.1)
