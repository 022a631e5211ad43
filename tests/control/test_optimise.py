import casadi
import jax.numpy as jnp
import numpy as np
import pytest

import vaxjax as vx
from tests.control.outbreak import Outbreak

pytestmark = pytest.mark.filterwarnings("ignore:The policy may only push a wave")
DAYS, PERIODS = 120, 12


def flatten(limits, minimise="cost", model=None, starts=4, trade_off=None, **control):
    controls = {"distancing": {"every_days": 10, "bounds": (0, 0.8), "cost": "quadratic"} | control}
    return vx.optimise(
        model or Outbreak(), controls, minimise, limits, days=DAYS, starts=starts, trade_off=trade_off
    )


def casadi_optimum(peak, max_change=1.0):
    """Multiple shooting and Ipopt, with none of our code."""
    y, u, h = casadi.SX.sym("y", 2), casadi.SX.sym("u"), 0.25

    def slope(y):
        infections = 0.5 * (1 - u) * y[0] * y[1]
        return casadi.vertcat(-infections, infections - y[1] / 5)

    k1 = slope(y)
    k2 = slope(y + h / 2 * k1)
    k3 = slope(y + h / 2 * k2)
    step = casadi.Function("step", [y, u], [y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(y + h * k3))])
    problem = casadi.Opti()
    levels, states = problem.variable(1, PERIODS), problem.variable(2, 4 * DAYS + 1)
    held = levels[:, np.repeat(np.arange(PERIODS), 40).tolist()]
    problem.subject_to(states[:, 1:] == step.map(4 * DAYS)(states[:, :-1], held))
    problem.subject_to(states[:, 0] == [0.995, 0.005])
    problem.subject_to(problem.bounded(0, states[1, :], peak))
    problem.subject_to(problem.bounded(0, levels, 0.8))
    problem.subject_to(problem.bounded(-max_change, levels[:, 1:] - levels[:, :-1], max_change))
    problem.minimize(casadi.sumsqr(levels) / PERIODS)
    problem.set_initial(states[0, :], np.linspace(1, 0.3, 4 * DAYS + 1))
    problem.set_initial(states[1, :], peak)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return problem.solve().value(problem.f)


@pytest.fixture(scope="module")
def flat():
    return flatten({"peak": 0.05})


def test_the_optimum_is_casadis(flat):
    assert flat.outcomes["cost"] == pytest.approx(casadi_optimum(0.05), rel=1e-3)
    assert flat.diagnostics["feasible"] and flat.diagnostics["converged"]


def test_the_numbers_are_those_of_the_model_that_comes_back(flat):
    run = vx.simulate(flat.model, DAYS, tolerance=1e-6)
    assert flat.outcomes["peak"] == run.outcomes["peak"]
    assert 0.05 * 0.999 < run.outcomes["peak"] <= 0.05 * (1 + 1e-6)
    assert flat.controls["day"].tolist() == list(range(0, DAYS, 10))
    assert flat.outcomes["cost"] == pytest.approx(np.mean(flat.controls["distancing"] ** 2))


def test_it_stands_beside_the_constant_policy_and_doing_nothing(flat):
    table = flat.comparison.set_index("policy")
    assert table["feasible"].to_dict() == {"optimised": True, "best constant": True, "do nothing": False}
    assert table.loc["best constant", "peak"] == pytest.approx(0.05, rel=1e-3)
    assert table.loc["do nothing", "cost"] == 0 < flat.outcomes["cost"] < table.loc["best constant", "cost"]
    assert "best constant" in repr(flat)
    assert flat.plot().axes[0].get_title("left") == "Distancing"
    assert flat.to_pandas().equals(flat.controls) and f">{flat.outcomes['cost']:.4g}<" in flat._repr_html_()


def test_the_shadow_price_is_the_slope_of_the_optimum(flat):
    slope = (casadi_optimum(0.049) - casadi_optimum(0.051)) / 0.002
    assert flat.limits["shadow_price"].item() == pytest.approx(slope, rel=0.03)


def test_a_limit_with_room_to_spare_has_no_price():
    policy = flatten({"peak": 0.5})
    assert policy.outcomes["cost"] == pytest.approx(0, abs=1e-8)
    assert policy.limits[["binding", "shadow_price"]].values.tolist() == [[False, 0]]


