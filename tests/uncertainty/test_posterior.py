import numpy as np
import pytest

import vaxjax as vx
from tests.toys import SIR, Decay
from vaxjax._uncertainty.posterior import Posterior
from vaxjax._uncertainty.walk import Walk

RATES = np.linspace(0.01, 0.03, 41)
FITTED = Posterior({"rate": RATES}, model="Decay", last_day=20, settings={"rate": 0.02, "scale": 1.0})


def test_outcomes_are_means_over_draws():
    projection = vx.project(Decay(), FITTED, days=40)
    np.testing.assert_allclose(projection.draws["moved"], 1 - np.exp(-40 * RATES), rtol=1e-6)
    assert projection.outcomes["moved"] == pytest.approx(np.mean(1 - np.exp(-40 * RATES)))
    assert projection.quantiles["moved"]["median"] == pytest.approx(1 - np.exp(-0.8))


def test_a_schedule_after_the_data_leaves_the_fitted_past_alone():
    projection = vx.project(Decay(rate=vx.Schedule([25], [0.0])), FITTED, days=40)
    np.testing.assert_allclose(projection.draws["moved"], 1 - np.exp(-25 * RATES), rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Decay(rate=0.5), "`rate` was fitted"),
        (Decay(rate=vx.Schedule([10], [0.0])), "on day 20 or later"),
        (SIR(), "is for the model `Decay`"),
    ],
)
def test_draws_are_refused_where_they_do_not_belong(model, message):
    with pytest.raises(vx.InputError, match=message):
        vx.project(model, FITTED, days=40)


def test_failed_draws_are_counted_and_left_out():
    projection = vx.project(Decay(), {"rate": [0.02, -1.0, 0.02]}, days=40)
    assert projection.outcomes["moved"] == pytest.approx(1 - np.exp(-0.8))
    assert "failed at 1 of 3 draws" in projection.problems[0]


def test_drift_holds_past_the_data_and_walks_on_in_a_forecast():
    walk = Walk(np.array([0.0, 20.0]), np.tile([0.01, 0.03], (200, 1)), step=0.002)
    posterior = Posterior.from_xarray(Posterior({}, {"rate": walk}, last_day=20).to_xarray())
    held, walked = (vx.project(Decay(), posterior, days=40, forecast=flag) for flag in (False, True))
    np.testing.assert_allclose(held.draws["moved"], 1 - np.exp(-1), rtol=1e-6)
    # One step, reached along a straight line over 20 days, adds 10 steps' worth to the integral.
    assert np.std(np.log1p(-walked.draws["moved"])) == pytest.approx(0.02, rel=0.15)


@pytest.mark.parametrize(("last", "cautions"), [(2.5, 0), (4.5, 1)])
def test_a_projection_repeats_the_caution_about_large_drift(last, cautions):
    walk = Walk(np.array([0.0, 20.0]), np.tile([1.5, last], (4, 1)), step=0.2)
    projection = vx.project(SIR(), Posterior({}, {"r0": walk}, last_day=20), days=20)
    assert sum("changes by a factor of 3.0" in text for text in projection.warnings) == cautions
    assert len(projection.warnings) == cautions
