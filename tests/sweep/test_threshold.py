import numpy as np
import pytest

import vaxjax as vx
from tests.sweep.models import Decay, Formulas


def test_a_threshold_and_its_implicit_derivative_along_a_sweep():
    starts = np.array([0.05, 0.3, 0.6])
    with pytest.warns(vx.VaxjaxWarning, match="1 of 3 points, there is no root in range"):
        found = vx.threshold(
            Decay(), "rate", "ill", 0.1, between=(0, 0.25), vary={"start": starts}, gradients=True
        )
    assert list(found["status"].values) == ["no_root", "ok", "ok"]
    assert found["rate"][0].isnull() and found["ill_at_low"][0] == pytest.approx(0.05)
    starts = starts[1:]
    np.testing.assert_allclose(found["rate"][1:], np.log(10 * starts) / (20 * starts), rtol=1e-4)
    exact = (1 - np.log(10 * starts)) / (20 * starts**2)
    np.testing.assert_allclose(found["d_rate_d_start"][1:], exact, rtol=1e-3)


def test_the_lowest_of_several_roots_is_given_with_a_warning():
    with pytest.warns(vx.VaxjaxWarning, match="more than once"):
        found = vx.threshold(Formulas(), "a", "square", 0)
    assert found["a"] == pytest.approx(-np.sqrt(2), rel=1e-10) and found["crossings"] == 2


@pytest.mark.parametrize("between", [(2, 4), (0, 2), (0, 3.75)])
def test_a_root_on_a_scanned_value(between):
    found = vx.threshold(Formulas(b=4), "a", "square", 0, between=between)
    assert (found["a"], found["status"], found["crossings"]) == (2, "ok", 1)


def test_a_jump_is_not_called_a_root():
    with pytest.warns(vx.VaxjaxWarning, match="jumps past"):
        found = vx.threshold(Formulas(), "a", "step", 0.5)
    assert found["status"] == "jump" and found["a"] == pytest.approx(2)


def test_an_outcome_that_rests_at_the_level_gives_the_edge_or_is_flat():
    with pytest.warns(vx.VaxjaxWarning, match="stays at 0"):
        found = vx.threshold(Formulas(), "a", "hinge", 0, vary={"b": [1.1, 9]})
    assert list(found["status"].values) == ["ok", "flat"] and found["a"][0] == pytest.approx(1.1)
    assert vx.threshold(Formulas(a=1.1), "b", "hinge", 0, between=(0, 4))["b"] == pytest.approx(1.1)


def test_an_outcome_that_is_undefined_in_part_of_the_range():
    assert vx.threshold(Formulas(), "a", "root", 1.5)["a"] == pytest.approx(2.25)
    # The root lies between the last value that is undefined and the first that is not.
    assert vx.threshold(Formulas(), "a", "root", 0.1)["a"] == pytest.approx(0.01)


def test_the_break_even_efficacy_of_compliance():
    rates = {"vaccination_rate": [5e-4, 6e-3]}
    model = vx.models.Compliance()
    found = vx.threshold(model, "ve_infection", "excess_infections", 0, vary=rates, days=90)
    np.testing.assert_allclose(found["ve_infection"], [0.895, 0.835], atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("b", "square", 0), {}, "no two bounds"),
        (("doubled", "square", 0), {}, "not a number"),
        (("a", "side", 0), {}, "is text"),
        (("a", "square", np.nan), {}, "finite number"),
        (("a", "square", 0), {"between": (2, 1)}, "low then high"),
        (("a", "square", 0), {"between": (0, 9)}, "at most 4"),
        (("a", "square", 0), {"log": True}, "above 0"),
        (("a", "square", 0), {"vary": {"a": [1]}}, "cannot also be varied"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(vx.InputError, match=message):
        vx.threshold(Formulas(), *arguments, **options)
