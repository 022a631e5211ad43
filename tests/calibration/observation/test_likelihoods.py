import numpy as np
import pytest
import scipy.stats

from vaxjax._calibration.observation.streams import Stream

MEAN = np.array([3.0, 40.0])
VALUES = np.array([0.0, 52.0])


@pytest.mark.parametrize(
    ("likelihood", "scale", "truth"),
    [
        ("poisson", "identity", scipy.stats.poisson(MEAN)),
        ("negative_binomial", "identity", scipy.stats.nbinom(4, 4 / (4 + MEAN))),
        ("negative_binomial_proportional", "identity", scipy.stats.nbinom(4 * MEAN, 0.8)),
        ("student_t", "identity", scipy.stats.t(4, MEAN, 0.5)),
        ("normal", "log", scipy.stats.lognorm(0.5, -1, MEAN + 1)),
    ],
)
def test_likelihoods_and_their_draws_match_scipy(likelihood, scale, truth):
    stream = Stream("y", likelihood, scale, False, (), VALUES, VALUES, VALUES, None, VALUES >= 0, 1.0)
    density = truth.logpmf if hasattr(truth, "logpmf") else truth.logpdf
    np.testing.assert_allclose(stream.log_likelihood(MEAN, {"y_noise": 0.5}), density(VALUES), rtol=1e-5)
    drawn = stream.replicate(np.tile(MEAN, (20_000, 1)), {"y_noise": 0.5}, np.random.default_rng(0))
    levels = truth.ppf([[0.1], [0.5], [0.9]])
    np.testing.assert_allclose(
        (drawn[:, None] <= levels).mean(axis=0)[:, 1], truth.cdf(levels)[:, 1], atol=0.012
    )
