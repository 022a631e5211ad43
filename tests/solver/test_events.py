import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import vaxjax as vx

N = 1e6


class Managed(vx.AbstractModel):
    beta: vx.Scalar = vx.parameter(0.3, low=0)
    first_day: vx.Scalar = vx.parameter(20.0)
    share: vx.Scalar = vx.parameter(0.1)
    close_at: vx.Scalar = vx.parameter(3e4, low=0)
    open_at: vx.Scalar = vx.parameter(1e4, low=0)
    reacts: bool = vx.parameter(True)

    def initial(self):
        return {"S": N - 500, "I": 500.0, "R": 0.0, "V": 0.0}

    def flows(self, t, y):
        beta = jnp.where(y["lockdown"] > 0.5, 0.2 * self.beta, self.beta) if self.reacts else self.beta
        return [vx.Flow("S", "I", beta * y["I"] / N, infection=True), vx.Flow("I", "R", 0.1)]

    def events(self):
        days = [self.first_day, self.first_day + 60.3]
        trigger = vx.Trigger("lockdown", lambda t, y: y["I"].sum(), on=self.close_at, off=self.open_at)
        return [vx.Pulse("S", "V", share=self.share, days=days, count="doses"), *[trigger] * self.reacts]

    @vx.outcome
    def peak(self, run):
        return run.peak("I")


GIVEN = {"beta": 0.3, "first_day": 20.0, "share": 0.1, "close_at": 3e4, "open_at": 1e4}
TOTALS = ["infections", "doses", "lockdown_days", "lockdown_starts"]


def by_scipy(beta, first_day, share, close_at, open_at, days=200):
    t, y, is_on, doses, days_on, starts = 0.0, np.array([N - 500, 500.0]), False, 0.0, 0.0, 0
    for stop in (first_day, first_day + 60.3, days):
        while t < stop:

            def slope(t, y, is_on=is_on):
                new = beta * (0.2 if is_on else 1) * y[0] * y[1] / N
                return [-new, new - 0.1 * y[1]]

            def crossing(t, y, is_on=is_on):
                return open_at - y[1] if is_on else y[1] - close_at

            crossing.terminal, crossing.direction = True, 1
            found = solve_ivp(slope, (t, stop), y, "DOP853", events=crossing, rtol=1e-11, atol=1e-9)
            t, y, days_on = found.t[-1], found.y[:, -1], days_on + is_on * (found.t[-1] - t)
            is_on, starts = is_on != (found.status == 1), starts + (found.status == 1 and not is_on)
        if stop < days:
            doses, y = doses + share * y[0], y * [1 - share, 1]
    return np.array([N - 500 - y[0] - doses, doses, days_on, starts])


def totals(given, reacts=True):
    outcomes = vx.simulate(Managed(**given, reacts=reacts), 200).outcomes
    return jnp.stack([outcomes[name] for name in TOTALS[: 4 if reacts else 2]])


@pytest.mark.parametrize("reacts", [True, False])
def test_values_and_gradients_match_a_solver_that_locates_events(reacts):
    given, count = GIVEN | ({} if reacts else {"close_at": 2 * N}), 4 if reacts else 2
    np.testing.assert_allclose(totals(given, reacts), by_scipy(**given)[:count], rtol=1e-5)
    slopes = jax.jit(jax.jacrev(lambda given: totals(given, reacts)))(given)
    for name, value in given.items():
        higher, lower = (by_scipy(**given | {name: value * (1 + it)}) for it in (1e-5, -1e-5))
        expected = (higher - lower)[:count] / (2e-5 * value)
        np.testing.assert_allclose(slopes[name], expected, rtol=1e-3, atol=1e-6, err_msg=name)


def test_the_state_on_the_day_is_the_one_after():
    run = vx.simulate(Managed(), 200)
    assert run["V"][19] == 0
    assert run["V"][20] == pytest.approx(float(run["S"][20]) / 9)
    assert set(np.unique(run["lockdown"])) == {0, 1}
    assert run.outcomes["peak"] == pytest.approx(3e4, rel=1e-9)
    rest = vx.simulate(Managed(), 200, initial=run.state(20), start=20)
    np.testing.assert_allclose(rest["V"], run["V"][20:], rtol=1e-6)


@pytest.mark.parametrize("reacts", [True, False])
def test_events_on_the_first_and_last_days_count(reacts):
    run = vx.simulate(Managed(first_day=0, close_at=400, open_at=100, reacts=reacts), 200)
    assert run["V"][0] == pytest.approx(0.1 * (N - 500))
    assert run.outcomes["doses"] == pytest.approx(float(run["V"][-1]))
    assert not reacts or run["lockdown"][0] == 1
    assert vx.simulate(Managed(first_day=200, reacts=reacts), 200)["V"][-1] > 0
    assert vx.simulate(Managed(first_day=-61, reacts=reacts), 200)["V"][-1] == 0


