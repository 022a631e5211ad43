"""Two strains, real doses and behavioural relaxation (Li, Gozzi and Perra, 2025)."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, ArrayLike, Float

from .._model.flows import Flow
from .._model.model import AbstractModel
from .._model.numbers import divide
from .._model.parameter import parameter
from .._model.readouts import outcome, series
from .._model.region import Region
from .._solver.solution import Number, Snapshot, Solution
from .._types import Scalar, State, Time
from . import _places
from ._two_strain_presets import preset, regional

ByAge = Float[Array, " age"]
_COMPARTMENTS = ("S", "Snc", "SV", "SVnc", "L1", "I1", "LV1", "IV1", "L2", "I2", "LV2", "IV2", "R", "D")
_CHAIN = tuple(f"Z{link}" for link in range(1, 9))
_BEHAVIOURS = ("none", "constant_all", "dynamic_all", "constant_vaccinated", "dynamic_vaccinated")


class TwoStrain(AbstractModel):
    """How many deaths did vaccines and restrictions avert, and did people relax once vaccines arrived?

    The ODE counterpart of the daily simulation in Li, Gozzi and Perra (2025), "Estimating behavioural
    relaxation induced by COVID-19 vaccines in the first months of their rollout",
    doi:10.1101/2024.11.07.24316893. A gate and a pulse replace the start date and the variant's date, so that
    it is differentiable in both. Day 0 is the Monday on which the region's fit window opens. The region picks
    the defaults.
    """

    model_id: ClassVar[str] = "two_strain"
    start_day: ClassVar[int] = -63
    step_offset: ClassVar[float] = 0.5

    region: Region = _places.region_parameter(
        "lombardy", doc="british_columbia, lombardy, london, sao_paulo, example or a folder."
    )
    r0: Scalar = regional(
        "r0", low=0, doc="Reproduction number under the start date's restrictions, with nobody immune."
    )
    initial_infected: Scalar = regional(
        "initial_infected", low=0, high=1, schedulable=False, doc="Share latent or infectious at the start."
    )
    initial_immune: Scalar = regional(
        "initial_immune", low=0, high=1, schedulable=False, doc="Share immune at the start."
    )
    death_delay_days: Scalar = regional(
        "death_delay_days",
        above=0,
        unit="day",
        schedulable=False,
        doc="From the end of infectiousness to a reported death (Delta).",
    )
    start_shift_days: Scalar = regional(
        "start_shift_days",
        low=0,
        high=56,
        unit="day",
        schedulable=False,
        doc="How long before day 0 the epidemic starts.",
    )
    variant_day: Scalar = regional(
        "variant_day", unit="day", schedulable=False, doc="The variant's reference date."
    )
    variant_shift_days: Scalar = regional(
        "variant_shift_days", unit="day", schedulable=False, doc="How long before that date it is seeded."
    )
    variant_advantage: Scalar = regional(
        "variant_advantage", low=0, doc="Its relative transmissibility (sigma)."
    )
    ve_infection: Scalar = regional("ve_infection", low=0, high=1, doc="Efficacy against infection (VE_S).")
    ve_death: Scalar = regional("ve_death", low=0, high=1, doc="Efficacy against death once infected (VE_M).")
    variant_ve_infection: Scalar = regional(
        "variant_ve_infection", low=0, high=1, doc="VE_S against the variant."
    )
    variant_ve_death: Scalar = regional("variant_ve_death", low=0, high=1, doc="VE_M against the variant.")
    variant_latent_days: Scalar = regional(
        "variant_latent_days", above=0, unit="day", doc="The variant's latent period."
    )
    variant_seed: Scalar = regional(
        "variant_seed", low=0, high=1, schedulable=False, doc="Share of the infectious moved to the variant."
    )
    variant_visitors: Scalar = regional(
        "variant_visitors", low=0, unit="people", doc="Lasting imports of the variant in each age group."
    )
    latent_days: Scalar = parameter(3.7, above=0, unit="day", doc="Mean latent period (1/epsilon).")
    infectious_days: Scalar = parameter(2.5, above=0, unit="day", doc="Mean infectious period (1/mu).")
    ifr_scale: Scalar = parameter(1.0, low=0, doc="Factor on the region's infection fatality ratios.")
    behaviour: str = parameter("none", choices=_BEHAVIOURS, doc="Who relaxes, and at what kind of rate.")
    relax_rate: Scalar = parameter(
        0.01, low=0, unit="1/day", doc="Rate of relaxing (alpha). If dynamic, per vaccinated share."
    )
    return_rate: Scalar = parameter(
        0.01, low=0, unit="1/day", doc="Rate of return (gamma). If dynamic, per daily death per 100,000."
    )
    noncompliant_risk: Scalar = parameter(1.3, low=0, doc="Relative risk of infection once relaxed (r).")
    hesitancy: Scalar = parameter(0.0, low=0, high=1, doc="Share of the doses offered that is not taken.")
    npis: bool = parameter(True, doc="Whether the recorded restrictions apply.")
    dose_schedule: str = parameter(
        "calendar", choices=("calendar", "published"), doc="The real doses, or those in the authors' program."
    )
    restriction: Scalar = _places.restriction_parameter()
    dose_supply: Scalar = _places.dose_supply_parameter()
    dose_shares: Scalar = _places.dose_shares_parameter()
    dose_uptake: Scalar = _places.dose_uptake_parameter()

    def initial(self) -> dict[str, ArrayLike]:
        people = self.region.population
        infected, immune = self.initial_infected * people, self.initial_immune * people
        infectious = infected * self.infectious_days / (self.latent_days + self.infectious_days)
        seeded = {"S": people - infected - immune, "L1": infected - infectious, "I1": infectious, "R": immune}
        return {name: seeded.get(name, 0 * people) for name in _COMPARTMENTS}

    def flows(self, t: Time, y: State) -> list[Flow]:
        since_variant = t - (self.variant_day - self.variant_shift_days)
        visitors = self.variant_visitors * _normal_cdf(since_variant)
        first = self._force(t, y["I1"] + y["IV1"], self.beta())
        second = self._force(t, y["I2"] + y["IV2"] + visitors, self.variant_advantage * self.beta())
        seeding = self.variant_seed * jnp.exp(-(since_variant**2) / 2) / np.sqrt(2 * np.pi)
        doses = (1 - self.hesitancy) * self.doses_offered(t)
        waiting = y["S"] + y["Snc"]
        willing = _places.within_uptake(waiting, self.dose_uptake, self.region, y["doses_given"])
        # Below one a day, so that a group that runs out is not overdrawn.
        vaccination = doses / jnp.sqrt(willing**2 + (doses**2 + 1))
        if self.dose_uptake is not None:
            vaccination *= divide(willing, waiting)
        leak, variant_leak = 1 - self.ve_infection, 1 - self.variant_ve_infection
        fatality = self._fatality()

        def unvaccinated(susceptible: str, dosed: str, risk: ArrayLike) -> list[Flow]:
            return [
                Flow(susceptible, "L1", risk * first, infection=True),
                Flow(susceptible, "L2", risk * second, infection=True),
                Flow(susceptible, dosed, vaccination, count="doses_given"),
            ]

        def vaccinated(susceptible: str, risk: ArrayLike) -> list[Flow]:
            return [
                Flow(susceptible, "LV1", risk * leak * first, infection=True),
                Flow(susceptible, "LV2", risk * variant_leak * second, infection=True),
            ]

        def course(latent: str, infectious: str, latent_days: ArrayLike) -> list[Flow]:
            return [
                Flow(latent, infectious, 1 / latent_days, count="infections"),
                Flow(infectious, "R", (1 - fatality[infectious]) / self.infectious_days),
                Flow(infectious, "D", fatality[infectious] / self.infectious_days),
            ]

        relaxed = self._relaxed().values()
        return [
            *unvaccinated("S", "SV", 1.0),
            *vaccinated("SV", 1.0),
            *(unvaccinated("Snc", "SVnc", self.noncompliant_risk) if "Snc" in relaxed else []),
            *(vaccinated("SVnc", self.noncompliant_risk) if "SVnc" in relaxed else []),
            *course("L1", "I1", self.latent_days),
            *course("LV1", "IV1", self.latent_days),
            *course("L2", "I2", self.variant_latent_days),
            *course("LV2", "IV2", self.variant_latent_days),
            Flow("I1", "I2", seeding),
            Flow("IV1", "IV2", seeding),
            *self._relaxation(t, y),
        ]

    def auxiliary(self) -> dict[str, float]:
        """A chain that delays the news of deaths. It holds no people, so it is no compartment with stages."""
        return dict.fromkeys(_CHAIN if self.behaviour.startswith("dynamic") else (), 0.0)

    def derivatives(self, t: Time, y: State) -> dict[str, ArrayLike]:
        if not self.auxiliary():
            return {}
        dying = sum(fatality / self.infectious_days * y[name] for name, fatality in self._fatality().items())
        passed = [jnp.sum(dying), *(len(_CHAIN) / self.death_delay_days * y[link] for link in _CHAIN)]
        return {link: passed[index] - passed[index + 1] for index, link in enumerate(_CHAIN)}

    def pace(self, t: Time) -> Number:
        return _normal_cdf(t + self.start_shift_days)

    def infected_compartments(self) -> list[list[str]]:
        return [["L1", "I1", "LV1", "IV1"], ["L2", "I2", "LV2", "IV2"]]

    def counterfactuals(self) -> dict[str, "TwoStrain"]:
        # Changing numbers and not choices lets all four runs share a compiled program.
        ones = np.ones(np.shape(self.region.weights.values))
        unrestricted = eqx.tree_at(lambda region: region.weights.values, self.region, ones)
        return {
            "no_vaccines": self.replace(hesitancy=1.0),
            "no_npis": self.replace(region=unrestricted),
            "no_relaxation": self.replace(relax_rate=0.0),
        }

    def strategies(self) -> dict[str, Any]:
        recorded = {"recorded": self.replace(dose_shares=None)} if self.dose_supply is None else {}
        return recorded | {"uniform": self.replace(dose_shares=self.region.population)}

    def default_priors(self) -> dict[str, str | float]:
        # Deaths cannot tell `initial_immune` from `r0` and `ifr_scale`, nor the start from the seed.
        priors = {
            "r0": "lognormal(0.4, 0.4)",
            "initial_infected": "lognormal(-7.5, 1.5)",
            "ifr_scale": "lognormal(0, 0.4)",
            "death_delay_days": "lognormal(2.9, 0.25)",
            "start_shift_days": 49.0,
        }
        if self.behaviour != "none":
            rates = dict.fromkeys(["relax_rate", "return_rate"], "loguniform(1e-4, 10)")
            priors |= rates | {"noncompliant_risk": "uniform(1, 1.5)"}
        return priors

    def default_drift(self) -> dict[str, dict[str, float]]:
        return {"r0": {"every_days": 21, "step": 0.2}}

    def caveats(self, days: int) -> list[str]:
        found = _places.past_the_records(self.region, days)
        if self.dose_schedule == "published" and self.region.name in (
            "british_columbia",
            "lombardy",
            "london",
        ):
            found.append("The `published` doses reproduce the paper, but are fewer than were really given.")
        return found

    def doses_offered(self, t: Time) -> ByAge:
        """Doses a day for each age group, before hesitancy."""
        recorded = self.region.doses[self.dose_schedule].between_noons(t)
        if self.dose_supply is None and self.dose_shares is None:
            return recorded
        supply = recorded.sum() if self.dose_supply is None else self.dose_supply
        shares = self.region.population if self.dose_shares is None else self.dose_shares
        return _places.shared_out(supply, shares, len(self.region.ages))

    @series(unit="people", cumulative=True)
    def deaths(self, t: Time, y: Snapshot) -> ByAge:
        """Reported deaths."""
        return y.at(t - self.death_delay_days)["D"]

    @series(unit="people/week")
    def weekly_deaths(self, t: Time, y: Snapshot) -> ByAge:
        """Deaths reported in the past seven days."""
        return self.deaths(t, y) - self.deaths(t - 7, y)

    @outcome(unit="people/week", undefined="the run is shorter than a week")
    def peak_weekly_deaths(self, run: Solution) -> Number:
        """Deaths reported in the worst whole week from day 0."""
        ends = np.arange(7.0, run.end + 1, 7)
        return run.peak("weekly_deaths", ends) if len(ends) else jnp.array(jnp.nan)

    @outcome(ratio=True, undefined=_places.NO_DEATHS)
    def wmape(self, run: Solution) -> Number:
        """Absolute error against the region's deaths, over their total."""
        return _places.wmape(run, self.region.deaths)

    @outcome(ratio=True, undefined=_places.NO_DEATHS)
    def wmape_scored(self, run: Solution) -> Number:
        """The same without the first weeks that the paper leaves out of its Table 1."""
        return _places.wmape(run, self.region.deaths, skip=int(preset(self.region, "skipped_weeks")))

    rdd_vaccines = _places.averted("deaths", "no_vaccines", "Share of deaths averted by vaccines.")
    rdd_npis = _places.averted("deaths", "no_npis", "Share of deaths averted by the recorded restrictions.")
    rdd_behaviour = _places.averted(
        "deaths", "no_relaxation", "Share of deaths averted by relaxation, so at most 0."
    )
    rdi_vaccines = _places.averted("infections", "no_vaccines", "Share of infections averted by vaccines.")
    rdi_npis = _places.averted(
        "infections", "no_npis", "Share of infections averted by the recorded restrictions."
    )
    rdi_behaviour = _places.averted(
        "infections", "no_relaxation", "Share of infections averted by relaxation."
    )

    @outcome(unit="1/contact")
    def beta(self) -> Number:
        """Transmission per contact, set by `r0` and the contacts of the start date."""
        mondays = np.arange(7.0, 57, 7)
        radius = jnp.interp(self.start_shift_days, mondays, self.region.radius.on(-mondays))
        return self.r0 / (self.infectious_days * radius)

    def _force(self, t: Time, infectious: ByAge, beta: ArrayLike) -> ByAge:
        weights = self.region.weights.between_noons(t) if self.npis else 1.0
        exposure = self.region.exposure(infectious * (1 / self.region.population), weights, self.restriction)
        return exposure * beta

    def _fatality(self) -> dict[str, ByAge]:
        ifr = jnp.minimum(self.ifr_scale * self.region.ifr, 1)
        return {
            "I1": ifr,
            "IV1": (1 - self.ve_death) * ifr,
            "I2": ifr,
            "IV2": (1 - self.variant_ve_death) * ifr,
        }

    def _relaxed(self) -> dict[str, str]:
        """Where the people of each compartment go when they relax."""
        everyone = {"S": "Snc"} if self.behaviour.endswith("all") else {}
        return {} if self.behaviour == "none" else everyone | {"SV": "SVnc"}

    def _relaxation(self, t: Time, y: State) -> list[Flow]:
        if self.behaviour == "none":
            return []
        people, vaccinated = jnp.sum(self.region.population), y["doses_given"].sum()
        if self.behaviour.startswith("dynamic"):
            deaths_per_100k = 1e5 * len(_CHAIN) / self.death_delay_days / people * y[_CHAIN[-1]]
            away = -jnp.expm1(-self.relax_rate / people * vaccinated)
            back = -jnp.expm1(-self.return_rate * deaths_per_100k)
        else:
            has_begun = jnp.clip(jnp.subtract(t, self.region.first_dose_day) + 0.5, 0, 1)
            if self.dose_supply is not None:
                has_begun = (self.dose_supply != 0) | (vaccinated != 0)
            away, back = -jnp.expm1(-self.relax_rate) * has_begun, -jnp.expm1(-self.return_rate) * has_begun
        pairs = self._relaxed().items()
        return [flow for kept, lax in pairs for flow in (Flow(kept, lax, away), Flow(lax, kept, back))]


def _normal_cdf(x: ArrayLike) -> Float[Array, "..."]:
    return erfc(x / -np.sqrt(2)) / 2
