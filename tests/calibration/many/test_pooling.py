import numpy as np
import pytest
import scipy.stats

from vaxjax._calibration.many.pooling import _Shared


def test_what_the_others_predict_matches_quadrature_over_centre_and_spread():
    seen, errors = np.array([0.3, 0.9, 0.5, -2.0, 0.0]), np.array([0.1, 0.01, 0.4, 3.0, np.inf])
    means, variances = _Shared(0.2, 0.7, errors**-2, seen * errors**-2).predictions()
    centre, spread = np.meshgrid(np.linspace(-3, 3, 901), np.arange(0.0025, 3, 0.005))
    for own in range(len(seen)):
        weights = scipy.stats.norm.pdf(centre, 0.2, 0.7) * scipy.stats.norm.pdf(spread, 0, 0.7)
        for other in set(range(4)) - {own}:
            weights *= scipy.stats.norm.pdf(seen[other], centre, np.hypot(spread, errors[other]))
        mean = np.average(centre, weights=weights)
        assert means[own] == pytest.approx(mean, abs=2e-3)
        assert variances[own] == pytest.approx(
            np.average((centre - mean) ** 2 + spread**2, weights=weights), rel=0.01
        )
