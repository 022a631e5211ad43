import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxjax as vx
from tests.toys import SIR, Decay


def log_left(model):
    return jnp.log(vx.simulate(model, days=60)["A"][-1])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.5, 40), st.floats(0.01, 15), st.floats(0, 0.2))
def test_a_pulse_of_any_length_is_integrated_exactly(start, length, height):
    model = Decay(rate=vx.Schedule([0, start, start + length], [0, height, 0]))
    assert log_left(model) == pytest.approx(-height * length, abs=1e-5)


def test_values_hold_outside_the_range():
    steps, ramp = (vx.Schedule([10, 20], [1, 3], linear=linear) for linear in (False, True))
    assert [steps(t) for t in (0, 19.99, 20, 99)] == [1, 1, 3, 3]
    assert [ramp(t) for t in (0, 15, 20, 99)] == [1, 2, 3, 3]
    assert [vx.Schedule([30], [7], earlier=ramp)(t) for t in (15, 30)] == [2, 7]


@pytest.mark.parametrize("day", [30.0, 30.3])
def test_switch_days_have_gradients_even_when_they_coincide(day):
    def left(first, second):
        rate, scale = vx.Schedule([0, first], [0.03, 0.01]), vx.Schedule([0, second], [1.0, 2.0])
        return log_left(Decay(rate=rate, scale=scale))

    # The rate switches first: each gradient is the jump that its own switch makes.
    np.testing.assert_allclose(jax.grad(left, (0, 1))(day, day), [-0.02, 0.01], rtol=1e-6)


def test_a_bare_where_has_a_gradient_once_its_breakpoint_is_declared():
    class Switch(vx.AbstractModel):
        day: vx.Scalar = vx.parameter(30.0)

        def initial(self):
            return {"A": 1.0, "B": 0.0}

        def flows(self, t, y):
            return [vx.Flow("A", "B", jnp.where(t < self.day, 0.03, 0.01))]

        def breakpoints(self):
            return [self.day]

    assert jax.grad(lambda day: log_left(Switch(day=day)))(30.0) == pytest.approx(-0.02)


def test_a_closed_form_that_reads_a_schedule_is_null_with_the_reason():
    run = vx.simulate(SIR(r0=vx.Schedule([0, 30], [3, 1])), days=200, outcomes=["herd_immunity", "peak"])
    assert run.undefined == {"herd_immunity": "it needs a constant `r0`, which follows a schedule"}
    assert run.outcomes["peak"] > 0.1


def test_dates_become_the_models_days():
    schedule = vx.Schedule(dates=["2020-10-05", "2020-11-04"], values=[0, 0.5])
    assert list(vx.models.TwoStrain(region="example", restriction=schedule).restriction.days) == [0, 30]
    with pytest.raises(vx.InputError, match="no calendar"):
        SIR(r0=schedule)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: vx.Schedule([0, 30, 20], [1, 2, 3]), "must increase"),
        (lambda: vx.Schedule([0, 30], [1]), "one value for each"),
        (lambda: vx.Schedule(values=[1]), "either `days` or `dates`"),
        (lambda: SIR(r0=vx.Schedule([0, 9], [1, -1])), "`r0` must be at least 0, but is -1"),
        (lambda: SIR(population=vx.Schedule([0], [1])), "cannot follow a schedule"),
        (lambda: vx.simulate(SIR(seed=vx.Schedule([0], [0.1]))), "only sets the initial state"),
    ],
)
def test_bad_schedules_are_named(build, message):
    with pytest.raises(vx.InputError, match=message):
        build()
