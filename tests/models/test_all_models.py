"""What holds for all five models, over wide ranges. The ranges keep clear of the documented kinks."""

import dataclasses
import functools
import operator

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxjax as vx
from vaxjax._model.model import resolved
from vaxjax._model.parameter import specs
from vaxjax._model.structure import structure
from vaxjax._solver.outcomes import FACTUAL, models_to_solve, read_outcomes
from vaxjax._solver.plan import Plan
from vaxjax._solver.solve import solve
from vaxjax.models import BUILT_IN

SHARE, INNER, RATE = (0.0, 1.0), (0.05, 0.95), (0.05, 0.8)
DOSES = {"restriction": (0.0, 0.6), "dose_supply": (1e3, 4e4), "noncompliant_risk": (1.0, 2.0)}


@dataclasses.dataclass(frozen=True)
class Case:
    """A model's choices, the range of each number, and the changes that empty or saturate it."""

    choices: dict
    days: int
    step: float
    ranges: dict
    nobody_infected: dict
    nobody_vaccinated: dict
    spare_doses: dict
    unset: tuple = ()


CASES = {
    "compliance": Case(
        {},
        60,
        2**-5,
        {
            "r0": (1.5, 5.5),
            "prepandemic_contact_rate": (12, 18),
            "latent_days": (2, 6),
            "infectious_days": (5, 9),
            "contact_rate": (5, 14.9),
            "compliant_contact_ratio": (0.01, 1),
            "vaccinated_contact_ratio": (1, 2),
            "compliance_gain": (1e-6, 4e-5),
            "compliance_days": (7, 30),
            "compliance_loss_slope": (0, 0.5),
            "vaccination_rate": (5e-4, 0.02),
            "ve_infection": SHARE,
            "population": (1e6, 2e7),
            "initial_infected": (1e-4, 0.01),
            "initial_immune": (0, 0.3),
            "initial_compliant": SHARE,
            "hospital_fraction": (0.01, 0.2),
            "ve_hospitalisation": SHARE,
        },
        {"initial_infected": 0},
        {"vaccination_rate": 0},
        {"vaccination_rate": 2},
        # Gradients pass through the first two, which follow others. The lockdown's have their own test.
        unset=(
            "transmission_probability",
            "initial_exposed",
            "lockdown_threshold",
            "lockdown_contact_rate",
            "lockdown_width",
            "lockdown_release",
        ),
    ),
    "vaccine_pass": Case(
        {"mixing": "preferential", "preference_basis": "current"},
        300,
        0.25,
        {
            "r0": (2, 8),
            "infectious_days": (4, 10),
            "ve_infection": (0.5, 1),
            "vaccination_rate": (0.001, 0.02),
            "revaccination_rate": (0.001, 0.01),
            "never_vaccinated": (0, 0.4),
            "vaccine_waning_rate": (0.001, 0.01),
            "natural_waning_rate": (0.001, 0.01),
            "restriction": (0.3, 1),
            "pass_restriction": SHARE,
            "initial_infected": (1e-7, 1e-3),
            "population": (1, 1e7),
        },
        {"initial_infected": 0},
        {"vaccination_rate": 0, "revaccination_rate": 0},
        {"vaccination_rate": 2, "revaccination_rate": 2},
    ),
    "critical_care": Case(
        {},
        150,
        0.125,
        {
            "transmission_rate": (0.4, 1.5),
            "latent_days": (2, 6),
            "vaccination_rate": (0.001, 0.05),
            "initial_exposed": (1e-4, 0.02),
            "population": (1, 1e7),
            **dict.fromkeys(["adherence", "measure_efficacy", "coverage", "ve_infection"], SHARE),
            **{f"{name}_fraction": INNER for name in ("asymptomatic", "hospital", "icu", "icu_death")},
            **{f"{name}_recovery_rate": (0.1, 0.4) for name in ("asymptomatic", "mild", "hospital", "icu")},
            **{
                f"{name}_rate": RATE
                for name in ("symptom_onset", "hospital_admission", "icu_admission", "icu_death")
            },
            **{f"{name}_waning_rate": (0, 0.005) for name in ("vaccine", "natural")},
            "susceptible_share": (0.5, 1),
        },
        {"initial_exposed": 0},
        {"vaccination_rate": 0},
        {"vaccination_rate": 2},
    ),
    "age_priority": Case(
        {"region": "example", "period": "recorded"},
        60,
        0.25,
        {
            "r0": (0.8, 3),
            "latent_days": (2, 6),
            "presymptomatic_days": (1, 3),
            "infectious_days": (2, 6),
            "asymptomatic_fraction": INNER,
            "relative_infectiousness": (0.1, 1),
            "death_delay_days": (10, 30),
            "ve_infection": SHARE,
            "ve_symptoms": SHARE,
            "rollout_speed": (0.001, 0.02),
            "relax_rate": (0, 10),
            "relax_rate_vaccinated": (0, 10),
            "return_rate": (0, 2),
            "hesitancy": (0, 0.2),
            "initial_infected": (1e-4, 0.02),
            "initial_immune": (0, 0.3),
            "dose_days": (1, 4),
            "restriction": DOSES["restriction"],
            "noncompliant_risk": DOSES["noncompliant_risk"],
        },
        {"initial_infected": 0},
        {"rollout_speed": 0},
        {"rollout_speed": 0.5, "hesitancy": 0},
        unset=("dose_supply", "dose_shares", "dose_uptake"),
    ),
    "two_strain": Case(
        {"region": "example", "behaviour": "dynamic_all"},
        63,
        0.25,
        {
            "r0": (1, 3),
            "initial_infected": (1e-4, 0.02),
            "initial_immune": (0, 0.4),
            "death_delay_days": (5, 40),
            "start_shift_days": (14.5, 20.5),
            "variant_day": (10, 40),
            "variant_shift_days": (0, 10),
            "variant_advantage": (1, 2.5),
            "variant_seed": (0.001, 0.05),
            "variant_visitors": (0, 1),
            **{
                f"{strain}ve_{against}": SHARE
                for strain in ("", "variant_")
                for against in ("infection", "death")
            },
            **dict.fromkeys(["latent_days", "variant_latent_days", "infectious_days"], (2, 6)),
            "ifr_scale": (0.5, 3),
            "relax_rate": (0, 5),
            "return_rate": (0, 2),
            "hesitancy": (0, 0.9),
            **DOSES,
        },
        {"initial_infected": 0, "variant_visitors": 0},
        {"dose_supply": 0},
        {"dose_supply": 1e6},
        unset=("dose_shares", "dose_uptake"),
    ),
}
QUICK_TO_COMPILE = {"xla_backend_optimization_level": 0}
pytestmark = pytest.mark.parametrize("name", BUILT_IN)
seeded = functools.partial(settings, derandomize=True, deadline=None, database=None)


