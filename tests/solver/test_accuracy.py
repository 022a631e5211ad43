"""A run that says OK is within its tolerance, whichever way it was solved. SciPy gives the truth."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import vaxjax as vx

NAMES, GROUPS, DAYS = "SEIR", 6, 400
PAIRS = list(itertools.permutations(range(4), 2))


class Web(vx.AbstractModel):
    """Infection between groups, and a flow between any two compartments. Rates of 0 make other models."""

    mixing: jax.Array
    rates: jax.Array
    contact: vx.Scalar = vx.parameter(1.0)
    seed: vx.Scalar = vx.parameter(1e-4)
    season: vx.Scalar = vx.parameter(0.0)
    seasonal: bool = vx.parameter(False)

    def axes(self):
        return {"group": range(GROUPS)}

    def initial(self):
        infected = self.seed * (np.arange(GROUPS) == 0)
        return {"S": 1 - infected, "E": np.zeros(GROUPS), "I": infected, "R": np.zeros(GROUPS)}

    def flows(self, t, y):
        contact = self.contact * (1 + self.season * jnp.cos(t / 10) if self.seasonal else 1)
        infection = vx.Flow("S", "E", contact * (self.mixing @ y["I"]), infection=True)
        return [infection, *(vx.Flow(NAMES[i], NAMES[j], self.rates[i, j]) for i, j in PAIRS)]

    @vx.outcome()
    def worst(self, run):
        return run.peak("I")


def drawn(seed, seasonal=False):
    """From slow to stiff, and often with a lockdown deep enough that the wave must return from a trough."""
    random, rates = np.random.default_rng(seed), np.zeros((4, 4))
    rates[1, 2], rates[2, 3] = 10 ** random.uniform(-1.3, 0.5), 10 ** random.uniform(-1.3, 0)
    for pair in [(3, 0), (2, 0), (0, 3), (1, 3), (3, 1)]:
        rates[pair] = 10 ** random.uniform(-4, -1.5) * (random.uniform() < 0.3)
    mixing = np.eye(GROUPS) + 10 ** random.uniform(-6, -1, (GROUPS, GROUPS))
    days = [0, *np.sort(random.uniform(5, 300, 2))]
    levels = rates[2, 3] * random.uniform([1, 0, 1], [6, 1.5, 6])
    start, season = 10 ** random.uniform(-8, -2), random.uniform(0, 0.8) * seasonal
    return Web(mixing, rates, vx.Schedule(days, levels), start, season, seasonal)


def truth(model):
    def change(t, flat, contact):
        y = flat.reshape(4, GROUPS)
        found = model.rates.T @ y - model.rates.sum(axis=1)[:, None] * y
        infected = contact * (1 + model.season * np.cos(t / 10)) * (model.mixing @ y[2]) * y[0]
        return (found + np.outer([-1, 1, 0, 0], infected)).ravel()

    y, edges, pieces = np.hstack(list(model.initial().values())), [*model.contact.days, DAYS], []
    for (begin, end), contact in zip(itertools.pairwise(edges), model.contact.values, strict=True):
        options = {
            "args": (contact,),
            "rtol": 1e-10,
            "atol": 1e-200,
            "first_step": 1e-3,
            "dense_output": True,
        }
        solved = solve_ivp(change, (begin, end), y + 1e-40 * (begin == 0), "DOP853", **options)
        days = np.arange(np.ceil(begin), np.floor(end) + 1)
        y, pieces = solved.y[:, -1], [*pieces, *([solved.sol(days)] if len(days) else [])]
    return dict(zip(NAMES, np.hstack(pieces).reshape(4, GROUPS, -1), strict=True))


@jax.jit
def traced(model):
    return vx.simulate(model, DAYS)


def worst_error(run):
    exact = truth(jax.tree.map(np.asarray, run.model))
    return max(np.abs(run.by(name, "group").T - it).max() / it.max() for name, it in exact.items())


@pytest.mark.parametrize("seasonal", [False, True], ids=["long steps", "fixed steps"])
def test_a_traced_run_that_says_ok_is_within_its_tolerance(seasonal):
    verdicts = []

    @settings(max_examples=40, deadline=None, derandomize=True, database=None)
    @given(st.integers(0, 2**32))
    def check(seed):
        run = traced(drawn(seed, seasonal))
        verdicts.append(bool(run.ok))
        assert run.diagnostics["solver"] == ("RK4" if seasonal else "Tsit5")
        assert not run.ok or worst_error(run) <= 1e-4

    check()
    # The draws must try both sides of the check.
    assert 0.4 < np.mean(verdicts) < 1


def test_a_run_outside_jit_is_refined_until_it_is_within_its_tolerance_and_its_step_repeats_it():
    stiff = drawn(1)
    stiff = stiff.replace(rates=stiff.rates + 4 * (np.arange(16).reshape(4, 4) == 6))
    assert not traced(stiff).ok
    for model, solver in [(drawn(2), "Tsit5"), (stiff, "RK4")]:
        run = vx.simulate(model, DAYS)
        assert run.ok and run.diagnostics["solver"] == solver and worst_error(run) <= 1e-4
        np.testing.assert_array_equal(vx.simulate(model, DAYS, step=run.step)["I"], run["I"])


def test_long_steps_have_the_gradients_and_peaks_of_short_ones_even_by_the_day_of_a_jump():
    model = drawn(2)

    def readings(numbers, **options):
        contact = vx.Schedule(jnp.array([0.0, numbers[0], 250.0]), numbers[1] * model.contact.values)
        run = vx.simulate(model.replace(contact=contact), DAYS, check=False, **options)
        return jnp.stack([run["R"][200], run.outcomes["worst"]])

    numbers = jnp.array([40.0, 1.0])
    long, short = readings, functools.partial(readings, step=0.125)
    batch = jax.jit(jax.vmap(jax.jacrev(lambda it: (long(it),) * 2, has_aux=True)))
    slopes, values = batch(jnp.stack([numbers * 2, numbers]))
    expected = jax.jit(jax.jacfwd(lambda it: (short(it),) * 2, has_aux=True))(numbers)
    np.testing.assert_allclose(slopes[1], expected[0], rtol=1e-4, atol=1e-12)
    np.testing.assert_allclose(values[1], expected[1], rtol=1e-5)


def test_a_brief_import_on_a_quiet_day_is_not_stepped_over():
    class Visited(Web):
        def flows(self, t, y):
            return [
                *super().flows(t, y),
                vx.Inflow("R", jnp.exp(-(((t - 333.3) / 0.7) ** 2)) * np.ones(GROUPS)),
            ]

    run = vx.simulate(Visited(np.zeros((GROUPS, GROUPS)), np.zeros((4, 4))), DAYS)
    assert run["R"][-1] == pytest.approx(GROUPS * 0.7 * np.sqrt(np.pi), rel=1e-4)
