from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vaxjax as vx
from vaxjax.models import CriticalCare

REFERENCE = Path(__file__).parent / "reference" / "critical_care"
SETTINGS = {
    "default": {},
    "no_control": {"adherence": 0, "coverage": 0},
    "strong_measures": {"adherence": 0.8, "initial_exposed": 0.001},
    "waning": {"vaccine_waning_rate": 0.004, "natural_waning_rate": 0.003},
}


def table(name):
    return pd.read_csv(REFERENCE / f"{name}.csv").rename(columns={"cumulative_infections": "infections"})


@pytest.mark.parametrize("setting", SETTINGS)
def test_trajectories(setting):
    expected = table(f"trajectory_{setting}").set_index("day")
    exact, usual = (vx.simulate(CriticalCare(**SETTINGS[setting]), tolerance=goal) for goal in (1e-8, 1e-4))
    for name, values in expected.items():
        np.testing.assert_allclose(np.asarray(exact[name])[expected.index], values, rtol=1e-6, atol=1e-10)
        np.testing.assert_allclose(np.asarray(usual[name])[expected.index], values, atol=1e-4 * values.max())


@pytest.mark.parametrize("tolerance", [1e-8, 1e-4])
@pytest.mark.parametrize("varied", ["coverage", "vaccination_rate"])
def test_peaks_and_event_times(varied, tolerance):
    for row in table(f"sweep_{varied}").to_dict("records"):
        model = CriticalCare(**{name: row.pop(name) for name in ("initial_exposed", "adherence", varied)})
        found = vx.simulate(model, tolerance=tolerance).outcomes
        assert {name: float(found[name]) for name in row} == pytest.approx(row, rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("name", ["coverage", "susceptible"])
def test_thresholds(name):
    for row in table(f"threshold_{name}").to_dict("records"):
        outcome, expected = row.popitem()
        assert getattr(CriticalCare(**row), outcome)() == pytest.approx(expected, rel=1e-8)


def test_population_scales_people_and_nothing_else():
    shares, people = (vx.simulate(CriticalCare(population=size)).outcomes for size in (1, 3.2e6))
    for name, value in shares.items():
        factor = 3.2e6 if name in ("infections", "deaths", "peak_icu") else 1
        assert people[name] == pytest.approx(factor * value)
