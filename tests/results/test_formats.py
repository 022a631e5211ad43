import io

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from vaxjax._results.summary import trajectory_table
from vaxjax._results.text_formats import jsonable, read_csv, text_columns, write_csv


def test_draws_give_a_mean_and_quantiles_of_the_sum_over_ages():
    values = np.arange(101.0)[:, None, None] * np.ones((1, 2, 3))
    table = trajectory_table(xr.Dataset({"I": (("draw", "day", "age"), values)}, {"day": [0, 1]}))
    assert table.iloc[1].to_dict() == {"day": 1, "I": 150, "I_q05": 15, "I_q95": 285}


def test_numbers_that_json_lacks_become_null():
    assert jsonable({"a": np.array([np.nan, -np.inf, 1]), "b": np.True_}) == {"a": [None, None, 1], "b": True}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.text("=+-@' \t\r\n,\"a1é", min_size=1) | st.sampled_from(["NA", "007"]), min_size=1))
def test_text_cells_are_never_formulas_and_come_back_the_same(cells):
    frame, file = pd.DataFrame({"=name": cells, "number": -0.1}), io.BytesIO()
    write_csv(frame, file)
    raw = pd.read_csv(io.BytesIO(file.getvalue()), dtype=str, header=None, keep_default_na=False)
    assert not raw[0].str.match(r"\s*[=+\-@]").any()
    assert read_csv(io.BytesIO(file.getvalue()), text_columns(frame)).to_dict() == frame.to_dict()
