"""Rules tuned by the optimiser, and what is done with them afterwards."""

import warnings

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax.cli._main import app

MODEL = """
import vaxjax as vx


class SIR(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter(2.8, low=0)
    cut: vx.Scalar = vx.parameter(0.0, low=0, high=1)
    masks: vx.Scalar = vx.parameter(0.0, low=0, high=1)
    seed: vx.Scalar = vx.parameter(1e-4, low=0, high=1, schedulable=False)

    def initial(self):
        return {"S": 1 - self.seed, "I": self.seed, "R": 0.0}

    def flows(self, t, y):
        force = self.r0 * 0.1 * (1 - self.cut) * (1 - self.masks / 2) * y["I"]
        return [vx.Flow("S", "I", force, infection=True), vx.Flow("I", "R", 0.1)]

    @vx.outcome
    def peak(self, run):
        return run.peak("I")
"""
SCENARIO = """
model = "sir.py:SIR"
days = 420

[optimise]
minimise = "cost"
limits = { peak = { at_most = 0.03, chance = 0.95 } }
priors = { r0 = "uniform(2.2, 3.4)", seed = "loguniform(1e-5, 3e-4)" }
starts = 1

[optimise.controls.cut]
every_days = 7
react_to = "I"
delay_days = 7
"""
WEEKLY = {"every_days": 7, "react_to": "I"}


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == 0, done.output


