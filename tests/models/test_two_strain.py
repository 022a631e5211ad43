import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

import vaxjax as vx
from vaxjax.models import TwoStrain

SETTINGS = {
    **{region: {"region": region} for region in ("british_columbia", "lombardy", "london", "sao_paulo")},
    "sao_paulo_constant_all": {
        "region": "sao_paulo",
        "behaviour": "constant_all",
        "relax_rate": 0.13,
        "return_rate": 0.007,
    },
    "lombardy_dynamic_all": {
        "behaviour": "dynamic_all",
        "relax_rate": 1,
        "return_rate": 0.1,
        "dose_schedule": "calendar",
        "death_delay_days": 27.5,
        "start_shift_days": 38.5,
        "variant_shift_days": 10.5,
    },
    "london_constant_vaccinated": {
        "region": "london",
        "behaviour": "constant_vaccinated",
        "relax_rate": 0.03,
        "return_rate": 0.02,
        "hesitancy": 0.25,
    },
    "british_columbia_dynamic_vaccinated": {
        "region": "british_columbia",
        "behaviour": "dynamic_vaccinated",
        "relax_rate": 2,
        "return_rate": 0.5,
        "dose_schedule": "calendar",
    },
}
RENAMED = {"total_deaths": "deaths", "total_infections": "infections", "reported_deaths": "deaths"}


def model_of(setting):
    return TwoStrain(**{"dose_schedule": "published"} | SETTINGS[setting])


def reference(shared, name, setting):
    table = pd.read_csv(shared / "reference" / "two_strain" / f"{name}.csv")
    return table[table.pop("setting") == setting].rename(columns=RENAMED)


@pytest.mark.parametrize(
    ("setting", "tolerance"), [*((setting, 1e-4) for setting in SETTINGS), ("lombardy_dynamic_all", 1e-8)]
)
def test_reference_values(shared, setting, tolerance):
    run = vx.simulate(model_of(setting), tolerance=tolerance)
    trajectories = reference(shared, "trajectories", setting).set_index("day")
    for name, values in trajectories.items():
        slack = 0.01 + (1e-4 * values.max() if tolerance == 1e-4 else 0)
        np.testing.assert_allclose(
            np.asarray(run[name])[trajectories.index + 63], values, rtol=1e-4, atol=slack
        )
    weekly = reference(shared, "weekly_deaths", setting)["weekly_deaths"]
    np.testing.assert_allclose(run["weekly_deaths"][70::7], weekly, rtol=1e-4, atol=0.01)
    for name, value in reference(shared, "outcomes", setting).iloc[0].dropna().items():
        is_share = name.startswith(("rdd", "rdi"))
        assert run.outcomes[name] == (
            pytest.approx(value / 100, abs=1e-4) if is_share else pytest.approx(value, rel=1e-4)
        )


def test_reference_gradients(shared):
    expected = reference(shared, "gradients", "lombardy_dynamic_all").set_index("parameter")
    model = model_of("lombardy_dynamic_all")

    def deaths(values, weights):
        run = vx.simulate(model.replace(**values), outcomes=["deaths"], check=False)
        return weights @ jnp.stack([run.outcomes["deaths"], run["weekly_deaths"][63 + 77]])

    gradient = jax.jit(jax.grad(deaths))
    for weights, column in zip(np.eye(2), ["d_total_deaths", "d_weekly_deaths_10"], strict=True):
        found = {name: float(value) for name, value in gradient(expected["value"].to_dict(), weights).items()}
        assert found == pytest.approx(expected[column].to_dict(), rel=1e-3, abs=1e-3)


