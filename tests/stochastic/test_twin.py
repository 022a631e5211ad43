import jax
import jax.numpy as jnp
import numpy as np
import pytest
from typer.testing import CliRunner

import vaxjax as vx
from tests import toys
from tests.toys import SIR
from vaxjax.cli._main import app


def sir(population, infected, runs, seed=0, **changes):
    model = SIR(population=population, seed=infected / population, **changes)
    return vx.simulate_stochastic(model, runs, 100, seed=seed)


class Town(vx.AbstractModel):
    """Two ages, three competing exits, arrivals, a gate, a memory and a counterfactual."""

    rate: vx.Scalar = vx.parameter(0.1)

    def initial(self):
        empty = jnp.zeros(2)
        return {
            "A": jnp.array([999.7, 500.5]),
            "B": jnp.array([0.3, 0.5]),
            "C": empty,
            "D": empty,
            "E": empty,
        }

    def flows(self, t, y):
        return [
            vx.Flow("A", "B", self.rate),
            vx.Flow("A", "C", 2 * self.rate, count="moved"),
            vx.Flow("A", "D", jnp.array([0.0, 1.0]) * self.rate),
            vx.Inflow("E", jnp.array([0.5, 30.0]), count="arrived"),
        ]

    def auxiliary(self):
        return {"clock": 0.0}

    def derivatives(self, t, y):
        return {"clock": 0.3}

    def pace(self, t):
        return 1.0 * (t > 2)

    def counterfactuals(self):
        return {"same": self.replace()}

    @vx.outcome(versus="same")
    def gap(self, run, same):
        return run.final("moved") - same.final("moved")

    @vx.outcome
    def searched(self, run):
        return run.rerun(self).final("moved")


def town(rate=0.1):
    kept = [*"ABCDE", "arrived", "clock"]
    return vx.simulate_stochastic(
        Town(rate=rate), 4000, 5, rates="probability", trajectories=kept, by_age=True
    )


def test_people_are_whole_conserved_and_never_negative():
    for rate in np.random.default_rng(0).uniform(0, 0.25, 5):
        runs = town(rate)
        people = np.array([runs[name] for name in "ABCDE"])
        assert (people >= 0).all()
        assert (people == people.round()).all()
        assert (people.sum(axis=0) - runs["arrived"] == [1000, 501]).all()


def test_competing_exits_inflows_and_pace_have_their_exact_moments():
    runs = town()
    assert runs["B"][:, 0].mean(axis=0) == pytest.approx([0.3, 0.5], abs=0.03)
    assert (runs["A"][:, 2] == runs["A"][:, 0]).all()
    chance = np.array([2 / 3 * (1 - 0.7**3), 2 / 4 * (1 - 0.6**3)])
    assert runs["C"][:, -1].mean(axis=0) == pytest.approx([999.7, 500.5] * chance, rel=0.003)
    assert runs["C"][:, -1].var(axis=0) == pytest.approx([1000, 501] * chance * (1 - chance), rel=0.08)
    assert not runs["D"][..., 0].any()
    assert runs["E"][:, -1].mean(axis=0) == pytest.approx([1.5, 90], abs=0.4, rel=0)
    assert runs["E"][:, -1].var(axis=0) == pytest.approx([1.5, 90], rel=0.08)
    assert runs["clock"][:, -1] == pytest.approx(0.9)


def test_counterfactuals_share_their_luck_and_searches_are_undefined():
    runs = town()
    assert not runs.draws["gap"].any()
    assert "search" in runs.undefined["searched"]


def test_chances_above_one_are_scaled_down_with_a_warning():
    with pytest.warns(vx.VaxjaxWarning, match="more than 1"):
        assert not town(0.5)["A"][:, 3].any()


def test_a_negative_rate_is_named():
    with pytest.raises(vx.InputError, match="cannot be negative"):
        town(-0.1)


