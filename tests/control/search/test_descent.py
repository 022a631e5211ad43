import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from vaxjax._control.search.descent import Point, descend
from vaxjax._control.search.lagrangian import _capped_shares, _shares

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=25)
randoms = st.integers(0, 10_000).map(np.random.default_rng)


@seeded
@given(randoms)
def test_descent_solves_least_squares_in_the_box(random):
    matrix, target = random.normal(size=(20, 12)) * random.uniform(0.1, 3, 12), random.normal(0, 3, 20)

    def evaluate(x):
        gap = matrix @ x - target
        return Point(x, gap @ gap / 2, lambda: gap @ matrix, None)

    found, settled = descend(evaluate, evaluate(random.uniform(size=12)), [], 200, 1e-12)
    assert settled and found.value == pytest.approx(
        lsq_linear(matrix, target, (0, 1), tol=1e-14).cost, rel=1e-8
    )


@seeded
@given(randoms)
def test_shares_are_the_nearest_allowed(random):
    wanted, cap = random.normal(size=9), random.uniform(1 / 9, 1)
    shares = _capped_shares(wanted, cap)
    assert shares.sum() == pytest.approx(1) and 0 <= shares.min() <= shares.max() <= cap
    # Moving weight from one entry to another cannot bring them nearer.
    assert (wanted - shares)[shares < cap - 1e-12].max() <= (wanted - shares)[shares > 1e-12].min() + 1e-9
    assert _shares(wanted[None])[0] == pytest.approx(_capped_shares(wanted, 1))
