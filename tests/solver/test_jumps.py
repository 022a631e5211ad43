import re
import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import vaxjax as vx

pytestmark = pytest.mark.usefixtures("quick_to_compile")


def sir(beta_at):
    """An SIR whose transmission is `beta_at(model, t, y)`."""

    class Switched(vx.AbstractModel):
        day: vx.Scalar = vx.parameter(30.3, low=0)
        other: vx.Scalar = vx.parameter(50.0, low=0)
        limit: vx.Scalar = vx.parameter(0.02, low=0, high=1)
        population: vx.Scalar = vx.parameter(1.0, above=0, schedulable=False)

        def initial(self):
            return {"S": (1 - 1e-4) * self.population, "I": 1e-4 * self.population, "R": 0.0}

        def flows(self, t, y):
            force = beta_at(self, t, y) * y["I"] / self.population
            return [vx.Flow("S", "I", force, infection=True), vx.Flow("I", "R", 0.1)]

        @vx.outcome(unit="people")
        def peak(self, run):
            return run.peak("I")

    return Switched


def by_scipy(edges, betas, days=200):
    """Infections when transmission is each of `betas` in turn, changing at `edges`."""
    y, times = [1 - 1e-4, 1e-4], np.clip([0, *edges, days], 0, days)
    for begin, end, beta in zip(times, times[1:], betas, strict=False):
        if end > begin:

            def slope(t, y, beta=beta):
                return [-beta * y[0] * y[1], (beta * y[0] - 0.1) * y[1]]

            y = solve_ivp(slope, (begin, end), y, "DOP853", rtol=1e-11, atol=1e-15).y[:, -1]
    return 1 - 1e-4 - y[0]


def infections(cls, **values):
    return vx.simulate(cls(**values), 200, outcomes=["infections"]).outcomes["infections"]


def difference(function, at, step=1e-4):
    return (function(at + step) - function(at - step)) / (2 * step)