def optimised(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vx.VaxjaxWarning)
        return vx.optimise(*arguments, starts=1, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    (folder / "sir.py").write_text(MODEL)
    (folder / "weekly.toml").write_text(SCENARIO)
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return vx.load_scenario(folder / "weekly.toml").model


@pytest.fixture(scope="module")
def tuned(folder):
    command("optimise", folder / "weekly.toml", "--out", folder / "tuned")
    return vx.load_result(folder / "tuned")


def least_cost(r0, seed, cap, days):
    """Miclo, Spiro and Weibull (2022): do nothing until the cap, then hold it until herd immunity."""
    reached = brentq(lambda s: 1 - s + np.log(s / (1 - seed)) / r0 - cap, 1 / r0, 1 - seed)
    return quad(lambda s: 1 - 1 / (r0 * s), 1 / r0, reached)[0] / (0.1 * cap) / days


def test_with_known_parameters_the_least_cost_holds_the_cap_until_herd_immunity(model):
    policy = optimised(model, {"cut": {"every_days": 1}}, "cost", {"peak": 0.03}, days=420)
    assert policy.outcomes["cost"] == pytest.approx(least_cost(2.8, 1e-4, 0.03, 420), rel=2e-3)
    run = vx.simulate(policy.model, 420)
    holding = (run["S"] < 0.9) & (run["S"] > 1.1 / 2.8)
    np.testing.assert_allclose(run["I"][holding], 0.03, rtol=0.02)


def test_a_rule_costs_under_half_of_the_fixed_plan_and_keeps_its_limit_on_fresh_draws(folder, tuned):
    cost = {name: row["cost"] for name, row in tuned.summary["comparison"].items()}
    assert tuned.trusted and cost["optimised"] < 0.25 < 0.5 < cost["best fixed plan"]
    random = np.random.default_rng(1)
    draws = {"r0": random.uniform(2.2, 3.4, 1000), "seed": 1e-5 * 30 ** random.uniform(size=1000)}
    known = np.mean([least_cost(*draw, 0.03, 420) for draw in zip(*draws.values(), strict=True)])
    assert cost["knowing the parameters"] == pytest.approx(known, rel=0.04)
    fresh = vx.project(vx.load_scenario(folder / "tuned").model, draws, 420).draws
    assert np.mean(fresh["peak"] <= 0.03) > 0.94
    assert fresh["mean_cut"].mean() == pytest.approx(cost["optimised"], rel=0.03)


def test_the_report_gives_the_very_table_that_is_replayed(folder, tuned):
    table = np.asarray(vx.load_scenario(folder / "tuned").model.cut.table)
    page = (folder / "tuned" / "report.html").read_text("utf-8")
    assert all(f"{entry:+.3f}" in page for entry in table.ravel())
    assert (np.diff(table, axis=0) >= 0).all() and (np.diff(table, axis=1) >= 0).all()
    np.testing.assert_array_equal(tuned.tables["rule_cut"]["entry"], table.ravel())
    assert "perfect surveillance" in page and "Cut under the rule" in page


def test_a_saved_rule_reacts_to_other_parameters(folder, tuned):
    command("run", folder / "tuned", "--set", "r0=3.2", "--out", folder / "run")
    command("sweep", folder / "tuned", "--vary", "r0=2.4,3.2", "--out", folder / "sweep")
    run, swept = vx.load_result(folder / "run"), vx.load_result(folder / "sweep").tables["sweep"]
    assert swept["mean_cut"][0] < 0.8 * swept["mean_cut"][1] and swept["peak"].max() < 0.031
    assert run.outcomes["mean_cut"] == pytest.approx(swept["mean_cut"][1], rel=1e-4)


def test_several_controls_keep_their_tiers_bounds_and_steps_under_noise_and_cvar(model):
    tiers = [0, 0.2, 0.4, 0.6]
    controls = {
        "cut": WEEKLY | {"react_to": "infections", "tiers": tiers, "max_change": 0.2, "noise": 0.1},
        "masks": WEEKLY | {"delay_days": 3, "bounds": [0.1, 0.8], "max_change": 0.15, "cost": "quadratic"},
    }
    options = {"priors": {"r0": "uniform(1.8, 3)"}, "cvar": 0.75, "days": 140, "draws": 16, "test_draws": 60}
    policy = optimised(model.replace(seed=0.002), controls, "cost", {"peak": 0.04}, **options)
    rows = policy.comparison.set_index("policy")
    assert policy.diagnostics["feasible"] and policy.outcomes["peak"] == pytest.approx(0.04, rel=0.1)
    assert rows["objective"]["optimised"] > rows["cost"]["optimised"]
    run = vx.simulate(policy.model.replace(r0=3.0), 140)
    cut, masks = np.asarray(run["cut_level"]), np.asarray(run["masks_level"])
    assert set(cut) <= set(tiers) and np.ptp(cut) > 0 and np.abs(np.diff(cut)).max() <= 0.2 + 1e-9
    assert masks.min() >= 0.1 and masks.max() <= 0.8 and np.abs(np.diff(masks)).max() <= 0.15 + 1e-9


def test_a_rule_on_rt_is_tuned_beside_a_fixed_control_without_draws(model):
    controls = {"cut": WEEKLY | {"react_to": "rt"}, "masks": {"cost": "quadratic"}}

    def cost(run):
        return run.outcomes["cost"]

    policy = optimised(model.replace(seed=0.002), controls, cost, {"I": 0.04}, days=70)
    run = vx.simulate(policy.model, 70)
    assert policy.diagnostics["feasible"] and run["I"].max() == pytest.approx(0.04, rel=0.02)
    assert policy.outcomes["objective"] == pytest.approx(run.outcomes["mean_cut"] + policy.model.masks**2)
    assert 0.1 < policy.model.masks < 0.9


@pytest.mark.parametrize(
    ("control", "options", "message"),
    [
        ({"every_days": 7, "delay_days": 7}, {}, "Set `react_to` too"),
        ({"react_to": "I"}, {}, "two or more reviews"),
        (WEEKLY | {"react_to": "cases"}, {}, "for `cut` to react to"),
        (WEEKLY | {"delay_days": -1}, {}, "at least 0"),
        (WEEKLY | {"delay_days": 400}, {}, "no review would see"),
        (WEEKLY | {"noise": True}, {"priors": {"r0": "uniform(2, 3)"}}, "needs a fit to `I`"),
        (WEEKLY, {"trade_off": 4}, "`trade_off` cannot"),
    ],
)
def test_a_rule_that_cannot_be_tuned_is_refused_at_once(model, control, options, message):
    with pytest.raises(vx.InputError, match=message):
        vx.optimise(model, {"cut": control}, **options)
