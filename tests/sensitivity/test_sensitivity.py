import numpy as np
import pytest

import vaxjax as vx
from tests.sweep.models import Decay, Formulas

pytest.importorskip("SALib")


def test_elasticities_of_a_solve_include_defaults_that_follow():
    found = vx.elasticities(Decay(rate=0.2))["elasticity"].sel(outcome="ill")
    # ill = start * exp(-10 * rate * factor), and factor = 2 * start.
    assert found.to_series().to_dict() == pytest.approx({"rate": -2, "start": -1, "factor": -2}, rel=1e-4)


def test_the_elasticity_of_a_schedule_is_that_of_all_its_values():
    model = Decay(rate=vx.Schedule([0, 5], [0.1, 0.2]))
    assert vx.elasticities(model, parameters=["rate"])["elasticity"].item() == pytest.approx(-1.5, rel=1e-4)


def test_an_undefined_outcome_spoils_no_other():
    with pytest.warns(vx.VaxjaxWarning, match="`root` has no elasticities, because `a` is negative"):
        found = vx.elasticities(Formulas(a=-1), ["product", "root"])
    np.testing.assert_allclose(found["elasticity"], [[1, 2, 1], [np.nan] * 3])


def test_sobol_indices_of_the_ishigami_function():
    ranges = dict.fromkeys("abc", (-np.pi, np.pi))
    found = vx.sobol_indices(Formulas(), ranges, "ishigami", samples=2048).sel(outcome="ishigami")
    for order, exact in (("first_order", [0.3139, 0.4424, 0]), ("total_order", [0.5576, 0.4424, 0.2437])):
        np.testing.assert_allclose(found[order], exact, atol=0.02)
        assert (found[f"{order}_low"] < exact).all() and (found[f"{order}_high"] > exact).all()
    assert found.identical(
        vx.sobol_indices(Formulas(), ranges, "ishigami", samples=2048).sel(outcome="ishigami")
    )


def test_sobol_indices_say_what_they_leave_out():
    with pytest.warns(vx.VaxjaxWarning) as caught:
        found = vx.sobol_indices(Formulas(b=9), {"a": (-0.1, 4), "c": (0, 1)}, ["root", "step"], samples=256)
    assert "can bias" in str(caught[0].message) and "the same all through" in str(caught[1].message)
    np.testing.assert_allclose(found["total_order"], [[1, 0], [np.nan, np.nan]], atol=0.05)


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({"a": (0, 1)}, {"samples": 1000}, "such as 1024"),
        ({"a": (0, 5)}, {}, "at most 4"),
        ({"a": (0, 1, 2)}, {}, "two finite numbers"),
        ({"doubled": (0, 1)}, {}, "not a number"),
        ({"a": (0, 1)}, {"outcomes": "side"}, "is text"),
        ({"a": (0, 1)}, {"samples": 2**30}, "the limit is"),
    ],
)
def test_bad_input_is_named(ranges, options, message):
    with pytest.raises(vx.InputError, match=message):
        vx.sobol_indices(Formulas(), ranges, **options)
