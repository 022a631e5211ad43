"""`compliance` against an independent SciPy solution. Its tables use the paper's names and per cent."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import vaxjax as vx
from vaxjax.models import Compliance

REFERENCE = Path(__file__).parent / "reference" / "compliance"
RENAMED = {"cum_infections": "infections", "cum_infections_vaccinated": "infections_vaccinated"}
SETTINGS = {
    "no_vaccination": {"vaccination_rate": 0},
    "default": {},
    "delta_slow_high": {"variant": "delta", "vaccination_rate": 5.9e-4, "ve_infection": 0.91},
    "alpha_smooth_lockdown": {"variant": "alpha", "lockdown": "smooth", "lockdown_threshold": 50000},
}
OUTCOMES = ["infections", "excess_infections", "break_even_ve", "lockdown_days", "initial_rt"]


def table(name):
    return pd.read_csv(REFERENCE / f"{name}.csv").rename(columns=RENAMED)


def built(**settings):
    """The model with its presets turned into numbers, so that all share a compiled program."""
    values = Compliance(**settings).values()
    return Compliance(**values | {"variant": "original", "intervention": "none"})


def exact(model, outcomes=OUTCOMES):
    return vx.simulate(model, 180, tolerance=1e-8, step=2**-7, outcomes=outcomes)


@pytest.mark.parametrize("setting", SETTINGS)
def test_trajectories(setting):
    expected = table("trajectories").query("setting == @setting and day <= 180").set_index("day")
    model = built(**SETTINGS[setting])
    fine, default = (
        exact(model, OUTCOMES if model.lockdown == "off" else []),
        vx.simulate(model, 180, outcomes=[]),
    )
    for name, values in expected.drop(columns="setting").items():
        days = expected.index.to_numpy()
        np.testing.assert_allclose(fine[name][days], values, rtol=1e-6, atol=1e-3, err_msg=name)
        np.testing.assert_allclose(
            default[name][days], values, rtol=0, atol=1e-4 * values.max(), err_msg=name
        )


def test_infections_and_their_excess():
    for row in table("excess").query("day == 180").itertuples():
        run = exact(
            built(variant=row.variant, vaccination_rate=row.vaccination_rate, ve_infection=row.ve_infection)
        )
        for name in ("infections", "infections_vaccinated"):
            assert run[name][180] == pytest.approx(getattr(row, name), rel=1e-6)
        assert 100 * run["attack_rate"][180] == pytest.approx(row.attack_rate, rel=1e-6)
        assert 100 * run.outcomes["excess_infections"] == pytest.approx(row.excess_infections, abs=1e-4)


def test_break_even_under_each_intervention():
    for row in table("break_even").iloc[::4].itertuples():
        model = built(
            variant=row.variant, intervention=row.intervention, vaccination_rate=row.vaccination_rate
        )
        efficacy = exact(model).outcomes["break_even_ve"]
        # Roots by Brent's method, on SciPy's DOP853 at a relative tolerance of 1e-11.
        assert efficacy == pytest.approx(row.break_even_ve_180, abs=1e-6)
        assert exact(model.replace(ve_infection=efficacy)).outcomes["excess_infections"] == pytest.approx(
            0, abs=1e-8
        )


def test_no_rollout_has_no_break_even():
    assert "keep one sign" in exact(built(vaccination_rate=0)).undefined["break_even_ve"]


def test_sensitivity():
    for _, row in table("sensitivity").iloc[::3].iterrows():
        given = row["vaccination_rate":"compliance_days"].dropna().to_dict()
        given |= {
            name: given[name] / 1.7e7 for name in ("initial_exposed", "initial_infected") if name in given
        }
        run = exact(built(**given))
        assert 100 * run["attack_rate"][90] == pytest.approx(row.attack_rate_90, rel=1e-5)
        assert 100 * run.outcomes["excess_infections"] == pytest.approx(row.excess_infections_180, abs=1e-3)


def test_gradients_pass_through_the_defaults_that_follow():
    expected = table("gradients").set_index("parameter")

    def infections(values):
        return vx.simulate(Compliance(**values), 180, outcomes=["infections"], check=False).outcomes[
            "infections"
        ]

    found = jax.jit(jax.grad(infections))(expected["value"].to_dict())
    assert {name: float(slope) for name, slope in found.items()} == pytest.approx(
        expected["d_cum_infections_180"].to_dict(), rel=1e-4
    )


def lockdown_run(row, **options):
    names = [
        "variant",
        "vaccination_rate",
        "ve_infection",
        "lockdown_threshold",
        "lockdown",
        "lockdown_width",
    ]
    return vx.simulate(built(**row[names].dropna()), 180, outcomes=[], **options)


def test_smooth_lockdown():
    for _, row in table("lockdown").query("lockdown == 'smooth'").iterrows():
        run = lockdown_run(row, tolerance=1e-8, step=2**-7)
        assert run["infections"][180] == pytest.approx(row.cum_infections_180, rel=1e-5)
        assert run["lockdown_days"][180] == pytest.approx(row.lockdown_days_180, rel=0.01)


def test_smooth_lockdown_gradients():
    row = table("lockdown").query("lockdown_threshold == 50000 and lockdown_width == 0.02").iloc[0]

    def infections(numbers):
        given = dict(
            zip(["lockdown_threshold", "lockdown_contact_rate", "lockdown_width"], numbers, strict=True)
        )
        model = Compliance(variant="alpha", lockdown="smooth", **given)
        return vx.simulate(model, 180, step=2**-5, outcomes=["infections"], check=False).outcomes[
            "infections"
        ]

    along, numbers = (
        jax.jit(lambda *point: jax.jvp(infections, point[:1], point[1:])),
        np.array([5e4, 3, 0.02]),
    )
    assert along(numbers, np.eye(3)[0])[1] == pytest.approx(row.d_cum_infections_180_d_threshold, rel=0.01)
    for change in 1e-5 * np.diag(numbers):
        difference = along(numbers + change, change)[0] - along(numbers - change, change)[0]
        assert along(numbers, change)[1] == pytest.approx(float(difference) / 2, rel=1e-4)


@pytest.mark.filterwarnings("ignore:The solve reached an accuracy", "ignore:These are sensitive")
def test_switching_lockdown():
    for _, row in table("lockdown").query("lockdown == 'switch'").iterrows():
        run = lockdown_run(row)
        assert run["infections"][180] == pytest.approx(row.cum_infections_180, rel=1e-4)
        assert run["lockdown_days"][180] == pytest.approx(row.lockdown_days_180, rel=0.01)


def test_a_chattering_switch_warns_of_its_accuracy():
    with pytest.warns(vx.VaxjaxWarning, match="accuracy of about .*smooth"):
        run = lockdown_run(table("lockdown").iloc[3])
    assert not run.ok


def test_the_switch_refuses_a_gradient():
    def infections(threshold):
        model = Compliance(lockdown="switch", lockdown_threshold=threshold)
        return vx.simulate(model, 180, outcomes=["infections"], check=False).outcomes["infections"]

    with pytest.raises(vx.InputError, match='lockdown="smooth"'):
        jax.grad(infections)(500.0)


def test_rt_from_the_flows_is_equation_7_without_doses():
    for variant, printed in {"original": 1.09993, "alpha": 1.650, "delta": 2.165}.items():
        model = built(variant=variant, vaccination_rate=0)
        assert model.initial_rt() == pytest.approx(printed, abs=5e-4)
        from_flows = vx.reproduction_number(model, model.initial())
        assert from_flows == pytest.approx(float(model.initial_rt()), rel=1e-9)


def test_hospitalisations_match_the_authors_maps(shared):
    published = pd.read_csv(shared / "reference/compliance/hospital_map_authors.csv")
    for _, row in published.iloc[::7].iterrows():
        model = built(**row[["intervention", "vaccination_rate", "ve_infection"]])
        run, baseline = exact(model), exact(model.replace(vaccination_rate=0))
        excess = 100 * (run["hospitalisations"] / baseline["hospitalisations"] - 1)
        assert excess[90] == pytest.approx(row.excess_hospitalisations_90, abs=0.03)
        assert excess[180] == pytest.approx(row.excess_hospitalisations_180, abs=0.03)
