import numpy as np
import pytest

import vaxjax as vx
from tests.solver.test_events import Managed

pytestmark = pytest.mark.filterwarnings("ignore:The policy may only push a wave")


@pytest.mark.parametrize(("name", "limit"), [("lockdown_days", 90), ("lockdown_starts", 2)])
def test_thresholds_are_searched_across_the_numbers_of_lockdowns(name, limit):
    bounds = {"close_at": [5e3, 1e5], "open_at": [2e3, 3e4]}
    controls = {key: {"bounds": ends} for key, ends in bounds.items()}
    policy = vx.optimise(Managed(), controls, "peak", {name: limit}, days=200)
    with pytest.warns(vx.VaxjaxWarning):  # Where `open_at` is the higher, the points are invalid.
        grid = vx.sweep(Managed(), {key: np.linspace(*ends, 40) for key, ends in bounds.items()}, days=200)
    assert len(np.unique(grid["lockdown_starts"].fillna(0))) > 3
    assert policy.diagnostics["feasible"] and not policy.problems
    assert policy.outcomes["peak"] <= 1.001 * grid["peak"].where(grid[name] <= limit).min()


def test_the_day_of_a_pulse_is_a_control():
    model = Managed(reacts=False, share=0.3)
    policy = vx.optimise(model, {"first_day": {"bounds": [-60, 100]}}, "infections", days=200)
    grid = vx.sweep(model, {"first_day": np.linspace(-60, 100, 321)}, ["infections"], days=200)
    assert policy.outcomes["infections"] <= 1.001 * grid["infections"].min()