def by_scipy(model):
    """The published equations, written out with no use of flows."""
    p, region = {name: value for name, value in model.values().items()}, model.region
    people, ifr, mu, r = region.population, region.ifr, 1 / p["infectious_days"], p["noncompliant_risk"]
    e1, e2, kz = 1 / p["latent_days"], 1 / p["variant_latent_days"], 8 / p["death_delay_days"]
    noons = np.arange(-63, region.days) + 0.5
    inputs = np.hstack([region.weights.values, region.doses["calendar"].values])
    radius = np.linalg.eigvals(np.tensordot(inputs[63 - 28, :4], region.contacts, 1)).real.max()

    def slopes(t, y):
        s, snc, sv, svnc, l1, i1, lv1, iv1, l2, i2, lv2, iv2, _, _ = y[:224].reshape(14, 16)
        row = np.array([np.interp(t, noons, column) for column in inputs.T])
        kept = row[:4] * [1, *[1 - p["restriction"]] * 3]
        met = p["r0"] * mu / radius * np.tensordot(kept, region.contacts, 1) / people
        f1, f2 = (
            met @ (i1 + iv1),
            p["variant_advantage"] * met @ (i2 + iv2 + p["variant_visitors"] * norm.cdf(t - 70)),
        )
        m1, m2, seed = (
            (1 - p["ve_infection"]) * f1,
            (1 - p["variant_ve_infection"]) * f2,
            p["variant_seed"] * norm.pdf(t - 70),
        )
        doses = (1 - p["hesitancy"]) * row[4:]
        h = doses / np.sqrt((s + snc) ** 2 + doses**2 + 1)
        die = mu * ifr * (i1 + i2 + (1 - p["ve_death"]) * iv1 + (1 - p["variant_ve_death"]) * iv2)
        a, c = (
            1 - np.exp(-p["relax_rate"] * y[224] / people.sum()),
            1 - np.exp(-p["return_rate"] * 1e5 * kz * y[-1] / people.sum()),
        )
        changes = [
            -(f1 + f2 + h + a) * s + c * snc,
            -(r * (f1 + f2) + h + c) * snc + a * s,
            h * s - (m1 + m2 + a) * sv + c * svnc,
            h * snc - (r * (m1 + m2) + c) * svnc + a * sv,
            *(f1 * (s + r * snc) - e1 * l1, e1 * l1 - (mu + seed) * i1),
            *(m1 * (sv + r * svnc) - e1 * lv1, e1 * lv1 - (mu + seed) * iv1),
            *(f2 * (s + r * snc) - e2 * l2, e2 * l2 - mu * i2 + seed * i1),
            *(m2 * (sv + r * svnc) - e2 * lv2, e2 * lv2 - mu * iv2 + seed * iv1),
            *(mu * (i1 + iv1 + i2 + iv2) - die, die),
            [h @ (s + snc), die.sum() - kz * y[225], *(-kz * np.diff(y[225:]))],
        ]
        return norm.cdf(t + 28) * np.concatenate(changes)

    first = np.zeros((14, 16))
    first[[4, 5, 12]] = np.outer(
        [p["initial_infected"] * 3.7 / 6.2, p["initial_infected"] * 2.5 / 6.2, p["initial_immune"]], people
    )
    first[0] = people - first.sum(axis=0)
    span = (-40, region.days)
    return solve_ivp(
        slopes, span, np.append(first, np.zeros(9)), rtol=1e-7, atol=1e-6, max_step=2, dense_output=True
    ).sol


def test_the_example_region_against_scipy():
    changes = {"variant_seed": 0.01, "variant_visitors": 0.5, "hesitancy": 0.1, "restriction": 0.05}
    model = TwoStrain(region="example", behaviour="dynamic_all", relax_rate=1, return_rate=0.1, **changes)
    run, exact = vx.simulate(model, outcomes=["deaths"]), by_scipy(model)
    states = exact(np.arange(0, 211))[:224].reshape(14, 16, -1).sum(axis=1)
    for name, values in zip(run.keys(), states, strict=False):
        np.testing.assert_allclose(run[name][63:], values, atol=1e-4 * values.max(), err_msg=name)
    assert run.outcomes["deaths"] == pytest.approx(exact(210 - 18)[208:224].sum(), rel=1e-4)


def test_a_set_value_wins_over_the_regions(shared):
    model = TwoStrain(region="london", r0=2.0).replace(region="sao_paulo").values()
    assert (model["r0"], model["death_delay_days"]) == (2.0, 45)


def test_a_supply_and_shares_replace_the_table():
    model = TwoStrain(region="example", dose_supply=1000, dose_shares=[0] * 14 + [1, 3])
    np.testing.assert_allclose(model.doses_offered(0.0)[-3:], [0, 250, 750])
