import numpy as np
import pytest

from vaxjax._control.problem.goal import Goal, Limit


def test_tails_and_quantiles_of_draws():
    values = np.arange(1.0, 101)
    assert Goal({"x": 2}, cvar=0.9).value({"x": values}) == pytest.approx(191)
    assert Limit("x", 0, 1, 0.95).statistic(values) == 95
    assert Limit("x", 0, -1, 0.95).statistic(values) == 6
