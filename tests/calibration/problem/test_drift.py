import numpy as np
import pytest

import vaxjax as vx
from tests.toys import Decay
from vaxjax._calibration.laplace.approximation import climb, log_evidence
from vaxjax._calibration.problem.setup import set_up
from vaxjax._uncertainty.posterior import Posterior, walked_on
from vaxjax._uncertainty.walk import Walk


class Gauge(vx.AbstractModel):
    """It shows its parameter, so that a fit sees the drift itself."""

    step_days = 64.0
    level: vx.Scalar = vx.parameter(1.0, above=0)

    def initial(self):
        return {"A": 1.0, "B": 0.0}

    def flows(self, t, y):
        return [vx.Flow("A", "B", 0.0)]

    @vx.series
    def reading(self, t, y):
        return self.level


def gauged(days, step, trend=0.0, pull=0.0, noise=0.1):
    """Readings of a level that starts at 20, and may be drawn to 3."""
    random, logs, slope = np.random.default_rng(5), [np.log(20)], 0.0
    for shock in random.normal(0, step, days - 1):
        slope = trend * slope + shock
        logs.append(logs[-1] + pull * (np.log(3) - logs[-1]) + slope)
    data = {"day": np.arange(1, days + 1), "reading": np.exp(logs + random.normal(0, noise, days))}
    priors = {"level": "lognormal(2, 2)", "reading_noise": noise}
    return {"data": data, "observe": "reading", "priors": priors, "likelihood": "normal", "scale": "log"}


def test_the_data_point_to_the_true_law():
    truth = {"step": 0.1, "trend_days": 3.0, "revert_days": 4.0, "mean": 3.0}
    given = gauged(90, 0.1, 0.5 ** (1 / 3), 1 - 0.5 ** (1 / 4), noise=0.03)

    def evidence(law):
        problem = set_up(Gauge(), **given, drift={"level": law | {"every_days": 1}}).problem
        return log_evidence(climb(problem, 0, 1, np.zeros(90))[0])

    best = evidence(truth)
    for key, value in truth.items():
        gains = {factor: evidence(truth | {key: value * factor}) - best for factor in (0.2, 0.5, 2, 5)}
        # The truth is within the likelihood's 95% interval, and is preferred to what is far from it.
        assert max(gains.values()) < 1.92
        assert max(gains[0.2], gains[5]) < 0


def test_a_fit_learns_the_step_and_its_result_keeps_it():
    drift = {"level": {"every_days": 1, "step": "lognormal(-2.5, 1.5)"}}
    fit = vx.fit(Gauge(), **gauged(20, 0.4, noise=0.3), drift=drift, starts=1, chains=2)
    low, high = np.quantile(fit["level_drift_step"], [0.025, 0.975])
    assert high / 6 < low < 0.4 < high
    walk = Posterior.from_xarray(fit.data["draws"].to_dataset()).walks["level"]
    np.testing.assert_array_equal(walk.step, fit["level_drift_step"].ravel())


def test_a_walk_goes_on_as_the_fit_would_have_taken_it():
    law = {"every_days": 7, "step": 0.3, "trend_days": 10, "revert_days": 20, "mean": 2.0}
    data = {"day": np.arange(7, 71, 7), "reading": np.ones(10)}
    problem = set_up(
        Gauge(), data, observe="reading", priors={}, drift={"level": law}, likelihood="normal"
    ).problem
    days, values = problem.draw({"level_drift": np.r_[1.0, -0.5, 0.2, 2.0, np.zeros(5)]})["level"]
    walk = Walk(days[:5], np.asarray(values)[None, :5], 0.3, 0.5**0.7, 1 - 0.5**0.35, np.log(2))
    carried = walked_on(Posterior({}, {"level": walk}), Gauge(), 70, None).walks["level"]
    np.testing.assert_allclose(carried.values[0], values)


def test_shocks_past_the_data_have_each_draws_own_step_and_settle_around_the_mean():
    steps = np.repeat([0.1, 0.3], 4000)
    walk = Walk(np.array([0.0, 7.0]), np.ones((8000, 2)), steps, pull=0.4, mean=np.log(5))
    posterior = Posterior.from_xarray(Posterior({}, {"level": walk}).to_xarray())
    ends = np.log(walked_on(posterior, Gauge(), 300, 0).walks["level"].values[:, -1]).reshape(2, -1)
    np.testing.assert_allclose(ends.mean(axis=1), np.log(5), atol=0.02)
    np.testing.assert_allclose(ends.std(axis=1), np.array([0.1, 0.3]) / np.sqrt(1 - 0.6**2), rtol=0.04)


def test_projections_and_sweeps_follow_a_trend_past_the_data():
    walk = Walk(np.array([0.0, 20.0]), np.tile([0.01, 0.03], (2, 1)), 0.002, trend=0.5)
    posterior = Posterior({}, {"rate": walk}, last_day=20)
    # The rate goes on to 0.04 on day 40.
    truth = 1 - np.exp(-20 * (0.02 + 0.035))
    projection = vx.project(Decay(), posterior, days=40)
    np.testing.assert_allclose(projection.draws["moved"], truth, rtol=1e-6)
    assert "follows any trend" in projection.warnings[0]
    swept = vx.sweep(Decay(), {"scale": [1.0]}, posterior=posterior, days=40)
    np.testing.assert_allclose(swept["moved"], truth, rtol=1e-6)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"mean": 2}, "Add `revert_days`"),
        ({"mean": -2, "revert_days": 7}, "level_drift_mean` must be above 0"),
        ({"trend_days": 0}, "above 0 or a prior"),
        ({"step": "normal(-1, 0.1)"}, "level_drift_step` must be above 0"),
        ({"every_days": "uniform(1, 2)"}, "must be a number above 0, but"),
    ],
)
def test_mistakes_are_named(law, message):
    data = {"day": [7, 14], "reading": [1, 2]}
    with pytest.raises(vx.InputError, match=message):
        set_up(Gauge(), data, observe="reading", priors={}, drift={"level": law}, likelihood="normal")
