"""Vaccination, social measures and ICU demand (Young, Xiao, Newcomb and Michael, 2021)."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._model.flows import Flow
from .._model.model import AbstractModel
from .._model.numbers import divide
from .._model.parameter import parameter
from .._model.readouts import outcome, series
from .._solver.solution import Number, Solution
from .._types import Scalar, State, Time


def _share(default: float, doc: str, schedulable: bool = True) -> Any:
    return parameter(default, low=0, high=1, doc=doc, schedulable=schedulable)


def _rate(default: float, doc: str) -> Any:
    return parameter(default, low=0, unit="1/day", doc=doc)


def _exit_rate(default: float, doc: str) -> Any:
    return parameter(default, above=0, unit="1/day", doc=doc)


class CriticalCare(AbstractModel):
    """How many people must keep to social measures during a rollout, to keep ICU demand within capacity?

    Young, Xiao, Newcomb and Michael (2021), "Interplay between COVID-19 vaccines and social measures for
    ending the SARS-CoV-2 pandemic", doi:10.12688/f1000research.54729.1. Where the printed table and the
    authors' programs differ, the defaults are the programs'. The two waning rates are an extension.
    """

    model_id: ClassVar[str] = "critical_care"

    transmission_rate: Scalar = _rate(0.76, "Transmission rate (beta).")
    adherence: Scalar = _share(0.5, "Share of people who keep to social measures (a).")
    measure_efficacy: Scalar = _share(0.85, "Cut in transmission for those who do (c).")
    coverage: Scalar = _share(0.6, "Share who accept the vaccine when offered it (phi).")
    ve_infection: Scalar = _share(0.94, "Leaky vaccine efficacy against infection (xi).")
    vaccination_rate: Scalar = _rate(0.02, "Rate at which susceptible people are offered the vaccine (mu).")
    latent_days: Scalar = parameter(3.125, above=0, unit="day", doc="Mean latent period (1/sigma).")
    asymptomatic_fraction: Scalar = _share(0.37, "Share of infections without symptoms (rho).")
    asymptomatic_recovery_rate: Scalar = _exit_rate(0.23, "Recovery without symptoms (gamma_a).")
    mild_recovery_rate: Scalar = _exit_rate(0.23, "Recovery from mild illness (gamma_m).")
    hospital_recovery_rate: Scalar = _exit_rate(0.22, "Recovery in hospital (gamma_h).")
    icu_recovery_rate: Scalar = _exit_rate(0.23, "Recovery in intensive care (gamma_c).")
    symptom_onset_rate: Scalar = _exit_rate(0.69, "Onset of symptoms (delta_1).")
    hospital_admission_rate: Scalar = _exit_rate(0.15, "Admission to hospital (delta_2).")
    icu_admission_rate: Scalar = _exit_rate(0.55, "Admission to intensive care (delta_3).")
    hospital_fraction: Scalar = _share(0.18, "Weight of hospital admission against recovery (x_1).")
    icu_fraction: Scalar = _share(0.25, "Weight of intensive care against recovery (x_2).")
    icu_death_fraction: Scalar = _share(0.51, "Weight of death against recovery in intensive care (x_3).")
    icu_death_rate: Scalar = _rate(0.17, "Death in intensive care (m).")
    initial_exposed: Scalar = _share(0.01, "Share of the population exposed on day 0.", schedulable=False)
    vaccine_waning_rate: Scalar = _rate(0.0, "Loss of the vaccine's protection.")
    natural_waning_rate: Scalar = _rate(0.0, "Loss of immunity from infection.")
    susceptible_share: Scalar = _share(
        1.0, "Susceptible share in the instant-vaccination outcomes (S_r).", schedulable=False
    )
    population: Scalar = parameter(
        1.0, above=0, unit="people", schedulable=False, doc="Scales compartments and totals."
    )

    def initial(self) -> dict[str, ArrayLike]:
        empty = dict.fromkeys(["S", "X", "V", "E", "I_a", "I_p", "I_m", "I_h", "I_c", "R", "D"], 0.0)
        exposed = self.initial_exposed * self.population
        return empty | {"S": self.population - exposed, "E": exposed}

    def flows(self, t: Time, y: State) -> list[Flow]:
        force = (
            self._contact_kept() * self.transmission_rate / self.population * (y["I_a"] + y["I_p"] + y["I_m"])
        )
        return [
            Flow("S", "E", force, infection=True),
            Flow("X", "E", force, infection=True),
            Flow("V", "E", (1 - self.ve_infection) * force, infection=True),
            Flow("S", "X", self.vaccination_rate * (1 - self.coverage)),
            Flow("S", "V", self.vaccination_rate * self.coverage),
            Flow("E", "I_a", self.asymptomatic_fraction / self.latent_days),
            Flow("E", "I_p", (1 - self.asymptomatic_fraction) / self.latent_days),
            Flow("I_a", "R", self.asymptomatic_recovery_rate),
            Flow("I_p", "I_m", self.symptom_onset_rate),
            Flow("I_m", "R", (1 - self.hospital_fraction) * self.mild_recovery_rate),
            Flow("I_m", "I_h", self.hospital_fraction * self.hospital_admission_rate),
            Flow("I_h", "R", (1 - self.icu_fraction) * self.hospital_recovery_rate),
            Flow("I_h", "I_c", self.icu_fraction * self.icu_admission_rate),
            Flow("I_c", "R", (1 - self.icu_death_fraction) * self.icu_recovery_rate),
            Flow("I_c", "D", self.icu_death_fraction * self.icu_death_rate),
            Flow("V", "S", self.vaccine_waning_rate),
            Flow("R", "S", self.natural_waning_rate),
        ]

    def infected_compartments(self) -> list[str]:
        return ["E", "I_a", "I_p", "I_m"]

    def default_days(self) -> int:
        return 730

    def default_priors(self) -> dict[str, str]:
        return {"transmission_rate": "lognormal(-0.3, 0.5)", "initial_exposed": "loguniform(1e-7, 0.05)"}

    @series(unit="people", cumulative=True)
    def deaths(self, t: Time, y: State) -> Float[Array, ""]:
        """Deaths."""
        return y["D"]

    @series
    def rt(self, t: Time, y: State) -> Float[Array, ""]:
        """Reproduction number."""
        susceptible = y["S"] + y["X"] + (1 - self.ve_infection) * y["V"]
        return self.r0() * self._contact_kept() * susceptible / self.population

    @outcome(unit="people")
    def peak_icu(self, run: Solution) -> Number:
        """Peak demand for intensive care."""
        return run.peak("I_c")

    @outcome(unit="day", undefined="nobody enters intensive care")
    def peak_icu_day(self, run: Solution) -> Number:
        """When demand for intensive care peaks."""
        return jnp.where(run.peak("I_c") > 0, run.peak_day("I_c"), jnp.nan)

    @outcome(unit="day", undefined="Rt stays above 1 for the whole run")
    def time_to_control(self, run: Solution) -> Number:
        """When Rt first falls to 1."""
        return run.first_day_below("rt", 1.0)

    @outcome
    def r0(self) -> Number:
        """Basic reproduction number, without measures or vaccine."""
        admitted = self.hospital_fraction
        mild_exit = admitted * self.hospital_admission_rate + (1 - admitted) * self.mild_recovery_rate
        with_symptoms = (1 - self.asymptomatic_fraction) * (1 / self.symptom_onset_rate + 1 / mild_exit)
        return self.transmission_rate * (
            self.asymptomatic_fraction / self.asymptomatic_recovery_rate + with_symptoms
        )

    @outcome
    def rt_instant(self) -> Number:
        """Rt if everyone willing were vaccinated at once."""
        return self.r0() * self._contact_kept() * self.susceptible_share * self._unprotected()

    @outcome(ratio=True, undefined="a vaccine without efficacy cannot bring Rt to 1")
    def critical_coverage(self) -> Number:
        """Instant coverage that brings Rt to 1. Above 1, no coverage is enough."""
        unvaccinated_rt = self.r0() * self._contact_kept() * self.susceptible_share
        needed = divide(1 - 1 / jnp.maximum(unvaccinated_rt, 1), self.ve_infection, jnp.nan)
        return jnp.where(unvaccinated_rt > 1, needed, 0.0)

    @outcome(undefined="Rt is 0 whatever share is susceptible")
    def critical_susceptible_share(self) -> Number:
        """Susceptible share at which instant vaccination brings Rt to 1."""
        return divide(1.0, self.r0() * self._contact_kept() * self._unprotected(), jnp.nan)

    def _contact_kept(self) -> Number:
        return 1 - self.adherence * self.measure_efficacy

    def _unprotected(self) -> Number:
        return 1 - self.ve_infection * self.coverage
