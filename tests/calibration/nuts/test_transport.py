import jax
import numpy as np
import pytest

from vaxjax._calibration.nuts.score_matching import learnt
from vaxjax._calibration.nuts.transport import unbent
from vaxjax._calibration.search.modes import Mode


def test_the_transport_straightens_a_curved_funnel():
    def energy(x):
        return x[0] ** 2 / 2 + (x[1] - 2 * x[0] ** 2) ** 2 / (2 * jax.numpy.exp(0.6 * x[0])) + 0.3 * x[0]

    normal = np.random.default_rng(0).normal(size=(300, 2))
    draws = np.column_stack([normal[:, 0], 2 * normal[:, 0] ** 2 + np.exp(0.3 * normal[:, 0]) * normal[:, 1]])
    start = unbent(Mode(np.zeros(2), 0.0, np.eye(2)), np.array([1.0, 10.0]))
    transport = learnt(start, draws[:200], np.asarray(jax.vmap(jax.grad(energy))(draws[:200])))
    straightened = np.array([transport.normal(point) for point in draws[200:]])
    assert np.sqrt(np.mean((straightened - normal[200:]) ** 2)) < 0.1
    position, log_volume = transport.position(straightened[0])
    np.testing.assert_allclose(position, draws[200])
    stretch = jax.jacfwd(lambda point: transport.position(point)[0])(straightened[0])
    assert log_volume == pytest.approx(np.linalg.slogdet(stretch)[1])
