"""What each fit is given. Nothing here is compiled."""

import jax
import numpy as np
import pandas as pd
import pytest

import vaxjax as vx
from tests.toys import Decay
from vaxjax._calibration.backtest.origins import chosen_origins
from vaxjax._calibration.backtest.places import read_places
from vaxjax._calibration.backtest.rounds import Future, round_at
from vaxjax._calibration.backtest.run import DESCRIPTION

MODEL = Decay(population=1e4)
OPTIONS = {"observe": "moved", "priors": {"rate": "lognormal(-4, 1)"}, "read": {"cumulative": False}}
WEEKS = pd.DataFrame(
    {"week_ending": pd.date_range("2021-01-02", periods=20, freq="7D"), "moved": 50.0 + np.arange(20) % 3}
)
ORIGIN = WEEKS["week_ending"][11].toordinal()


class Towns(Decay):
    def axes(self):
        return {"town": ("north", "south")}

    def initial(self):
        return {"A": np.array([1e4, 2e4]), "B": np.zeros(2)}


def round_of(data, origin=ORIGIN, window=None, model=MODEL, **options):
    description = DESCRIPTION | OPTIONS | options
    return round_at(model, read_places(model, data, None, description)[0][0], origin, 2, window, description)


@pytest.mark.parametrize("window", [None, 6])
@pytest.mark.parametrize("corrections", ["drop", "subtract"])
def test_later_rows_leave_no_trace_in_a_problem(window, corrections):
    # Here the noise's prior and the scale's offset follow the data.
    options = {"likelihood": "normal", "scale": "log", "drift": {"rate": {"every_days": 10}}}
    options["read"] = {"cumulative": False, "corrections": corrections}
    first = WEEKS.assign(population=1e4)
    other = first.assign(moved=np.r_[first["moved"][:12], -400, 0, 1e-3, 1e9, np.nan, 5, 5, 5])
    other.loc[12:, "population"] = 1.05e4
    ours, *others = (
        round_of(it, window=window, **options).setup.problem for it in (first, other, first[:12])
    )
    for theirs in others:
        jax.tree.map(np.testing.assert_array_equal, ours, theirs)


def test_a_window_moves_the_start_unless_the_model_is_tied_to_days():
    problem = round_of(WEEKS, window=6, drift={"rate": {"every_days": 14}}).setup.problem
    stream = problem.streams[0]
    np.testing.assert_array_equal(stream.value[stream.fitted], WEEKS["moved"][6:12])
    np.testing.assert_array_equal(stream.end, np.arange(7, 57, 7))
    np.testing.assert_array_equal(problem.drifts["rate"].days, [14, 28, 42, 56])
    tied = MODEL.replace(scale=vx.Schedule([0, 50], [1, 2]))
    stream = round_of(WEEKS, window=6, model=tied).setup.problem.streams[0]
    np.testing.assert_array_equal(stream.end, np.arange(49, 99, 7))


def test_daily_data_are_forecast_by_day_and_only_the_files_end_is_incomplete():
    data = {"date": pd.date_range("2021-01-01", periods=30), "moved": np.arange(30) % 4 + 9}
    last = data["date"][-1].toordinal()
    for back, shares in [(0, [1, 0.8, 0.4]), (1, [1, 1, 0.8]), (7, [1, 1, 1])]:
        found = round_of(data, last - back, completeness=[0.4, 0.8])
        problem, stream = found.setup.problem, found.setup.problem.streams[0]
        factors = stream.calendar.factor("moved", problem.fixed) * np.ones(len(stream.end))
        np.testing.assert_allclose(factors[stream.fitted][-3:], shares)
        np.testing.assert_array_equal(factors[-14:], 1)
        np.testing.assert_array_equal(stream.end[-14:], 30 - back + np.arange(1, 15))
        assert found.futures == (Future("moved", 1, 7),)
    track = found.place.tracks[0]
    np.testing.assert_array_equal(found.place.settled(track).by_week(np.array([22, 29])), [72, np.nan])


def test_labels_and_levels_each_get_their_weeks():
    data = pd.concat([WEEKS.assign(town=town, A=9e3) for town in ("south", "north")])
    found = round_of(data, window=4, model=Towns(), observe=["moved", "A"])
    assert found.futures == (Future("moved", 2, 1), Future("A", 2, 1))
    assert [it["town"] for it in found.labels] == ["north", "south"] * 2
    counts, levels = found.setup.problem.streams
    np.testing.assert_array_equal(counts.places.labels[0][-4:], [0, 0, 1, 1])
    np.testing.assert_array_equal(levels.end[-4:], [34, 41, 34, 41])
    assert counts.fitted.sum() == levels.fitted.sum() == 8


def test_origins_are_a_week_apart():
    assert chosen_origins("6:22", 27, False) == [6, 13, 20]
    assert chosen_origins("13:", 27, False) == chosen_origins([27, 13, 20], 27, False) == [13, 20, 27]
    assert chosen_origins("2021-03-20", ORIGIN, True) == chosen_origins(
        np.datetime64("2021-03-20"), ORIGIN, True
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": "2021-03-17"}, "not the last day of a week.*2021-03-13 and 2021-03-20"),
        ({"origins": "2021-03-20:2022-01-01"}, "the data end on 2021-05-15"),
        ({"origins": "2021-03-20:2021-01-02"}, "back to 2021-01-02"),
        ({"origins": "March"}, "`origins` must be a date"),
        ({"origins": "2021-01-09"}, "under 3 periods of `moved`"),
        ({"weeks": 0}, "`weeks` must be"),
        ({"method": "map"}, "`laplace` or `nuts`"),
        ({"pool": "rate"}, "Unknown argument `pool`"),
        ({"priors": {"rat": "normal(0, 1)"}}, "Did you mean `rate`"),
        ({"data": pd.concat([WEEKS.assign(location=it) for it in "ab"])}, "--by location"),
        ({"data": WEEKS.assign(moved=-WEEKS["moved"])}, "is negative"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(vx.InputError, match=message):
        vx.forecast(MODEL, **{"data": WEEKS} | OPTIONS | options)
