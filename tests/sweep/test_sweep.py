import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxjax as vx
from tests.sweep.models import Decay, Formulas, still_ill
from vaxjax._batch import limits, threads
from vaxjax._sweep.design import design_of

RATES = np.linspace(0, 0.3, 70)


def test_a_grid_is_labelled_and_right():
    starts = np.array([0.2, 0.5])
    found = vx.sweep(Decay(), {"rate": RATES, "route": ["SLOW", "fast"], "start": starts})
    assert found["ill"].dims == ("rate", "route", "start")
    assert (found["status"] == "ok").all() and found.attrs["device"] == "cpu"
    assert found["rate"].attrs["units"] == "1/day"
    # `factor` has followed `start`.
    np.testing.assert_allclose(found["ill"].sel(route="fast"), still_ill(RATES[:, None], starts), rtol=1e-4)
    np.testing.assert_allclose(
        found["ill"].sel(route="slow"), still_ill(RATES[:, None] / 2, starts), rtol=1e-4
    )
    assert pickle.loads(pickle.dumps(found)).identical(found)


def test_rows_of_a_built_in_model_agree_with_single_runs():
    model, names = vx.models.CriticalCare(), ["peak_icu", "deaths"]
    found = vx.sweep(model, {"adherence": [0.1, 0.9]}, names, days=120)
    for value in (0.1, 0.9):
        single = vx.simulate(model.replace(adherence=value), 120, outcomes=names).outcomes
        for name in names:
            assert found[name].sel(adherence=value) == pytest.approx(float(single[name]), rel=1e-4)


def test_results_depend_on_neither_chunks_nor_layout(monkeypatch):
    vary = {"rate": np.append(RATES, 1.5)}
    usual = vx.sweep(Decay(), vary)
    others = [vx.sweep(Decay(), vary, chunk_size=size) for size in (1, 7, 1000)]
    monkeypatch.setattr("vaxjax._sweep.outcome_sweep.suits_one_loop", lambda design: False)
    monkeypatch.setattr(threads, "is_wide", lambda device: True)
    for other in [*others, vx.sweep(Decay(), vary)]:
        np.testing.assert_allclose(other["ill"], usual["ill"], rtol=1e-10)
        assert other["status"].equals(usual["status"])


def test_hard_points_are_refined_or_flagged_and_spare_their_neighbours():
    table = {"rate": [0.1, 1.5, 20, 0.1, 1e308], "start": [0.5, 0.5, 0.1, 1.5, 1]}
    with pytest.warns(vx.VaxjaxWarning, match="1 of 5 points"):
        found = vx.sweep(Decay(), points=table)
    assert list(found["status"].values) == ["ok", "ok", "ok", "invalid", "failed"]
    exact = still_ill(np.array(table["rate"][:3]), np.array(table["start"][:3]))
    np.testing.assert_allclose(found["ill"][:3], exact, rtol=1e-4)
    assert found["ill"][3:].isnull().all()
    assert (found.attrs["points_ok"], found.attrs["points_failed"]) == (3, 1)


def test_a_models_own_checks_flag_points():
    class Ordered(Formulas):
        def __check_init__(self):
            if self.a > self.b:
                raise vx.InputError("`a` must not be above `b`.")

    with pytest.warns(vx.VaxjaxWarning, match="refuses"):
        found = vx.sweep(Ordered(), {"a": [3, 1]}, ["product"])
    assert list(found["status"].values) == ["invalid", "ok"]
    np.testing.assert_array_equal(found["product"], [np.nan, 12])


def test_an_undefined_outcome_is_no_failure_and_text_is_text():
    found = vx.sweep(Formulas(), {"a": [-1, 4]}, ["root", "side"])
    assert (found["status"] == "ok").all()
    np.testing.assert_array_equal(found["root"], [np.nan, 2])
    assert found["root"].attrs["undefined"] == "`a` is negative"
    assert list(found["side"].values) == ["below", "above"]


