import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density


def check_by_quadrature(fitted, model, names):
    """Hold a fit's means and spreads to those of a NumPyro model on a grid. Returns its log evidence."""
    axes = [fitted[name].mean() + fitted[name].std() * np.linspace(-5, 5, 61) for name in names]
    points = dict(zip(names, (grid.ravel() for grid in np.meshgrid(*axes)), strict=True))
    density = np.asarray(jax.jit(jax.vmap(lambda point: log_density(model, (), {}, point)[0]))(points))
    weights = np.exp(density - density.max())
    for name, values in points.items():
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        assert fitted[name].mean() == pytest.approx(mean, abs=0.15 * sd)
        assert fitted[name].std() == pytest.approx(sd, rel=0.1)
    return np.logaddexp.reduce(density) + sum(np.log(axis[1] - axis[0]) for axis in axes)
