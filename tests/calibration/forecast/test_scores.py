import numpy as np
import pandas as pd
import pytest
import scoringrules
from hypothesis import given, settings
from hypothesis import strategies as st

from vaxjax._calibration.forecast.scores import (
    LEVELS,
    criterion_weights,
    information_criteria,
    weighted_interval_score,
)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-50, 50))
def test_the_weighted_interval_score_matches_scoringrules(observed):
    samples = np.random.default_rng(0).normal(0, 10, (999, 1))
    levels = LEVELS
    # It equals twice the mean pinball loss over the same quantiles.
    pinball = [scoringrules.quantile_score(observed, np.quantile(samples, level), level) for level in levels]
    assert weighted_interval_score(np.array([observed]), samples)[0] == pytest.approx(2 * np.mean(pinball))


def test_aic_and_bic_weights_match_the_published_ones(shared):
    folder = shared / "reference" / "two_strain"
    curves = pd.read_csv(folder / "posterior_weekly_deaths.csv").query("region == 'london' and week >= 1")
    scores = [
        information_criteria(rows["observed"], rows["published_q50"], 5 if behaviour == "none" else 8)
        for behaviour, rows in curves.groupby("behaviour", sort=False)
    ]
    assert [criterion_weights(each)[0] for each in np.transpose(scores)] == pytest.approx(
        [0.84, 0.98], abs=0.005
    )