def test_trajectories_and_gradients():
    found = vx.sweep(Decay(), {"rate": [0.1, 0.2]}, trajectories=["I"], gradients=["rate", "start", "factor"])
    rates = found["rate"].values
    np.testing.assert_allclose(found["I_by_day"], still_ill(rates[:, None], days=np.arange(11)), rtol=1e-4)
    for index, name in enumerate(["rate", "start"]):
        exact = jax.vmap(jax.grad(still_ill, index), (0, None))(rates, 0.5)
        np.testing.assert_allclose(found[f"d_ill_d_{name}"], exact, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(found["d_ill_d_factor"], -10 * rates * still_ill(rates), rtol=1e-4)


def test_schedules_are_varied_by_name():
    late = vx.Schedule([0, 4], [0, 0.1])
    found = vx.sweep(Decay(), {"rate": {"late": late, "early": vx.Schedule([0, 1], [0, 0.1])}})
    np.testing.assert_allclose(
        found["ill"].sel(rate=["late", "early"]), still_ill(0.1, days=np.array([6, 9]))
    )


def test_a_table_with_remarks_is_crossed_with_a_grid_and_draws(tmp_path):
    (tmp_path / "points.csv").write_text("A;doubled;Remarks\n1,5;true;first\n2,5;false;second\n")
    found = vx.sweep(
        Formulas(), {"c": [1, 10]}, ["product"], points=tmp_path / "points.csv", posterior={"b": [1, 2, 3]}
    )
    assert found["product"].dims == ("c", "point", "draw")
    np.testing.assert_allclose(found["product"], np.einsum("i,j,k", [1, 10], [3, 2.5], [1, 2, 3]))
    assert list(found["Remarks"].values) == ["first", "second"]
    assert "`Remarks` is not a parameter" in found.attrs["warnings"]


def test_float32_is_checked_and_refused_where_it_is_too_rough():
    found = vx.sweep(Decay(), {"rate": RATES}, float32=True)
    assert found.attrs["precision"] == "float32" and 0 < found.attrs["float32_error"] < 1e-4
    np.testing.assert_allclose(found["ill"], still_ill(RATES), rtol=1e-4)
    with pytest.warns(vx.VaxjaxWarning, match="ran in float64"):
        found = vx.sweep(Formulas(), {"a": [0.1, 0.3]}, ["product"], float32=True, tolerance=1e-10)
    np.testing.assert_allclose(found["product"], [1.2, 3.6], rtol=1e-14)
    assert jnp.zeros(()).dtype == np.float64


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.booleans(), min_size=1, max_size=9), st.integers(1, 5))
def test_groups_hold_each_point_once(flags, count):
    table = {"doubled": flags, "b": np.arange(len(flags))}
    design, seen = design_of(Formulas(), {"c": np.arange(count)}, table), []
    for group in design.groups:
        rows, positions = group.rows(np.arange(len(group)))
        np.testing.assert_array_equal(positions, rows["c"] * len(flags) + rows["b"])
        assert all(flags[int(row)] == group.model.doubled for row in rows["b"])
        seen += positions.tolist()
    assert sorted(seen) == list(range(count * len(flags)))


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_samples_fill_their_ranges(method):
    ranges = {"a": (1, 3), "b": (1e-4, 1)}
    points = vx.sample(ranges, 64, method=method, log=["b"], seed=3)
    for shares in ((points["a"] - 1) / 2, 1 + np.log10(points["b"]) / 4):
        assert sorted((64 * shares).astype(int)) == list(range(64))
    assert points.equals(vx.sample(ranges, 64, method=method, log=["b"], seed=3))
    assert not points.equals(vx.sample(ranges, 64, method=method, log=["b"]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to vary"),
        ({"vary": {"rat": [1]}}, "Did you mean `rate`"),
        ({"vary": {"rate": 0.1}}, "needs a list"),
        ({"vary": {"rate": []}}, "no values"),
        ({"vary": {"rate": [1, -1]}}, "at least 0, but is -1"),
        ({"vary": {"rate": [1, np.nan]}}, "must be finite"),
        ({"vary": {"rate": [1, "two"]}}, "must be a number"),
        ({"vary": {"rate": [True, False]}}, "must be a number"),
        ({"vary": {"rate": [1, 1]}}, "twice"),
        ({"vary": {"route": ["quick"]}}, "Unknown value `quick`"),
        ({"vary": {"rate": [1]}, "outcomes": ["il"]}, "Did you mean `ill`"),
        ({"vary": {"rate": [1]}, "outcomes": []}, "at least one outcome"),
        ({"vary": {"rate": [1]}, "trajectories": ["X"]}, "Unknown compartment"),
        ({"vary": {"rate": [1]}, "gradients": ["route"]}, "not a number"),
        ({"vary": {"rate": [1]}, "chunk_size": 0}, "whole number"),
        ({"vary": {"rate": [1]}, "device": "cpu:9"}, "the last one is"),
        ({"vary": {"rate": [1]}, "device": "abacus"}, "must be auto"),
        ({"vary": {"rate": [1]}, "points": {"rate": [1]}}, "both in the grid"),
        ({"vary": {"rate": [1]}, "posterior": {"rate": [1]}}, "was fitted"),
        ({"points": pd.DataFrame({"rate": [1], "stat": [0.2]})}, "Did you mean `start`"),
        ({"points": {"rate": [1, 2], "start": [0.2]}}, "same length"),
        ({"points": {"rate": [1, -2]}}, "point 2"),
        (
            {"vary": dict.fromkeys(["rate", "start", "factor"], np.linspace(0, 1, 1000))},
            "1,000,000,000 points",
        ),
        ({"vary": {"rate": range(10**12)}}, "the limit is"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(vx.InputError, match=message):
        vx.sweep(Decay(), **arguments)


def test_a_sweep_that_would_not_fit_is_refused_with_its_size():
    grid = {"rate": np.linspace(0, 1, 5000), "start": np.linspace(0, 1, 5000)}
    assert limits.memory_bytes() < 1e13
    with pytest.raises(vx.InputError, match=r"25,000,000 points.*GB.*Keep fewer"):
        vx.sweep(Decay(), grid, days=50_000, trajectories=True)


def test_a_switch_that_chatters_is_flagged_and_keeps_its_numbers():
    class Switched(Decay):
        def flows(self, t, y):
            return [vx.Flow("I", "R", jnp.where(y["I"] > 0.3, self.rate, 0.0))]

        def discontinuity(self):
            return "recovery stops at a threshold."

    with pytest.warns(vx.VaxjaxWarning, match="missed the tolerance"):
        found = vx.sweep(Switched(), {"rate": np.linspace(0.2, 1, 32)})
    error = np.abs(found["ill"] / 0.3 - 1)
    assert (error < 2e-3).all() and (error.where(found["status"] == "ok", 0) < 1e-4).all()