def test_a_limit_on_change_holds_and_costs_what_casadi_says():
    policy = flatten({"peak": 0.05}, max_change=0.08)
    assert np.abs(np.diff(policy.controls["distancing"])).max() <= 0.08 + 1e-12
    assert policy.outcomes["cost"] == pytest.approx(casadi_optimum(0.05, 0.08), rel=2e-3)


def test_the_least_peak_for_a_cost_is_the_mirror_problem(flat):
    policy = flatten({"cost": flat.outcomes["cost"]}, "peak")
    assert policy.outcomes["peak"] == pytest.approx(0.05, rel=2e-3)
    assert policy.limits["shadow_price"].item() == pytest.approx(
        1 / flat.limits["shadow_price"].item(), rel=0.05
    )


def test_a_weighted_sum_at_the_shadow_price_gives_the_same_policy(flat):
    price = flat.limits["shadow_price"].item()
    policy = flatten({}, {"cost": 1, "peak": price})
    assert policy.outcomes["objective"] == pytest.approx(
        policy.outcomes["cost"] + price * policy.outcomes["peak"]
    )
    assert policy.outcomes["objective"] <= (flat.outcomes["cost"] + price * 0.05) * 1.001


def cheapest_by_enumeration(tiers, peak, max_change, ceiling):
    """Every sequence of tiers, dropping each as soon as it breaks a limit or costs more than `ceiling`."""
    y, cost, last = np.array([[0.995], [0.005]]), np.zeros(1), np.full(1, np.nan)
    for _ in range(PERIODS):
        level = np.tile(tiers, len(cost))
        y, cost, last = (np.repeat(each, len(tiers), axis=-1) for each in (y, cost, last))
        cost, kept = cost + level**2 / PERIODS, ~(np.abs(level - last) > max_change + 1e-9)

        def slope(y, level=level):
            infections = 0.5 * (1 - level) * y[0] * y[1]
            return np.stack([-infections, infections - y[1] / 5])

        for _ in range(40):
            y = y + 0.25 * slope(y + 0.125 * slope(y))
            kept &= y[1] <= peak
        kept &= cost <= ceiling + 1e-9
        y, cost, last = y[:, kept], cost[kept], level[kept]
    return cost.min()


def test_tiers_keep_the_limit_and_report_their_cost(flat):
    policy = flatten({"peak": 0.05}, tiers=[0, 0.2, 0.4, 0.6], max_change=0.4)
    levels = policy.controls["distancing"]
    assert set(levels) <= {0, 0.2, 0.4, 0.6} and np.abs(np.diff(levels)).max() <= 0.4 + 1e-12
    assert policy.outcomes["peak"] <= 0.05 and policy.diagnostics["feasible"]
    smooth = policy.comparison.set_index("policy").loc["before rounding", "cost"]
    assert policy.diagnostics["rounding_cost"] == pytest.approx(policy.outcomes["cost"] - smooth)
    best = cheapest_by_enumeration([0, 0.2, 0.4, 0.6], 0.05, 0.4, policy.outcomes["cost"])
    assert flat.outcomes["cost"] < policy.outcomes["cost"] == pytest.approx(best)


def test_an_infeasible_limit_is_named_with_the_closest_value():
    with pytest.warns(
        vx.VaxjaxWarning, match="keeps `peak` at most 0.05. The closest achievable value is 0.15"
    ):
        policy = flatten({"peak": 0.05}, bounds=(0, 0.2))
    # Under a constant R of 2, the peak of an SIR model is known.
    assert policy.outcomes["peak"] == pytest.approx(1 - (1 + np.log(2 * 0.995)) / 2, rel=0.01)
    assert not policy.diagnostics["feasible"] and policy.problems


def test_of_two_limits_in_conflict_the_budget_is_kept(flat):
    with pytest.warns(vx.VaxjaxWarning, match="keeps `peak` at most 0.03"):
        policy = flatten({"peak": 0.03, "cost": flat.outcomes["cost"]})
    assert policy.limits["kept"].tolist() == [False, True]
    assert policy.outcomes["peak"] == pytest.approx(0.05, rel=5e-3)


def test_the_trade_off_falls_and_passes_through_the_answer(flat):
    curve = flatten({"peak": 0.05}, trade_off=4).trade_off
    assert len(curve) == 4 and curve["cost"][0] == 0 and curve["feasible"].all()
    assert (np.diff(curve["peak"]) <= 1e-6).all() and (np.diff(curve["cost"]) >= 0).all()
    assert curve["peak"].iloc[-1] == pytest.approx(0.005, rel=1e-3)
    assert ((curve["peak"] > 0.05) == (curve["cost"] < flat.outcomes["cost"])).all()