def build(name, values):
    return BUILT_IN[name](**CASES[name].choices, **values)


def at_shares(name, shares):
    """The values that lie these shares of the way through their ranges."""
    pairs = zip(CASES[name].ranges.items(), shares, strict=True)
    return {key: np.float64(low + share * (high - low)) for (key, (low, high)), share in pairs}


def middle(name, **changes):
    shares = np.full(len(CASES[name].ranges), 0.45)
    return at_shares(name, shares) | {key: np.float64(value) for key, value in changes.items()}


def points(name):
    size = len(CASES[name].ranges)
    shares = st.lists(st.integers(0, 1000), min_size=size, max_size=size)
    return shares.map(lambda drawn: at_shares(name, np.array(drawn) / 1000))


def simulate(name, values, **options):
    case = CASES[name]
    return vx.simulate(build(name, values), case.days, **{"step": case.step, "tolerance": 0.1} | options)


def solve_together(models, plan):
    """Models of one shape go through one loop, which spares most of the time to compile."""
    alike = [resolved(model) for model in models.values()]
    if len(alike) == 1 or len({jax.tree.structure(model) for model in alike}) > 1:
        return {key: solve(model, plan) for key, model in models.items()}
    solved = jax.lax.map(
        lambda model: solve(model, plan), jax.tree.map(lambda *each: jnp.array(each), *alike)
    )
    return {key: jax.tree.map(operator.itemgetter(index), solved) for index, key in enumerate(models)}