HIGH, LOW = 0.3, 0.12
ONE_SWITCH = {
    "where": lambda m, t, y: jnp.where(t < m.day, HIGH, LOW),
    "scaled": lambda m, t, y: HIGH + (LOW - HIGH) * ((t - m.day) / 7 >= 0),
    "heaviside": lambda m, t, y: HIGH + (LOW - HIGH) * jnp.heaviside(t - m.day, 0.5),
    "sign": lambda m, t, y: (HIGH + LOW + (HIGH - LOW) * jnp.sign(m.day - t)) / 2,
    "cond": lambda m, t, y: jax.lax.cond(t > 1, lambda: jnp.where(t < m.day, HIGH, LOW), lambda: HIGH),
    "searchsorted": lambda m, t, y: jnp.array([HIGH, LOW, 9])[jnp.searchsorted(jnp.stack([m.day, 999.0]), t)],
    "helper": lambda m, t, y: jax.jit(lambda t, day: jnp.select([t < day], [HIGH], LOW))(t, m.day),
    "loop": lambda m, t, y: jax.lax.fori_loop(0, 2, lambda i, beta: beta - 0.09 * (t > m.day), HIGH),
    "ramp": lambda m, t, y: jnp.where(jnp.maximum(t - m.day, 0) > 0, LOW, HIGH),
    "index": lambda m, t, y: jnp.array([HIGH, LOW])[jnp.minimum(t // m.day, 1).astype(int)],
}


@pytest.mark.parametrize("way", ONE_SWITCH)
def test_a_comparison_with_time_is_a_breakpoint_however_it_is_written(way):
    cls = sir(ONE_SWITCH[way])
    compiled = jax.jit(jax.value_and_grad(lambda day: infections(cls, day=day)))
    for day in (30.3, 30.0):
        value, slope = compiled(day)
        assert value == pytest.approx(by_scipy([day], [HIGH, LOW]), rel=1e-5)
        assert slope == pytest.approx(difference(lambda day: by_scipy([day], [HIGH, LOW]), day), rel=1e-4)
    assert compiled(30.3)[1] == pytest.approx(0.0157, abs=1e-4)


def test_a_model_with_a_solver_or_a_long_loop_inside_still_finds_its_switch():
    def beta_at(m, t, y):
        one = optx.root_find(lambda x, _: x**2 - 1, optx.Newton(1e-12, 1e-12), jnp.array(1.5)).value
        return jax.lax.fori_loop(0, 300, lambda i, it: it, eqx.error_if(one, t < -1, "early")) * jnp.where(
            t < m.day, HIGH, LOW
        )

    assert jax.grad(lambda day: infections(sir(beta_at), day=day))(30.3) == pytest.approx(0.0157, abs=1e-4)


def test_switches_on_the_same_day_each_get_their_own_gradient():
    cls = sir(lambda m, t, y: HIGH - 0.05 * (t >= m.day) - 0.1 * (t >= m.other) - 0.03 * (jnp.floor(t) >= 30))
    by_day, by_other = jax.grad(lambda *days: infections(cls, day=days[0], other=days[1]), (0, 1))(30.0, 30.0)
    whole = difference(lambda day: by_scipy([day], [HIGH, LOW]), 30.0)
    assert [by_day, by_other] == pytest.approx([whole * 0.05 / 0.18, whole * 0.1 / 0.18], rel=1e-3)


TERMS = sir(lambda m, t, y: jnp.where((t - m.day) % m.other < 10, LOW, HIGH))
_terms = jax.jit(jax.value_and_grad(lambda day, other: infections(TERMS, day=day, other=other), (0, 1)))


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(1, 9), st.floats(21, 40))
def test_a_switch_that_repeats_has_gradients_by_its_phase_and_period(day, period):
    # The total has a kink where a switch falls on the last day.
    assume(all(0.01 < (200 - shift - day) % period < period - 0.01 for shift in (0, 10)))

    def expected(day, period):
        edges = [day + period * cycle + shift for cycle in range(12) for shift in (0, 10)]
        return by_scipy(edges, [HIGH, LOW] * 13)

    value, slopes = _terms(day, period)
    assert value == pytest.approx(expected(day, period), rel=1e-5)
    by_each = (
        difference(lambda it: expected(it, period), day),
        difference(lambda it: expected(day, it), period),
    )
    assert slopes == pytest.approx(by_each, rel=1e-3, abs=1e-7)


@pytest.mark.parametrize(
    "is_open",
    [
        lambda m, t: (t >= 200.3) & (t < 200.4),
        lambda m, t: jnp.abs(t - 200.35) < 0.05,
        lambda m, t: (t - m.day) ** 2 < 0.05**2,
        lambda m, t: vx.Schedule([0, 200.3, 200.4], [0, 1, 0])(t),
    ],
)
def test_a_short_campaign_is_not_stepped_over(is_open):
    class Campaign(vx.AbstractModel):
        day: vx.Scalar = vx.parameter(200.35)

        def initial(self):
            return {"S": 1.0, "V": 0.0}

        def flows(self, t, y):
            return [vx.Flow("S", "V", jnp.where(is_open(self, t), 0.5, 0.0))]

    assert vx.simulate(Campaign())["V"][-1] == pytest.approx(1 - np.exp(-0.05), rel=1e-6)


def on_the_state(m, t, y):
    return jnp.where(y["R"] > m.limit * m.population, LOW, HIGH)


REACTING = sir(on_the_state)
ITS_LINE = rf"test_jumps\.py, line {on_the_state.__code__.co_firstlineno + 1} \(`return jnp.where"


@pytest.mark.parametrize("transform", [jax.grad, lambda it: jax.jit(jax.grad(it))], ids=["grad", "jit"])
def test_a_gradient_across_a_jump_in_the_state_names_the_line(transform):
    with pytest.warns(vx.VaxjaxWarning, match=f"with the state on about day 30, at {ITS_LINE}"):
        transform(lambda limit: infections(REACTING, limit=limit))(0.02).block_until_ready()
        jax.effects_barrier()


def test_the_values_across_a_jump_in_the_state_are_right_and_quiet():
    def slope(t, y):
        return [-HIGH * y[0] * y[1], (HIGH * y[0] - 0.1) * y[1]]

    crossing = solve_ivp(
        slope, (0, 60), [1 - 1e-4, 1e-4], events=lambda t, y: 0.98 - sum(y), rtol=1e-11, atol=1e-15
    )
    assert infections(REACTING) == pytest.approx(by_scipy(crossing.t_events[0], [HIGH, LOW]), rel=1e-4)


def test_a_sweep_of_gradients_across_a_jump_warns():
    with pytest.warns(vx.VaxjaxWarning) as caught:
        vx.sweep(REACTING(), {"limit": [0.02, 0.03]}, ["infections"], days=200, gradients=True)
    assert any(re.search(ITS_LINE, str(it.message)) for it in caught)


def test_a_day_that_the_model_closes_over_has_its_gradient():
    slope = jax.grad(lambda day: infections(sir(lambda m, t, y: jnp.where(t < day, HIGH, LOW))))(30.3)
    assert slope == pytest.approx(0.0157, abs=1e-4)


@pytest.mark.parametrize("is_early", [lambda m, t: jnp.floor(t) < m.day, lambda m, t: t < jnp.round(m.day)])
def test_a_staircase_in_a_parameter_warns_only_gradients_by_it(is_early):
    cls = sir(lambda m, t, y: jnp.where(is_early(m, t), HIGH, 6 * m.limit))
    with pytest.warns(vx.VaxjaxWarning, match="jump with a parameter"):
        jax.grad(lambda day: infections(cls, day=day))(30.3)
    assert jax.grad(lambda limit: infections(cls, limit=limit))(0.02) > 0


@pytest.mark.parametrize(
    "beta_at",
    [
        lambda m, t, y: (
            HIGH * jnp.where(y["R"] > 0, y["R"] / jnp.where(y["R"] > 0, y["R"], 1), 0.99) + m.limit
        ),
        lambda m, t, y: HIGH - jnp.where(y["R"] > m.limit, 0.2 * (y["R"] - m.limit), 0),
        lambda m, t, y: jnp.interp(y["I"], jnp.stack([0, m.limit, 0.3]), jnp.array([HIGH, 0.25, LOW])),
        lambda m, t, y: jnp.where(y["R"] > 2, LOW, HIGH + m.limit),
    ],
    ids=["guard", "kink", "interpolation", "never reached"],
)
def test_comparisons_that_do_not_jump_stay_quiet(beta_at):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert jax.grad(lambda limit: infections(sir(beta_at), limit=limit))(0.02) > 0


def test_the_optimiser_finds_the_best_start_of_a_lockdown():
    cls = sir(lambda m, t, y: HIGH * jnp.where((t >= m.day) & (t < m.day + 28), 0.4, 1.0))
    policy = vx.optimise(cls(), {"day": {"bounds": [0, 100]}}, "peak", days=300)
    assert float(policy.model.day) == pytest.approx(37.5, abs=0.3)
    assert policy.outcomes["peak"] == pytest.approx(0.127, abs=1e-3)
    assert not policy.problems


@pytest.mark.parametrize(
    ("beta_at", "message"),
    [(on_the_state, ITS_LINE), (lambda m, t, y: jnp.where(m.limit > 0.05, LOW, HIGH), "with a parameter")],
    ids=["state", "control"],
)
@pytest.mark.filterwarnings("ignore:The policy may only push a wave past the horizon")
def test_a_policy_that_rests_on_a_jump_is_not_to_be_trusted(beta_at, message):
    with pytest.warns(vx.VaxjaxWarning, match=f"{message}.*policy is not to be trusted"):
        policy = vx.optimise(sir(beta_at)(), {"limit": {"bounds": [0.01, 0.2]}}, "infections", days=200)
    assert policy.problems
    assert not policy.diagnostics["converged"]


def best_fit(cls, name, prior, **truth):
    weekly = np.diff(vx.simulate(cls(population=1e6, **truth), 98)["infections"][::7]).round()
    data = {"day": np.arange(0, 98, 7), "new_infections": weekly}
    options = {"observe": "infections", "likelihood": "poisson", "method": "map"}
    return vx.fit(cls(population=1e6), data, priors={name: prior}, **options)


def test_a_fit_recovers_the_day_of_a_switch():
    fit = best_fit(sir(ONE_SWITCH["where"]), "day", "uniform(10, 60)", day=26.4)
    assert fit.converged
    assert fit.estimates["median"][0] == pytest.approx(26.4, abs=0.01)


def test_a_fit_that_rests_on_a_jump_is_not_to_be_trusted():
    with pytest.warns(vx.VaxjaxWarning) as caught:
        fit = best_fit(REACTING, "limit", "uniform(0.005, 0.05)")
    assert not fit.converged
    assert any(re.search(f"{ITS_LINE}.*fit is not to be trusted", str(it.message)) for it in caught)
