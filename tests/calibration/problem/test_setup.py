import jax
import numpy as np
import pandas as pd

import vaxjax as vx
from vaxjax._calibration.problem.setup import set_up


def test_data_by_age_with_gaps_are_compared_with_the_right_ages_and_weeks():
    model = vx.models.TwoStrain(region="example")
    dates = ["2020-11-02", "2020-11-09", "2020-11-23", "2020-11-30"]
    data = pd.DataFrame(
        {"date": dates * 2, "age": ["0-69"] * 4 + ["70+"] * 4, "deaths": [3, 9, 2, 8, 5, 1, 7, 4]}
    )
    problem = set_up(model, data, priors={"r0": "uniform(1, 3)"}).problem
    (expected,), _ = jax.jit(lambda problem: problem.expected({"r0": 1.6}))(problem)
    by_age = np.asarray(vx.simulate(model, outcomes=["deaths"]).by_age("weekly_deaths"))[
        63 + np.array([35, 42, 56, 63])
    ]
    np.testing.assert_allclose(
        expected, np.column_stack([by_age[:, :14].sum(axis=1), by_age[:, 14:].sum(axis=1)]).ravel(), rtol=1e-4
    )


def test_a_parameter_that_was_set_is_left_out_of_the_default_priors():
    model = vx.models.TwoStrain(region="example", death_delay_days=20)
    setup = set_up(model, {"day": [0, 7, 14], "deaths": [3, 9, 2]})
    assert "r0" in setup.priors
    assert "death_delay_days" not in setup.priors
    assert any("`death_delay_days` was set" in note for note in setup.notes)
