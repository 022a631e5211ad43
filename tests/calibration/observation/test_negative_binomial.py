import numpy as np
import scipy.stats

from vaxjax._calibration.observation.negative_binomial import NegativeBinomial


def test_the_density_matches_scipy_and_becomes_poisson_at_a_huge_shape():
    counts, means, shapes = np.meshgrid([0, 1, 7, 3e4], [1e-3, 5.0, 2e4], [1e-3, 0.8, 25.0, 1e4])
    found = NegativeBinomial(shapes, shapes / means).log_prob(counts)
    expected = scipy.stats.nbinom.logpmf(counts, shapes, shapes / (shapes + means))
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
    found = NegativeBinomial(1e18, 1e18 / means).log_prob(counts)
    np.testing.assert_allclose(found, scipy.stats.poisson.logpmf(counts, means), rtol=1e-8, atol=1e-8)
