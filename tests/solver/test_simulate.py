import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import vaxjax as vx
from tests.toys import SIR, Decay
from vaxjax._solver import stages
from vaxjax._solver.rk4 import RK4

DAYS = 200


def final_size(r0, seed=0.001):
    return 1 - seed + lambertw(-r0 * (1 - seed) * np.exp(-r0)).real / r0


def peak(r0, seed=0.001):
    return 1 - (1 + np.log(r0 * (1 - seed))) / r0


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(1.8, 6), st.floats(3, 6))
def test_totals_and_peaks_meet_the_default_tolerance(r0, days):
    run = vx.simulate(SIR(r0=r0, infectious_days=days), days=DAYS)
    assert run.outcomes["infections"] == pytest.approx(final_size(r0), rel=1e-4)
    assert run.outcomes["peak"] == pytest.approx(peak(r0), rel=1e-4)
    np.testing.assert_allclose(run["S"] + run["I"] + run["R"], 1, rtol=1e-13)


@pytest.mark.parametrize("solver", [None, diffrax.Tsit5()])
def test_a_tight_tolerance_is_met(solver):
    run = vx.simulate(SIR(r0=3.0), days=DAYS, tolerance=1e-8, solver=solver)
    assert run.outcomes["infections"] == pytest.approx(final_size(3.0), rel=1e-8)
    assert run.outcomes["peak"] == pytest.approx(peak(3.0), rel=1e-8)


def test_rk4_has_order_four_in_diffeqsolve():
    def error(step):
        term = diffrax.ODETerm(lambda t, y, _: jnp.cos(t) * y)
        return abs(diffrax.diffeqsolve(term, RK4(), 0.0, 2.0, step, 1.0).ys[0] - np.exp(np.sin(2.0)))

    assert np.log2(error(0.1) / error(0.05)) == pytest.approx(4, abs=0.2)


def test_a_step_that_is_too_long_is_refined():
    run = vx.simulate(SIR(r0=3.0, infectious_days=1.0), days=DAYS, outcomes=["infections"])
    assert run.diagnostics["solver"] == "RK4"
    assert run.step < SIR.step_days
    assert run.outcomes["infections"] == pytest.approx(final_size(3.0), rel=1e-4)


def test_a_stiff_model_falls_back_on_another_solver():
    class Exchange(vx.AbstractModel):
        def initial(self):
            return {"A": 0.5, "B": 0.5, "C": 0.0}

        def flows(self, t, y):
            return [vx.Flow("A", "B", 500.0), vx.Flow("B", "A", 500.0), vx.Flow("B", "C", 0.02)]

    run = vx.simulate(Exchange(), days=5)
    assert run.diagnostics["solver"] != "RK4"
    assert run["C"][-1] == pytest.approx(1 - np.exp(-0.05), rel=1e-4)


def test_jit_vmap_and_grad_agree_with_the_closed_form():
    def size(r0):
        return vx.simulate(SIR(r0=r0), days=DAYS, outcomes=["infections"]).outcomes["infections"]

    r0s = np.array([2.0, 3.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(size)))(r0s)
    expected = (final_size(r0s + 1e-6) - final_size(r0s - 1e-6)) / 2e-6
    np.testing.assert_allclose(values, final_size(r0s), rtol=1e-4)
    np.testing.assert_allclose(slopes, expected, rtol=1e-4)
    assert jax.grad(size)(2.0) == pytest.approx(expected[0], rel=1e-4)


def test_a_bad_member_of_a_batch_is_nan_and_says_why():
    def run(r0, days):
        return vx.simulate(SIR(r0=r0, infectious_days=days), days=DAYS, outcomes=["infections"])

    runs = jax.vmap(run)(np.array([3.0, -1.0, 3.0]), np.array([5.0, 5.0, 0.01]))
    assert runs.status[0] == vx.Status.OK
    assert list(runs.status[1:]) == [vx.Status.INVALID, vx.Status.FAILED]
    assert list(np.isnan(runs.outcomes["infections"])) == [False, True, True]
    assert runs["I"].shape == (3, DAYS + 1)


def test_event_times_have_implicit_derivatives():
    def events(r0):
        found = vx.simulate(SIR(r0=r0), days=DAYS, check=False).outcomes
        return jnp.stack([found["peak"], found["peak_day"], found["half_day"]])

    compiled = jax.jit(events)
    differences = (compiled(3.001) - compiled(2.999)) / 0.002
    np.testing.assert_allclose(jax.jit(jax.jacfwd(events))(3.0), differences, rtol=2e-3)
    assert differences[0] == pytest.approx((peak(3.001) - peak(2.999)) / 0.002, rel=1e-3)


def test_an_undefined_outcome_has_its_reason():
    run = vx.simulate(SIR(r0=1.2), days=DAYS)
    assert np.isnan(run.outcomes["half_day"])
    assert run.undefined == {"half_day": "half are never infected"}


def test_changing_a_number_compiles_nothing(monkeypatch):
    class Unseen(Decay):
        """No other test can have compiled this."""

    counted = eqx.debug.assert_max_traces(stages.solve, max_traces=1)
    monkeypatch.setattr(stages, "solve", counted)
    for rate in (0.02, 0.03, np.float32(0.01), jnp.array(0.04)):
        assert vx.simulate(Unseen(rate=rate), days=17)["A"][-1] == pytest.approx(np.exp(-17 * rate))
    assert eqx.debug.get_num_traces(counted) == 1


def test_a_restart_continues_a_run():
    whole = vx.simulate(SIR(), days=DAYS)
    rest = vx.simulate(SIR(), days=DAYS, initial=whole.state(30), start=30, outcomes=["infections"])
    for name in ("I", "infections"):
        np.testing.assert_allclose(rest[name], whole[name][30:], atol=1e-9)
    assert rest.outcomes["infections"] == pytest.approx(whole["infections"][-1] - whole["infections"][30])


def test_outputs_keep_their_order_and_labels():
    run = vx.simulate(SIR(), days=DAYS)
    assert list(run.to_xarray().data_vars) == ["S", "I", "R", "infections", "rt"]
    assert list(run.outcomes) == ["infections", "peak", "peak_day", "half_day", "herd_immunity"]
    with pytest.raises(vx.InputError, match="Did you mean `infections`"):
        run["infection"]


def test_a_solve_that_cannot_work_says_so():
    class Explodes(vx.AbstractModel):
        def initial(self):
            return {"A": 1.0}

        def flows(self, t, y):
            return [vx.Inflow("A", y["A"] ** 2)]

    with pytest.raises(vx.SolveError, match="The solve failed"):
        vx.simulate(Explodes(), days=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "`days` must be above 0"),
        ({"days": 1.5}, "whole number"),
        ({"tolerance": 0}, "from 1e-12"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(vx.InputError, match=message):
        vx.simulate(SIR(), **options)