@functools.cache
def differentiated(name):
    """The continuous outcomes' names, and one program for them, the states and a weighted gradient."""
    parts = structure(build(name, middle(name)))
    names = [key for key, outcome in parts.outcomes.items() if not outcome.labels]

    def readings(values):
        model = build(name, values)
        plan = Plan(model.start_day, CASES[name].days, CASES[name].step)
        runs = solve_together(models_to_solve(model, names), plan)
        outcomes, run = read_outcomes(model, names, runs)[0], runs[FACTUAL]
        people = jnp.column_stack([run.states[key] for key in parts.compartments])
        spread = sum(jnp.sum(run.last_state()[key] ** 2) for key in parts.compartments)
        return jnp.stack([*outcomes.values(), spread]), people

    @functools.partial(jax.jit, compiler_options=QUICK_TO_COMPILE)
    def program(values, weights):
        outcomes, backward, people = jax.vjp(readings, values, has_aux=True)
        return outcomes, people, backward(weights)[0]

    names_and_state = [*names, "the last state"]

    def call(values, wanted=()):
        outcomes, people, slopes = jax.device_get(program(values, np.isin(names_and_state, wanted) * 1.0))
        return dict(zip(names_and_state, outcomes, strict=True)), people, slopes

    return call


def check_people(people):
    everyone = people.sum(axis=1)
    np.testing.assert_allclose(everyone, everyone[0], rtol=1e-11)
    assert people.min() >= -1e-8 * everyone[0]


def test_every_number_has_a_range(name):
    numbers = {key for key, spec in specs(BUILT_IN[name]).items() if spec.kind == "number"}
    assert numbers == {*CASES[name].ranges, *CASES[name].unset}
    assert set(build(name, {}).default_priors()) <= numbers


@seeded(max_examples=15)
@given(data=st.data())
def test_people_are_conserved_and_never_negative(name, data):
    run = simulate(name, data.draw(points(name)))
    check_people(np.column_stack([run.by_age(key) for key in structure(run.model).compartments]))


@pytest.mark.parametrize("seed", range(2))
def test_gradients_match_finite_differences(name, seed):
    call, ranges = differentiated(name), CASES[name].ranges
    values = at_shares(name, np.random.default_rng(seed).uniform(0.1, 0.9, len(ranges)))
    outcomes = {key: value for key, value in call(values)[0].items() if np.isfinite(value)}
    del outcomes["the last state"]
    slopes = {key: call(values, [key])[2] for key in outcomes}
    for parameter, (low, high) in ranges.items():
        width = high - low
        above, below = (
            simulate(name, values | {parameter: values[parameter] + by * width}).outcomes
            for by in (1e-6, -1e-6)
        )
        for key, value in outcomes.items():
            # The time of a peak or a root is found only so finely, which shows in its differences.
            expected = pytest.approx(
                float(above[key] - below[key]) / 2e-6, rel=1e-3, abs=1e-5 * abs(value) + 1e-8
            )
            assert slopes[key][parameter] * width == expected, f"{key} by {parameter}"


@pytest.mark.parametrize(
    "edge", ["nobody_infected", "nobody_vaccinated", "spare_doses", "efficacy_0", "efficacy_1"]
)
def test_edges_are_finite_or_null_with_a_reason(name, edge):
    case = CASES[name]
    efficacies = {key: int(edge[-1] == "1") for key in case.ranges if key.startswith(("ve_", "variant_ve_"))}
    values = middle(name, **getattr(case, edge, efficacies))
    outcomes, people, _ = differentiated(name)(values)
    check_people(people)
    run = simulate(name, values)
    parts = structure(run.model)
    assert not set(run.undefined) & set(parts.cumulative)
    defined = [key for key, value in outcomes.items() if np.isfinite(value)]
    slopes = differentiated(name)(values, defined)[2]
    assert np.isfinite(list(slopes.values())).all(), slopes
    assert run.undefined == {key: parts.outcomes[key].undefined for key in outcomes if key not in defined}


def test_changing_a_number_compiles_nothing(name, caplog):
    simulate(name, middle(name))
    with jax.log_compiles():
        for parameter, (low, high) in CASES[name].ranges.items():
            simulate(name, middle(name) | {parameter: (low + high) / 2})
        assert not caplog.text
        jax.jit(lambda x: x + 1)(0.0)
    assert "Compiling" in caplog.text


def test_fixed_and_adaptive_solvers_agree(name):
    fixed = simulate(name, middle(name))
    adaptive = simulate(name, middle(name), solver=diffrax.Tsit5(), tolerance=1e-6, outcomes=[], check=False)
    for key in structure(fixed.model).states:
        np.testing.assert_allclose(
            adaptive[key], fixed[key], rtol=0, atol=1e-4 * fixed[key].max(), err_msg=key
        )