def test_a_fast_model_gets_a_shorter_step():
    model = Outbreak(infectious_days=1.0)
    policy = vx.optimise(model, {"distancing": {}}, "cost", {"peak": 0.05}, days=20)
    assert policy.diagnostics["search_step_days"] < 1
    r = policy.outcomes["controlled_r"]
    assert 1 - (1 + np.log(r * 0.995)) / r == pytest.approx(0.05, rel=1e-3)


def test_two_controls_a_function_and_a_series_from_a_later_day():
    def harm(run):
        return run.outcomes["cost"] + 1e-3 * jnp.mean(run["I"])

    controls = {
        "distancing": {"every_days": 20, "start": 5, "cost": "quadratic"},
        "masks": {"every_days": 30, "start": 5, "cost": "quadratic", "weight": 0.1},
    }
    policy = vx.optimise(Outbreak(masks=0.1), controls, harm, {"I": 0.05}, days=65, starts=2)
    run = vx.simulate(policy.model, 65, tolerance=1e-6)
    assert (policy.model.masks(4.9), policy.model.distancing(4.9)) == (0.1, 0)
    assert policy.controls["day"].tolist() == [5, 25, 35, 45]
    assert run["I"].max() == pytest.approx(0.05, rel=1e-3)
    assert policy.outcomes["objective"] == pytest.approx(policy.outcomes["cost"] + 1e-3 * run["I"].mean())
    assert policy.controls["masks"].mean() > policy.controls["distancing"].mean() > 0


def test_tied_restrictions_recover_the_closed_form():
    controls = {"restriction": {"also": ["pass_restriction"]}}
    policy = vx.optimise(vx.models.VaccinePass(), controls, "cost", {"r_star_asymptotic": 1}, days=30)
    assert policy.model.restriction == policy.model.pass_restriction == pytest.approx(0.6894, abs=1e-4)
    assert policy.model.restriction == pytest.approx(policy.outcomes["min_common_restriction"], rel=1e-4)


WEEKLY = {"distancing": {"every_days": 7}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to optimise"),
        ({"controls": {"distance": {}}}, "Did you mean `distancing`"),
        ({"controls": {"distancing": {"every_day": 7}}}, "Did you mean `every_days`"),
        ({"controls": {"distancing": {"every_days": 0}}}, "whole number from 1"),
        ({"controls": {"distancing": {"bounds": (0, 80)}}}, "at most 1"),
        ({"controls": {"distancing": {"bounds": (1, 0)}}}, "low below high"),
        ({"controls": {"distancing": {"cost": "square"}}}, "Unknown cost"),
        ({"controls": {"distancing": {"start": 999}}}, "Start within it"),
        ({"controls": {"distancing": {"start": "end_of_data"}}}, "needs a fit"),
        ({"controls": {"distancing": {"tiers": [0, 1], "max_change": 0.5}}}, "tiers are 1 apart"),
        ({"controls": {"distancing": {"also": ["masks"]}, "masks": {}}}, "controlled twice"),
        ({"controls": {"r0": {}}}, "needs `bounds`"),
        ({"controls": {"seed": {"every_days": 7}}}, "one value for the whole run"),
        ({"controls": WEEKLY, "minimise": "peek"}, "Did you mean `peak`"),
        ({"controls": WEEKLY, "minimise": "controlled_r"}, "Make that control constant"),
        ({"controls": WEEKLY, "minimise": "years_of_life_lost"}, "deaths by age"),
        ({"controls": WEEKLY, "limits": {"peak": float("nan")}}, "must be finite"),
        ({"controls": WEEKLY, "limits": {"peak": {"chance": 0.9}}}, "needs `at_most`"),
        ({"controls": WEEKLY, "limits": {"peak": {"at_most": 1, "chance": 95}}}, "such as 0.95"),
        ({"controls": WEEKLY, "cvar": 0.9}, "Give a `posterior`"),
        ({"controls": WEEKLY, "priors": {"masks": "normal(0, 1)"}}, "stays within"),
        ({"controls": WEEKLY, "posterior": {"distancing": [0.1, 0.2]}}, "only after the data"),
        ({"controls": WEEKLY, "minimise": "cost", "trade_off": 5}, "needs a harm"),
        ({"rollout": {}}, "does not share doses"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(vx.InputError, match=message):
        vx.optimise(Outbreak(), days=20, **arguments)
