import datetime

import numpy as np
import pandas as pd
import pytest

from vaxjax.data import AGE_PRIORITY_REGIONS, TWO_STRAIN_REGIONS, load_region

# Population, days, deaths in the window and day of the first dose, from the paper.
FACTS = {
    "british_columbia": (5_226_665, 266, 1_512, 68),
    "lombardy": (9_981_554, 273, 16_815, 83),
    "london": (8_796_500, 231, 10_283, 22),
    "sao_paulo": (46_649_132, 259, 100_119, 0),
}


def reference(shared, name):
    return pd.read_csv(shared / "reference" / f"{name}.csv")


@pytest.mark.parametrize("name", TWO_STRAIN_REGIONS)
def test_two_strain_region(shared, name):
    region = load_region(name)
    assert (region.population.sum(), region.days, region.deaths.count.sum(), region.first_dose_day) == FACTS[
        name
    ]
    np.testing.assert_array_equal(region.deaths.start, np.arange(0, region.days, 7))
    weights = reference(shared, "two_strain/contact_weights").query("region == @name")
    assert (region.weights.first_day, region.weights.end_day) == (-63, region.days)
    np.testing.assert_allclose(region.weights.values[:, 1:], weights[["w_school", "w_work", "w_other"]], 1e-9)
    radii = reference(shared, "two_strain/spectral_radius").query("region == @name")
    np.testing.assert_allclose(region.radius.values[63 - radii.start_shift_days], radii.spectral_radius, 1e-9)


@pytest.mark.parametrize("schedule", ["calendar", "published"])
@pytest.mark.parametrize("name", TWO_STRAIN_REGIONS)
def test_two_strain_doses(shared, name, schedule):
    region = load_region(name)
    table = reference(shared, f"two_strain/doses_{name}_{'published' if name == 'sao_paulo' else schedule}")
    expected = table.set_index("day")[list(region.ages)].reindex(range(-63, region.days), fill_value=0)
    np.testing.assert_allclose(region.doses[schedule].values, expected, 1e-9)


@pytest.mark.parametrize("name", AGE_PRIORITY_REGIONS)
def test_age_priority_country(shared, name):
    region = load_region(name.upper())
    expected = reference(shared, "age_priority/countries").set_index("country").loc[name.title()]
    assert region.population.sum() == expected.population
    assert region.baseline_radius == pytest.approx(expected.rho_baseline, 1e-9)
    for date in ("2020-08-31", "2020-09-01", "2021-01-01", "2021-03-21"):
        row = (datetime.date.fromisoformat(date) - region.origin).days - region.radius.first_day
        assert region.radius.values[row] == pytest.approx(expected["rho_" + date.replace("-", "_")], 1e-9)
    assert np.isfinite(region.weights.values).all()
    assert (region.deaths.start[0], region.deaths.end[-1], region.first_dose_day) == (-1, 125, np.inf)
    deaths = reference(shared, "age_priority/autumn_weekly_deaths").query("country == @name.title()")
    np.testing.assert_array_equal(region.deaths.count, deaths.filter(like="observed").squeeze())
    np.testing.assert_allclose(region.ifr, reference(shared, "age_priority/ifr").iloc[:, -1])
