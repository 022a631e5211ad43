"""`vaccine_pass` against an independent SciPy solution and the authors' maps."""

import functools
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import vaxjax as vx
from vaxjax.models import VaccinePass

REFERENCE = Path(__file__).parent / "reference" / "vaccine_pass"
SETTINGS = {
    "reference": {},
    "preferential": {"mixing": "preferential"},
    "preferential_current": {"mixing": "preferential", "preference_basis": "current"},
    "alpha_unequal_rates": {
        "r0": 4,
        "ve_infection": 0.92,
        "restriction": 0.5,
        "pass_restriction": 0.2,
        "revaccination_rate": 0.002,
        "natural_waning_rate": 0.004,
    },
}
CLOSED_FORMS = [
    "time_to_subcritical",
    "time_to_overcritical",
    "r_star_asymptotic",
    "endemic_cases_unvaccinated",
    "endemic_cases_vaccinated",
]


def exact(model, outcomes=()):
    return vx.simulate(model, 1095, tolerance=1e-8, outcomes=outcomes)


@functools.partial(jax.jit, static_argnums=1)
def closed_forms(points, mixing="proportional"):
    def one(point):
        model = VaccinePass(**point, mixing=mixing).at(0.0)
        return {name: getattr(model, name)() for name in ["regime", *CLOSED_FORMS]}

    return jax.lax.map(one, points)


@pytest.mark.parametrize("setting", SETTINGS)
def test_trajectories(setting):
    expected = pd.read_csv(REFERENCE / f"trajectory_{setting}.csv", index_col="day")
    run = exact(VaccinePass(**SETTINGS[setting]))
    for name, values in expected.rename(columns={"cumulative_infections": "infections"}).items():
        np.testing.assert_allclose(run[name][::5], values, rtol=1e-6, atol=1e-30, err_msg=name)


def test_the_seven_curves_of_figure_1c_by_default():
    for row in pd.read_csv(REFERENCE / "scenarios.csv").to_dict("records"):
        run = vx.simulate(
            VaccinePass(restriction=row["restriction"], pass_restriction=row["pass_restriction"])
        )
        found = run.outcomes
        assert found["regime"] == row["regime"]
        for name in CLOSED_FORMS:
            assert found[name] == pytest.approx(row[name], rel=1e-8, nan_ok=True), name
            assert (name in run.undefined) == np.isnan(row[name])
        assert found["infections"] == pytest.approx(row["cumulative_infections"], rel=1e-4)
        assert found["peak_incidence"] == pytest.approx(row["peak_incidence"], rel=1e-4)
        assert found["peak_incidence_day"] == pytest.approx(row["peak_incidence_day"], abs=0.01)


def test_a_wave_returns_from_a_prevalence_of_1e_16():
    run = exact(VaccinePass(restriction=0.92, pass_restriction=0.38))
    infected = sum(run[name] for name in ("I_D", "I_N", "I_1", "I_2"))
    assert (infected.argmin(), infected.min()) == (364, pytest.approx(1.4e-16, rel=0.04, abs=0))
    assert (run["incidence"].argmax(), run["incidence"].max()) == (984, pytest.approx(4898, abs=2))


@pytest.mark.parametrize("setting", ["alpha_unequal_rates", "preferential_current"])
def test_rt_from_the_flows_is_r_star_while_nobody_is_infected(setting):
    run = exact(VaccinePass(**SETTINGS[setting], initial_infected=0))
    np.testing.assert_allclose(run["rt"], run["r_star"], rtol=1e-8)


def test_r_star_where_its_two_rates_coincide():
    run = exact(VaccinePass(vaccination_rate=0.004, revaccination_rate=0.002, initial_infected=0))
    np.testing.assert_allclose(run["rt"], run["r_star"], rtol=1e-8)


def test_doubling_time():
    run = exact(VaccinePass())
    assert run["doubling_time"][0] == pytest.approx(6 * np.log(2) / 0.38)
    np.testing.assert_array_equal(np.isinf(run["doubling_time"]), run["r_star"] <= 1)


def test_an_r_star_of_exactly_1_counts_as_subcritical():
    model = VaccinePass(variant="alpha", restriction=0.75, pass_restriction=0.75).at(0.0)
    assert VaccinePass.regime.labels[int(jax.jit(VaccinePass.regime)(model))] == "-"


def test_a_long_run_ends_at_the_endemic_state():
    """Fast waning settles within a run. Without a rollout, the model is a plain SIRS."""
    for rate in (0.02, 0.0):
        waning = dict.fromkeys(["vaccine_waning_rate", "natural_waning_rate"], 0.05)
        model = VaccinePass(**waning, vaccination_rate=rate, revaccination_rate=0.03, restriction=0.6)
        run = vx.simulate(model)
        for group in ("unvaccinated", "vaccinated"):
            assert run[f"incidence_{group}"][-1] == pytest.approx(
                float(run.outcomes[f"endemic_cases_{group}"]), rel=1e-4
            )


def test_no_waning_has_no_endemic_state():
    assert "to wane" in vx.simulate(VaccinePass(natural_waning_rate=0)).undefined["endemic_cases_vaccinated"]


def test_schedules_make_the_closed_forms_null_with_the_reason():
    model = VaccinePass(vaccination_rate=vx.Schedule([0, 10], [0, 0.004]))
    run = vx.simulate(model, 30, outcomes=["regime", "infections"])
    assert run.outcomes["regime"] is None
    assert "constant `vaccination_rate`" in run.undefined["regime"]
    assert np.isnan(run["r_star"]).all()
    assert any("`r_star` is null" in note and "`vaccination_rate`" in note for note in run.warnings)
    # R* at a given time does not depend on earlier restrictions.
    assert not VaccinePass(restriction=vx.Schedule([0, 10], [0, 0.5])).notes()


@pytest.mark.parametrize("mixing", ["proportional", "preferential"])
def test_the_published_maps(shared, mixing):
    folder = shared / "reference/vaccine_pass"
    maps = pd.concat(
        pd.read_csv(folder / f"map_{variant}_{changes}.csv").assign(variant=variant, r0=r0)
        for variant, r0 in (("delta", 6.0), ("alpha", 4.0))
        for changes in ("one_change", "two_changes")
    )
    maps = maps.merge(pd.read_csv(folder / "regions.csv")).query("mixing == @mixing")
    names = ["r0", "restriction", "pass_restriction", *maps.loc[:, "ve_infection":"vaccine_waning_rate"]]
    found = closed_forms({name: maps[name].to_numpy() for name in names}, mixing)
    assert [VaccinePass.regime.labels[int(index)] for index in found["regime"]] == maps["regime"].tolist()
    for name in CLOSED_FORMS:
        np.testing.assert_allclose(found[name], maps[name], rtol=1e-6, atol=1e-9, err_msg=name)
