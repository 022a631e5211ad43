"""Each example against a closed form, or against plain equations written apart from it."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax.cli._main import app

EXAMPLES = Path(__file__).parents[1] / "examples"


def example(name):
    return vx.load_scenario(EXAMPLES / f"{name}.toml").model


def by_scipy(slope, first, days):
    def flat(t, y):
        return np.ravel(slope(t, y.reshape(first.shape)))

    found = solve_ivp(flat, (0, days), first.ravel(), "DOP853", np.arange(days + 1), rtol=1e-9, atol=1e-10)
    return found.y.T.reshape(-1, *first.shape).swapaxes(0, 1)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.max(expected))


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_runs_from_the_command_line(path, tmp_path):
    ran = CliRunner().invoke(app, ["run", str(path), "--out", str(tmp_path)])
    assert ran.exit_code == 0, ran.output
    result, report = vx.load_result(tmp_path), (tmp_path / "report.html").read_text("utf-8")
    assert result.trusted and result.outcomes["infections"] > 0
    for axis, labels in example(path.stem).axes().items():
        assert list(result.data["trajectory"][axis]) == list(labels)
        assert f"a day, by {axis}" in report


def test_measles_without_ages_settles_into_a_two_year_cycle():
    run = vx.simulate(example("measles").replace(ageing=False), 50 * 365)
    peaks = np.asarray(run["I"][-8 * 365 :]).reshape(8, 365).max(axis=1)
    np.testing.assert_allclose(peaks[2:], peaks[:-2], rtol=0.02)
    assert peaks.max() > 2 * peaks.min()


def test_measles_by_age():
    ageing, mu = np.array([1, 1, 1, 0]) / (5 * 365), 0.02 / 365

    def slope(t, y):
        new = 1241 / 365 * (1 + 0.12 * np.cos(2 * np.pi * t / 365)) * y[2].sum() / 5e6 * y[0]
        change = np.array([-new, new - y[1] / 8, y[1] / 8 - y[2] / 5, y[2] / 5]) - (mu + ageing) * y
        change[:, 1:] += (ageing * y)[:, :-1]
        change[0, 0] += mu * 5e6
        return change

    run = vx.simulate(example("measles"), 50 * 365)
    expected = by_scipy(slope, np.array([run.by(name, "age")[0] for name in "SEIR"]), 50 * 365)
    assert_close(run.by("I", "age"), expected[2])
    np.testing.assert_allclose(sum(run.by(name, "age")[-1] for name in "SEIR"), expected[:, 0].sum(axis=0))


def test_towns():
    people = np.outer(4e5 / np.arange(1, 21) ** 0.7, [0.22, 0.58, 0.2])
    contacts, fatality = (
        np.array([[8, 4.5, 0.6], [1.7, 7, 0.9], [0.7, 2.6, 2.5]]),
        np.array([3e-5, 2e-3, 0.04]),
    )
    risk = np.linspace(0.02, 0.04, 20)

    def slope(t, y):
        new, doses = risk[:, None] * (y[2] / people @ contacts.T) * y[0], 8000 * people / people.sum()
        swapped = 400 * y[:3] / people.sum(axis=1, keepdims=True)
        travel = np.roll(swapped, 1, axis=1) + np.roll(swapped, -1, axis=1) - 2 * swapped
        return [
            *(np.array([-new - doses, new - y[1] / 3, y[1] / 3 - y[2] / 5]) + travel),
            fatality * y[2] / 5,
        ]

    expected = by_scipy(slope, np.array([(1 - 2e-4) * people, 0 * people, 2e-4 * people, 0 * people]), 90)
    assert expected[0].min() > 0
    run = vx.simulate(example("towns").replace(risk=risk), 90)
    assert_close(run.by("I", "place", "age"), expected[2])
    assert_close(run.by("deaths", "place", "age"), expected[3])


def test_doses_and_strains():
    leak = 1 - np.array([[0, 0], [0.6, 0.35], [0.9, 0.7], [0.5, 0.25]])
    onward = np.array([0.01, 1 / 28, 1 / 180, 0])

    def slope(t, y):
        (susceptible, recovered), exposed, infectious = y[:2], y[2:4], y[4:]
        new = (np.array([1.4, 2.3]) / 5 * infectious.sum(axis=1) / 1e6)[:, None] * leak.T * susceptible
        healthy = np.array([recovered / 365 - new.sum(axis=0), infectious.sum(axis=0) / 5 - recovered / 365])
        healthy += np.roll(onward * y[:2], 1, axis=1) - onward * y[:2]
        return np.vstack([healthy, new - exposed / 3, exposed / 3 - infectious / 5])

    first = np.zeros((6, 4))
    first[[0, 4, 5], 0] = 1e6, 500, 0.01
    model = example("doses_and_strains")
    assert_close(
        vx.simulate(model, 730).by("I", "strain", "dose"), by_scipy(slope, first, 730)[4:].swapaxes(0, 1)
    )
    assert vx.reproduction_number(model) == pytest.approx(2.3, rel=1e-3)


def test_malaria_has_the_ross_macdonald_r0_and_endemic_state():
    m, a, b, c, r, g = 2, 0.25, 0.2, 0.3, 0.01, 0.1
    r0 = m * a**2 * b * c * (0.4 / (0.4 + g)) ** 4 / (r * g)
    model = example("malaria")
    run = vx.simulate(model, 4000)
    assert vx.reproduction_number(model) == pytest.approx(r0, rel=1e-9)
    assert run.outcomes["prevalence"] == pytest.approx((r0 - 1) / (r0 + a * c / g), rel=1e-6)
    assert run["rt"][-1] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("m", "n"), [(1, 1), (5, 2), (20, 60)])
def test_erlang_growth_has_the_relation_to_r0_of_wearing_and_others(m, n):
    def r0(growth):
        return 6 * growth * (4 * growth / m + 1) ** m / (1 - (6 * growth / n + 1) ** -n)

    model = example("erlang").replace(latent_stages=str(m), infectious_stages=str(n))
    expected = brentq(lambda growth: r0(growth) - 3, 1e-3, 2)
    assert vx.simulate(model, 120).outcomes["growth_rate"] == pytest.approx(expected, rel=1e-3)
    assert vx.reproduction_number(model) == pytest.approx(3, rel=1e-7)