def test_events_work_in_batches_and_sweeps():
    levels = np.array([1.5e4, 6e4, 9e5])
    expected = np.array([by_scipy(**GIVEN | {"close_at": level}) for level in levels])
    np.testing.assert_allclose(jax.vmap(lambda it: totals({"close_at": it}))(levels), expected, rtol=1e-4)
    swept = vx.sweep(Managed(), {"close_at": levels}, days=200)
    np.testing.assert_allclose(swept[TOTALS].to_dataarray().T, expected, rtol=1e-4)


def test_a_fit_recovers_a_threshold():
    weekly = np.diff(vx.simulate(Managed(close_at=3.6e4), 98)["infections"][::7]).round()
    data = {"day": np.arange(0, 98, 7), "new_infections": weekly}
    priors = {"close_at": "uniform(2e4, 5e4)"}
    fit = vx.fit(Managed(), data, observe="infections", priors=priors, likelihood="poisson", method="map")
    assert fit.converged
    assert fit.estimates["median"][0] == pytest.approx(3.6e4, rel=1e-3)


def test_the_stochastic_twin_has_the_events():
    runs = vx.simulate_stochastic(Managed(), 32, 200, step=0.02)
    assert [runs.outcomes[name] for name in TOTALS] == pytest.approx(by_scipy(**GIVEN), rel=0.03)
    assert (runs["V"][:, 19] == 0).all() and (runs["V"][:, 20] > 0).all()
    assert (sum(runs[name] for name in "SIRV") == N).all()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"open_at": 3e4}, vx.SolveError, "the trigger `lockdown` chatters"),
        ({"open_at": 4e4}, vx.InputError, "`lockdown` has its `off` above its `on`"),
        ({"share": 1.2}, vx.InputError, "share of the pulse from `S` to `V` must be from 0 to 1"),
    ],
)
def test_impossible_events_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        vx.simulate(Managed(**changes), 200)


def test_each_place_can_have_its_own_trigger():
    class Places(Managed):
        close_at: vx.Scalar = vx.parameter([3e4, 3e4, 5e4], by="place")

        def axes(self):
            return {"place": ["north", "south", "west"]}

        def initial(self):
            return {name: np.full(3, value) for name, value in super().initial().items()}

        def events(self):
            return [
                super().events()[0],
                vx.Trigger("lockdown", lambda t, y: y["I"], self.close_at, self.open_at),
            ]

    def infections(levels):
        return vx.simulate(Places(close_at=levels), 200).by("infections", "place")[-1]

    levels = np.array([3e4, 3e4, 5e4])
    expected = [[by_scipy(**GIVEN | {"close_at": it + by})[0] for it in levels] for by in (0, 1, -1)]
    np.testing.assert_allclose(infections(levels), expected[0], rtol=1e-5)
    slopes = np.diag(np.subtract(*expected[1:]) / 2)
    np.testing.assert_allclose(jax.jacfwd(infections)(levels), slopes, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("own", [("Easter",), lambda self: {"Easter": 95}, lambda self: [float(self.beta)]])
def test_a_model_may_use_the_name_events_for_something_else(own):
    old = type("Old", (Managed,), {"events": own})
    assert vx.simulate(old(reacts=False), 30)["V"][-1] == 0


@pytest.mark.parametrize(
    "written", [tuple, lambda it: property(lambda self: it), lambda it: staticmethod(lambda: it)]
)
def test_events_count_however_the_member_is_written(written):
    cls = type("Other", (Managed,), {"events": written([vx.Pulse("S", "V", 0.5, 0)])})
    assert vx.simulate(cls(reacts=False), 30)["V"][-1] == pytest.approx((N - 500) / 2)


def test_the_lockdown_of_compliance_has_a_release_level():
    model = vx.models.Compliance(lockdown="trigger", lockdown_threshold=5e4, variant="delta")
    run = vx.simulate(model, outcomes=["lockdown_days", "lockdown_starts"])
    infectious, is_on = np.asarray(run["I"] + run["Ic"] + run["Iv"]), np.asarray(run["lockdown"]) == 1
    assert run.outcomes["lockdown_starts"] > 1
    assert infectious[is_on].min() > 2.5e4 and infectious[~is_on].max() < 5e4
    assert run.outcomes["lockdown_days"] == pytest.approx(
        is_on.sum(), abs=int(run.outcomes["lockdown_starts"]) + 1
    )