@pytest.mark.parametrize(("r0", "infected"), [(2.0, 1), (1.5, 3), (0.7, 1)])
def test_fade_out_matches_branching_theory(r0, infected):
    # A case is infectious for a geometric number of steps, and infects a Poisson number in each.
    recovers, each = -np.expm1(-0.02), 0.0
    for _ in range(2000):
        none = np.exp(0.02 * r0 * (each - 1))
        each = recovers * none / (1 - (1 - recovers) * none)
    assert each == pytest.approx(min(1 / r0, 1), abs=0.015)
    assert sir(1e5, infected, 3000, r0=r0).fade_out["probability"] == pytest.approx(each**infected, abs=0.025)


def test_the_mean_converges_on_the_ode():
    exact = np.asarray(vx.simulate(SIR(seed=0.01), 100)["I"])

    def error(runs, population):
        return np.abs(runs["I"].mean(axis=0) / population - exact).max() / exact.max()

    small, large = (error(sir(population, population / 100, 200), population) for population in (200, 1e7))
    fine = vx.simulate_stochastic(SIR(population=1e7, seed=0.01), 32, 100, step=0.01, outcomes=[])
    assert small > 3 * large
    assert error(fine, 1e7) < min(large / 7, 0.004)


def test_a_run_depends_on_its_seed_and_number_alone():
    few, many, other = sir(500, 5, 40), sir(500, 5, 300), sir(500, 5, 40, seed=1)
    assert (few["I"] == many["I"][:40]).all()
    assert (few["I"] != other["I"]).any()
    assert (few.draws["peak"] == few.draws["peak"].round()).all()
    assert (few.draws["peak"] >= few["I"].max(axis=1)).all()


def test_a_schedule_and_a_posterior_reach_the_runs():
    model = SIR(population=1e4, seed=0.01, r0=vx.Schedule([0, 5], [3.0, 0.0]))
    runs = vx.simulate_stochastic(model, 64, 10, posterior={"infectious_days": [2.0, 1e9]}, outcomes=[])
    assert (runs["infections"][:, 5] == runs["infections"][:, -1]).all()
    assert runs["infections"][:32, -1].min() > 1000
    assert not runs["infections"][32:].any()


def test_refusals():
    people = SIR(population=1000.0)
    with pytest.raises(vx.InputError, match="Set `population`"):
        vx.simulate_stochastic(SIR())
    with pytest.raises(vx.InputError, match="no gradient"):
        jax.grad(lambda r0: vx.simulate_stochastic(people.replace(r0=r0)).outcomes["peak"])(2.0)
    with pytest.raises(vx.InputError, match="no gradient"):
        vx.sweep(people, {"r0": [1, 2]}, stochastic=10, gradients=True)
    with pytest.raises(vx.InputError, match="Set `stochastic` too"):
        vx.sweep(people, {"r0": [1, 2]}, stochastic_step=1)
    for bad, words in [
        ({"step": 0.3}, "evenly"),
        ({"rates": "linear"}, "probability"),
        ({"runs": 0}, "runs"),
    ]:
        with pytest.raises(vx.InputError, match=words):
            vx.simulate_stochastic(people, **bad)


def vaxjax(command, out, *words):
    given = [
        command,
        f"{toys.__file__}:SIR",
        "--set",
        "population=1000",
        "--days",
        "100",
        *words,
        "--out",
        out,
    ]
    done = CliRunner().invoke(app, list(map(str, given)))
    assert done.exit_code == 0, done.output
    return vx.load_result(out)


def test_the_run_command(tmp_path):
    result = vaxjax("run", tmp_path / "run", "--stochastic", 200)
    runs = result.tables["runs"]
    assert len(runs) == 200
    assert 0.3 < result.summary["fade_out"]["probability"] == runs["fade_out"].mean() < 0.5
    assert result.summary["ode"]["infections"] == pytest.approx(892, abs=1)
    assert {"I", "I_q05", "I_median", "I_ode"} <= set(result.tables["trajectory"])


def test_the_sweep_command(tmp_path):
    words = ["--stochastic", 200, "--vary", "r0=0.5,4", "--outcome", "fade_out"]
    result = vaxjax("sweep", tmp_path / "sweep", *words)
    assert result.tables["means"]["fade_out"].tolist() == pytest.approx([1, 0.25], abs=0.08)
    assert len(result.tables["sweep"]) == 400
