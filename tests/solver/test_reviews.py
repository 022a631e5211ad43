"""Rules within a solve, against SciPy run from one review to the next."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

import vaxjax as vx
from vaxjax._model.rule import Rule

DAYS = 90
TABLE = [[-0.2, -0.1, 0.0], [-0.1, 0.05, 0.2], [0.0, 0.2, 0.5]]


class Watched(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter(2.5, low=0)
    cut: vx.Scalar = vx.parameter(0.0, low=0, high=1)
    lag: vx.Scalar = vx.parameter(9.0, low=0, schedulable=False)

    def initial(self):
        return {"S": 9990.0, "I": 10.0, "R": 0.0}

    def flows(self, t, y):
        force = self.r0 / 5 * (1 - self.cut) * y["I"] / 1e4
        return [vx.Flow("S", "I", force, infection=True), vx.Flow("I", "R", 0.2)]

    @vx.series(cumulative=True)
    def reports(self, t, y):
        return y.at(t - self.lag)["R"]

    @vx.series
    def lately(self, t, y):
        return y["R"] - y.at(t - 3.3)["R"]


def rule(**changes):
    given = {"react_to": "I", "every_days": 7, "delay_days": 7, "bounds": [0, 0.9], "opening": 0.1}
    table = {"figures": [10, 100, 400], "growths": [0.5, 1, 2], "table": TABLE, "keep": 0.9}
    return Rule(**given | table | changes)


def by_hand(rule, r0=2.5, lag=9.0):
    """The level at each review, and the infections."""
    y, pieces, levels, every = [9990.0, 10.0, 0.0], [], [], rule.every_days
    table = RegularGridInterpolator((rule.figures, rule.growths), rule.table)

    def state(t):
        t = max(t, 0)
        return next(piece(t) for piece in pieces if t <= piece.t_max)

    def figure(t):
        if rule.react_to == "I":
            return state(t)[1]
        if rule.react_to == "lately":
            return state(t)[2] - state(t - 3.3)[2]
        read = (lambda t: state(t - lag)[2]) if rule.react_to == "reports" else (lambda t: -state(t)[0])
        return read(t) - read(t - every)

    def slopes(t, y, level):
        new = r0 / 5 * (1 - level) * y[0] * y[1] / 1e4
        return [-new, new - 0.2 * y[1], 0.2 * y[1]]

    for day in range(0, DAYS, every):
        level = levels[-1] if levels else rule.values[0]
        if (dated := day - rule.delay_days) > 0:
            has_trend = dated - every * (1 if rule.react_to in ("I", "lately") else 2) >= 0
            growth = (figure(dated) + 4e-4) / (figure(dated - every) + 4e-4) if has_trend else 1
            wanted = rule.keep * level + table([np.clip(figure(dated), 10, 400), np.clip(growth, 0.5, 2)])[0]
            reach = rule.max_change or 1
            wanted = np.clip(wanted, max(0, level - reach), min(0.9, level + reach))
            tiers = [wanted] if rule.tiers is None else rule.tiers[abs(rule.tiers - level) <= reach + 1e-9]
            level = min(tiers, key=lambda tier: abs(tier - wanted))
        span = day, min(day + every, DAYS)
        solved = solve_ivp(slopes, span, y, args=(level,), rtol=1e-11, atol=1e-11, dense_output=True)
        y = solved.y[:, -1]
        pieces.append(solved.sol)
        levels.append(level)
    return np.array(levels), 9990 - y[0]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"delay_days": 0, "max_change": 0.1},
        {"react_to": "infections", "delay_days": 16.5, "every_days": 5},
        {"react_to": "reports", "delay_days": 2},
        {"react_to": "lately"},
        {"tiers": [0, 0.1, 0.3, 0.5, 0.7], "max_change": 0.2},
    ],
    ids=str,
)
def test_a_rule_sets_the_levels_that_a_person_would(changes):
    ruled = rule(**changes)
    run, (levels, infections) = vx.simulate(Watched(cut=ruled), DAYS, tolerance=1e-7), by_hand(ruled)
    assert np.ptp(levels) > 0.3
    np.testing.assert_allclose(run["cut_level"][: DAYS : ruled.every_days], levels, atol=1e-5)
    assert run.outcomes["infections"] == pytest.approx(infections, rel=1e-5)
    assert run.outcomes["mean_cut"] == pytest.approx(run["cut_level"][:DAYS].mean())


def test_rt_is_that_under_the_levels_set():
    run = vx.simulate(Watched(cut=rule()), DAYS)
    np.testing.assert_allclose(run["rt"], 2.5 * (1 - run["cut_level"]) * run["S"] / 1e4, rtol=1e-6)
    assert vx.reproduction_number(run.model) == pytest.approx(2.5 * 0.9, rel=2e-3)


def test_gradients_pass_through_the_reviews():
    ruled = rule(react_to="reports", delay_days=2)

    def infections(r0, lag):
        return vx.simulate(Watched(r0=r0, lag=lag, cut=ruled), DAYS, check=False).outcomes["infections"]

    found = jax.jit(jax.grad(infections, (0, 1)))(2.5, 9.0)
    for slope, step in zip(found, 1e-4 * np.eye(2), strict=True):
        above, below = (by_hand(ruled, *([2.5, 9.0] + sign * step))[1] for sign in (1, -1))
        assert slope == pytest.approx((above - below) / 2e-4, rel=0.01)


def test_a_rule_sees_nothing_newer_than_its_delay():
    def levels(later):
        r0 = vx.Schedule([0, 42], [2.5, later])
        return np.asarray(vx.simulate(Watched(r0=r0, cut=rule()), DAYS, check=False)["cut_level"])

    same, worse = levels(2.5), levels(4.0)
    # The review on day 49 sees day 42, and that on day 56 is the first to see the change.
    np.testing.assert_array_equal(same[:56], worse[:56])
    assert worse[56] > same[56] + 0.05


def test_noise_has_its_variance_and_is_fixed_by_the_draw():
    noisy = rule(noise=[4.0, 1.0, 0.04])
    reports = noisy.reported(100.0, np.random.default_rng(0).normal(size=100_000))
    assert reports.mean() == pytest.approx(100, rel=0.01)
    counts = rule(noise=[0, 1.0, 0.04]).reported(100.0, np.random.default_rng(0).normal(size=100_000))
    assert counts.var() == pytest.approx(100 + 400, rel=0.03)
    draws = {"r0": [2.5, 2.5, 2.50001, 2.50002]}
    means = vx.project(Watched(cut=noisy), draws, DAYS).draws["mean_cut"]
    assert means[0] == means[1] and np.ptp(means) > 1e-3


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda model: vx.simulate(model, DAYS, start=10, initial={"I": 5.0}), "before a restart"),
        (lambda model: vx.simulate_stochastic(model, runs=2, days=DAYS), "stochastic runs cannot"),
        (lambda model: vx.reproduction_number(model, day=30), "depends on the run"),
        (lambda model: vx.sweep(model, {"r0": [2, 3]}, days=DAYS, gradients=["cut"]), "no value to move"),
        (lambda model: vx.simulate(model.replace(cut=rule(react_to="i"))), "for `cut` to react to"),
        (lambda model: model.replace(cut=rule(bounds=[0, 2])), "`cut` must be"),
        (lambda model: rule(table=[[0, 1]]), "a row for each"),
        (lambda model: rule(delay_days=-1), "`delay_days` must be a number of at least 0"),
    ],
)
def test_what_cannot_follow_a_rule_says_so(use, message):
    with pytest.raises(vx.InputError, match=message):
        use(Watched(cut=rule()))


def test_a_gradient_under_tiers_warns():
    model = Watched(cut=rule(tiers=[0, 0.1, 0.5]))
    with pytest.warns(vx.VaxjaxWarning, match="`cut` jumps between its tiers"):
        jax.grad(lambda r0: vx.simulate(model.replace(r0=r0), DAYS).outcomes["infections"])(2.5)
