import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vaxjax as vx
from tests.toys import SIR, Decay


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"infectous_days": 3}, "Did you mean `infectious_days`"),
        ({"infectious_days": 0}, "must be above 0, but is 0"),
        ({"r0": "2"}, "must be a number"),
        ({"r0": True}, "must be a number"),
        ({"r0": None}, "must be a number"),
        ({"r0": float("nan")}, "must be finite"),
        ({"r0": [1, 2]}, "Use a sweep"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(vx.InputError, match=message):
        SIR().replace(**changes)


def declared(flows, initial=None):
    class Mine(vx.AbstractModel):
        def initial(self):
            return initial or {"S": 0.9, "I": 0.1}

        def flows(self, t, y):
            return flows(t, y)

    return Mine()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (declared(lambda t, y: [vx.Flow("S", "R", 0.1)]), "Unknown compartment `R` in the flow from `S`"),
        (declared(lambda t, y: [vx.Flow("S", "I", y["i"])]), "Did you mean `I`"),
        (declared(lambda t, y: [vx.Flow("S", "I", jnp.ones(3))]), r"has shape \(3,\), but needs \(\)"),
        (
            declared(lambda t, y: [vx.Flow("S", "I", 0.1)], {"S": np.ones(3), "I": 0.0}),
            "one number for each age",
        ),
        (declared(lambda t, y: vx.Flow("S", "I", 0.1)), "must return a list"),
        (declared(lambda t, y: [vx.Flow("S", "I", -0.1)]), "has the rate -0.1 on day 0"),
        (declared(lambda t, y: [vx.Flow("S", "I", 0.02 - 0.001 * t)]), "has the rate -0.0005 on day 20"),
        (SIR(seed=1.5), "starts with -0.5 in `S`"),
    ],
)
def test_mistakes_in_a_model_are_named(model, message):
    with pytest.raises(vx.InputError, match=message):
        vx.simulate(model, days=25, outcomes=[])


def test_a_default_keeps_following_under_grad_and_schedules():
    class Follower(vx.AbstractModel):
        rate: vx.Scalar = vx.parameter(0.01)
        double: vx.Scalar = vx.parameter(lambda model: 2 * model.rate)

        def initial(self):
            return {"A": 1.0, "B": 0.0}

        def flows(self, t, y):
            return [vx.Flow("A", "B", self.double)]

    def log_left(model):
        return jnp.log(vx.simulate(model, days=10)["A"][-1])

    assert Follower().replace(rate=0.03).values()["double"] == 0.06
    assert jax.grad(lambda rate: log_left(Follower(rate=rate)))(0.01) == pytest.approx(-20)
    assert log_left(Follower(rate=vx.Schedule([0, 5], [0.01, 0]))) == pytest.approx(-0.1)


def test_r0_and_rt_come_from_the_flows():
    run = vx.simulate(SIR(r0=3.0), days=200)
    assert vx.reproduction_number(SIR(r0=3.0)) == pytest.approx(3)
    np.testing.assert_allclose(run["rt"], 3 * run["S"])
    assert jax.grad(lambda r0: vx.reproduction_number(SIR(r0=r0), run.state(20)))(3.0) == pytest.approx(
        run["S"][20]
    )


def test_r0_by_age_with_waning_and_a_changing_denominator():
    contacts, people = np.array([[0.0, 3.0], [8.0, 0.0]]), np.array([900.0, 100.0])

    class SEIRS(vx.AbstractModel):
        def initial(self):
            return {"S": people - 1, "E": np.zeros(2), "I": np.ones(2), "R": np.zeros(2)}

        def flows(self, t, y):
            force = 0.1 * contacts @ (y["I"] / (y["S"] + y["E"] + y["I"] + y["R"]))
            onward = [vx.Flow("E", "I", 0.5), vx.Flow("I", "R", 0.25), vx.Flow("R", "S", 0.01)]
            return [vx.Flow("S", "E", force, infection=True), *onward]

    assert vx.reproduction_number(SEIRS()) == pytest.approx(0.4 * np.sqrt(24))
    half_immune = {"S": people / 2, "E": np.zeros(2), "I": people / 4, "R": people / 4}
    assert vx.reproduction_number(SEIRS(), half_immune) == pytest.approx(0.2 * np.sqrt(24))


def test_a_model_without_infection_has_no_rt():
    assert "rt" not in vx.simulate(Decay(), days=17)
    with pytest.raises(vx.InputError, match="no flow has `infection=True`"):
        vx.reproduction_number(Decay())


def test_infection_from_outside_has_no_rt_but_everything_else():
    run = vx.simulate(declared(lambda t, y: [vx.Flow("S", "I", 0.1, infection=True)]), days=25)
    assert list(run.to_xarray().data_vars) == ["S", "I", "infections"]
    with pytest.raises(vx.InputError, match="infected_compartments"):
        run["rt"]
