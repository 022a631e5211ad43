import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from tests.toys import Decay
from vaxjax._calibration.problem.coordinates import energy
from vaxjax._calibration.problem.setup import set_up


class Slow(Decay):
    def flows(self, t, y):
        time.sleep(0.02)
        return super().flows(t, y)


def test_two_threads_can_trace_the_density_at_once():
    data, priors = {"day": [0, 5], "moved": [15, 10]}, {"rate": "exponential(30)"}
    problem = set_up(
        Slow(population=40.0), data, observe="moved", priors=priors, likelihood="poisson"
    ).problem

    def traced(_):
        return float(jax.jit(lambda position: energy(problem, position))(np.array([-2.0])))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(traced, range(2))) == [traced(0)] * 2
