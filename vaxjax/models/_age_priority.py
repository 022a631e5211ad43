"""Who to vaccinate first when people relax (Gozzi, Bajardi and Perra, 2021)."""

import datetime
from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from .._errors import InputError
from .._model.flows import Flow
from .._model.model import AbstractModel, schedules_of
from .._model.numbers import divide
from .._model.parameter import parameter
from .._model.readouts import outcome, series
from .._model.region import DailyTable, Region
from .._solver.solution import Number, Solution
from .._types import Scalar, State, Time
from . import _allocation, _places
from ._age_priority_periods import AUTUMN, COUNTRIES, FREEZE, PERIODS, SPRING, origin_of, region_day
from ._allocation import ByAge
from ._dose_table import DoseTable, dose_table_parameter

_UNVACCINATED = ("S", "S_nc", "L", "P", "I", "A", "R_I", "R_A", "D", "D_obs")
_VACCINATED = ("V", "V_nc", "L_v", "P_v", "I_v", "A_v", "R_I_v", "R_A_v", "D_v", "D_obs_v")
_COMPARTMENTS = ("S", "S_nc", "V", "V_nc", *_UNVACCINATED[2:], *_VACCINATED[2:])
_QUEUES = ("oldest_first", "uniform", "young_adults_first")
_NO_RELAXATION = {"relax_rate": 0.0, "relax_rate_vaccinated": 0.0}


def _duration(default: float, doc: str) -> Any:
    return parameter(default, above=0, unit="day", doc=doc)


def _share(default: Any, doc: str, schedulable: bool = True) -> Any:
    return parameter(default, low=0, high=1, doc=doc, schedulable=schedulable)


def _after_autumn(value: float) -> Any:
    """A default that is 0 in autumn 2020, before there were vaccines."""
    return lambda model: 0.0 if model.period == AUTUMN else value


def _immune_at_first(model: Any) -> float:
    is_known = model.period != "synthetic" and model.region.name in COUNTRIES
    return COUNTRIES[model.region.name].immune if is_known else 0.1


class AgePriority(AbstractModel):
    """How many deaths does a rollout avert, by order and speed, if people relax as coverage grows?

    The ODE counterpart of the daily simulation in Gozzi, Bajardi and Perra (2021), "The importance of
    non-pharmaceutical interventions during the COVID-19 vaccine rollout", doi:10.1371/journal.pcbi.1009346.
    Doses flow all day instead of arriving each morning, so deaths averted are a little below the paper's.
    """

    model_id: ClassVar[str] = "age_priority"

    region: Region = _places.region_parameter(
        "italy", doc="italy, canada, serbia, ukraine, egypt, peru, example or a folder."
    )
    period: str = parameter(
        "synthetic",
        choices=tuple(PERIODS),
        doc="Unrestricted contacts, the paper's two real periods, or the region's own restrictions.",
    )
    r0: Scalar = parameter(
        1.15, low=0, doc="Reproduction number at the period's first contacts, with nobody immune or relaxed."
    )
    latent_days: Scalar = _duration(3.7, "Mean latent period (1/epsilon).")
    presymptomatic_days: Scalar = _duration(1.5, "Mean presymptomatic period (1/omega).")
    infectious_days: Scalar = _duration(2.5, "Mean infectious period after that (1/mu).")
    asymptomatic_fraction: Scalar = _share(0.35, "Share of infections without symptoms (f).")
    relative_infectiousness: Scalar = parameter(0.55, low=0, doc="Infectiousness without symptoms (chi).")
    death_delay_days: Scalar = parameter(
        17.0,
        above=0,
        unit="day",
        schedulable=False,
        doc="From the end of illness to a reported death (Delta).",
    )
    ve_infection: Scalar = _share(0.7, "Leaky efficacy against infection (VE_S).")
    ve_symptoms: Scalar = _share(2 / 3, "Efficacy against symptoms once infected (VE_Symp).")
    rollout_speed: Scalar = parameter(
        _after_autumn(0.01), low=0, unit="1/day", doc="Doses per person (r_V). 0.01, but 0 in autumn_2020."
    )
    strategy: str = parameter(
        "oldest_first",
        choices=(*_QUEUES, "recorded"),
        doc="Who is served first. Young adults are 20 to 49. `recorded` gives the region's own doses.",
    )
    behaviour: str = parameter(
        "dynamic", choices=("dynamic", "constant"), doc="Whether people answer to coverage and deaths."
    )
    relax_rate: Scalar = parameter(
        _after_autumn(1.0),
        low=0,
        unit="1/day",
        doc="Rate of relaxing (alpha). If dynamic, per vaccinated share. 1, but 0 in autumn_2020.",
    )
    relax_rate_vaccinated: Scalar = parameter(
        lambda model: model.relax_rate,
        low=0,
        unit="1/day",
        doc="The same once vaccinated. Follows `relax_rate`.",
    )
    return_rate: Scalar = parameter(
        0.5, low=0, unit="1/day", doc="Rate of return (gamma). If dynamic, per daily death per 100,000."
    )
    noncompliant_risk: Scalar = parameter(1.3, low=0, doc="Relative risk of infection once relaxed (r).")
    hesitancy: Scalar = _share(0.0, "Share of each age group that is left susceptible and unvaccinated.")
    initial_infected: Scalar = _share(0.005, "Share latent or infectious at the start.", schedulable=False)
    initial_immune: Scalar = _share(
        _immune_at_first,
        "Share immune at the start. 0.1, or in a real period the country's estimate.",
        schedulable=False,
    )
    dose_days: Scalar = _duration(2.0, "The shortest mean wait for a dose (tau), which caps the hazard.")
    keep_beta: bool = parameter(False, doc="In spring_2021, carry over the autumn's beta instead of its r0.")
    freeze_contacts: bool = parameter(True, doc="In the paper's periods, hold contacts from 2021-03-21.")
    restriction: Scalar = _places.restriction_parameter()
    dose_supply: Scalar = _places.dose_supply_parameter()
    dose_shares: Scalar = _places.dose_shares_parameter()
    dose_uptake: Scalar = _places.dose_uptake_parameter()
    pass_on_doses: bool = parameter(
        False, doc="Under `dose_shares`, share out again what a group cannot take."
    )
    doses: DoseTable | None = dose_table_parameter()

    def initial(self) -> dict[str, ArrayLike]:
        people, silent = self.region.population, self.asymptomatic_fraction
        days = {
            "L": self.latent_days,
            "P": self.presymptomatic_days,
            "I": (1 - silent) * self.infectious_days,
            "A": silent * self.infectious_days,
        }
        infected = {name: self.initial_infected * stay / sum(days.values()) for name, stay in days.items()}
        shares = infected | {"S": 1 - self.initial_infected - self.initial_immune, "R_I": self.initial_immune}
        return {name: shares.get(name, 0.0) * people for name in _COMPARTMENTS}

    def flows(self, t: Time, y: State) -> list[Flow]:
        silent = y["P"] + y["A"] + y["P_v"] + y["A_v"]
        infectious = (y["I"] + y["I_v"] + self.relative_infectiousness * silent) * (
            1 / self.region.population
        )
        force = self.beta() * self.region.exposure(infectious, self._weights(t), self.restriction)
        vaccination, (away, away_vaccinated, back) = self._vaccination(t, y), self._behaviour(y)
        symptomatic, ifr = 1 - self.asymptomatic_fraction, self.region.ifr

        def arm(names: Sequence[str], risk: ByAge, relaxing: Number, ill: ArrayLike) -> list[Flow]:
            careful, lax, latent, early, sick, silent, well, well_unseen, dead, reported = names
            return [
                Flow(careful, latent, risk, infection=True),
                Flow(lax, latent, self.noncompliant_risk * risk, infection=True),
                Flow(careful, lax, relaxing),
                Flow(lax, careful, back),
                Flow(latent, early, 1 / self.latent_days),
                Flow(early, sick, ill / self.presymptomatic_days),
                Flow(early, silent, (1 - ill) / self.presymptomatic_days),
                Flow(sick, well, (1 - ifr) / self.infectious_days),
                Flow(sick, dead, ifr / self.infectious_days),
                Flow(silent, well_unseen, 1 / self.infectious_days),
                Flow(dead, reported, 1 / self.death_delay_days),
            ]

        leak, ill_if_vaccinated = 1 - self.ve_infection, (1 - self.ve_symptoms) * symptomatic
        return [
            Flow("S", "V", vaccination, count="doses_given"),
            Flow("S_nc", "V_nc", vaccination, count="doses_given"),
            *arm(_UNVACCINATED, force, away, symptomatic),
            *arm(_VACCINATED, leak * force, away_vaccinated, ill_if_vaccinated),
        ]

    def auxiliary(self) -> dict[str, float]:
        """Doses given to people who looked healthy but were not susceptible."""
        return {"W": 0.0}

    def derivatives(self, t: Time, y: State) -> dict[str, ArrayLike]:
        return {"W": self._supply(t) * self._wasted_share(t, y)}

    def prelude(self) -> tuple["AgePriority", int] | None:
        if self.period != SPRING:
            return None
        days = PERIODS[AUTUMN].days or 0
        later = {name: schedule.delayed(days) for name, schedule in schedules_of(self).items()}
        no_doses = {"rollout_speed": 0.0, "strategy": _QUEUES[0], "doses": None}
        no_policy = no_doses | _NO_RELAXATION | {"dose_supply": None, "dose_shares": None, "restriction": 0.0}
        return self.replace(**later | no_policy, period=AUTUMN), days

    def counterfactuals(self) -> dict[str, "AgePriority"]:
        # Full hesitancy stops every kind of rollout, and lets all three runs share a compiled program.
        return {
            "no_vaccines": self.replace(hesitancy=1.0, **_NO_RELAXATION),
            "no_relaxation": self.replace(**_NO_RELAXATION),
        }

    def strategies(self) -> dict[str, "AgePriority"]:
        if self._dose_table() is not None and self.dose_supply is None:  # A queue would change the supply.
            splits = {"recorded": None, "uniform": self.region.population}
            return {name: self.replace(dose_shares=shares) for name, shares in splits.items()}
        return {name: self.replace(strategy=name, dose_shares=None) for name in _QUEUES}

    def infected_compartments(self) -> list[str]:
        return ["L", "P", "I", "A", "L_v", "P_v", "I_v", "A_v"]

    @property
    def origin(self) -> datetime.date | None:
        if self.region.origin is None and PERIODS[self.period].origin:
            raise InputError(
                f"`period` is {self.period}, but the region has no dates. Give it an `origin`, "
                "or use the period `synthetic` or `recorded`."
            )
        return origin_of(self.period, self.region)

    def default_days(self) -> int:
        return PERIODS[self.period].days or self.region.days or 365

    def default_priors(self) -> dict[str, str]:
        if self.period != AUTUMN or self.region.name not in COUNTRIES:
            seed = "loguniform(1e-5, 0.02)"
            return {
                "r0": "lognormal(0.3, 0.4)",
                "initial_infected": seed,
                "death_delay_days": "uniform(10, 30)",
            }
        cases = COUNTRIES[self.region.name].cases / np.sum(self.region.population)
        seed = f"uniform({0.5 * cases:.6g}, {15 * cases:.6g})"
        return {
            "r0": "uniform(0.8, 2.2)",
            "initial_infected": seed,
            "death_delay_days": "uniform(13.5, 27.5)",
        }

    def default_drift(self) -> dict[str, dict[str, float]]:
        return {} if self.period in (AUTUMN, SPRING) else {"r0": {"every_days": 21, "step": 0.2}}

    def caveats(self, days: int) -> list[str]:
        return [*self._contact_caveats(days), *self._dose_caveats(days)]

    def doses_offered(self, t: Time) -> ByAge:
        """Doses a day for each age group. A queue's depend on who is left, so they go by population here."""
        table = self._dose_table()
        if table is not None and self.dose_supply is None and self.dose_shares is None:
            return table.on(t)
        shares = self.region.population if self.dose_shares is None else self.dose_shares
        return _places.shared_out(self._supply(t), shares, len(self.region.ages))

    @series(unit="people", cumulative=True)
    def deaths(self, t: Time, y: State) -> ByAge:
        """Reported deaths."""
        return y["D_obs"] + y["D_obs_v"]

    @series(unit="per 100,000", final=True)
    def I_per_100k(self, t: Time, y: State) -> Number:
        """People with symptoms."""
        return 1e5 * self._share_in(y, "I", "I_v")

    @series(final=True)
    def recovered_fraction(self, t: Time, y: State) -> Number:
        """Share who have recovered, the initially immune included."""
        return self._share_in(y, "R_I", "R_A", "R_I_v", "R_A_v")

    rdd = _places.averted(
        "deaths", "no_vaccines", "Share of deaths averted, against no rollout or relaxation."
    )
    rdi = _places.averted("infections", "no_vaccines", "Share of infections averted, against the same.")

    @outcome(ratio=True, versus=("no_vaccines", "no_relaxation"), undefined="there are no deaths to avert")
    def delta_rdd(self, run: Solution, baseline: Solution, careful: Solution) -> Number:
        """What relaxation adds to `rdd`. It is negative when relaxing costs lives."""
        return divide(careful.final("deaths") - run.final("deaths"), baseline.final("deaths"), jnp.nan)

    @outcome(unit="doses")
    def doses_wasted(self, run: Solution) -> Number:
        """Doses given to people who were already infected or immune."""
        return run.final("W") - run.first_states["W"]

    @outcome(ratio=True, undefined=_places.NO_DEATHS)
    def wmape(self, run: Solution) -> Number:
        """Absolute error against the region's deaths, over their total."""
        if self.origin is None and self.region.origin is not None:
            return jnp.array(jnp.nan)
        return _places.wmape(run, self.region.deaths, first_day=region_day(self.region, self.origin))

    @outcome(unit="1/contact")
    def beta(self) -> Number:
        """Transmission per contact, set by `r0` and the period's first contacts."""
        weight, silent = self.relative_infectiousness, self.asymptomatic_fraction
        days = weight * self.presymptomatic_days + (1 - silent + weight * silent) * self.infectious_days
        return divide(
            self.r0, self._radius(AUTUMN if self.keep_beta and self.period == SPRING else self.period) * days
        )

    def _radius(self, period: str) -> Any:
        """The largest eigenvalue of the contacts that `r0` refers to: in the paper's periods, the eve's."""
        if period == "synthetic":
            return self.region.baseline_radius
        origin = PERIODS[period].origin
        return self.region.radius.on(region_day(self.region, origin) - 1.0 if origin else 0.0)

    def _weights(self, t: Time) -> Any:
        if self.period == "synthetic":
            return 1.0
        day = t + region_day(self.region, self.origin)
        if self.freeze_contacts and self.period != "recorded":
            day = jnp.minimum(day, region_day(self.region, FREEZE))
        return self.region.weights.on(day)

    def _share_in(self, y: State, *names: str) -> Number:
        return jnp.sum(sum((y[name] for name in names[1:]), y[names[0]])) * (
            1 / jnp.sum(self.region.population)
        )

    def _behaviour(self, y: State) -> list[Number]:
        """The rates of relaxing, of relaxing once vaccinated, and of returning to care."""
        vaccinated = deaths_per_100k = 1.0
        if self.behaviour == "dynamic":
            vaccinated = self._share_in(y, *_VACCINATED)
            deaths_per_100k = 1e5 / self.death_delay_days * self._share_in(y, "D", "D_v")
        pressures = (
            self.relax_rate * vaccinated,
            self.relax_rate_vaccinated * vaccinated,
            self.return_rate * deaths_per_100k,
        )
        return [-jnp.expm1(-pressure) for pressure in pressures]

    def _dose_table(self) -> DailyTable | None:
        if self.doses is not None:
            return self.doses.daily
        if self.strategy != "recorded":
            return None
        table = self.region.doses["calendar"]
        return DailyTable(table.values, table.first_day - region_day(self.region, self.origin))

    def _supply(self, t: Time) -> Any:
        if self.dose_supply is not None:
            return self.dose_supply
        table = self._dose_table()
        return self.rollout_speed * jnp.sum(self.region.population) if table is None else table.on(t).sum()

    def _has_queue(self) -> bool:
        """Whether the strategy's tiers share out the doses."""
        has_split = self.dose_shares is not None or (self.doses is not None and self.dose_supply is None)
        return not has_split and self.strategy != "recorded"

    def _tiny(self) -> Number:
        return 1e-8 * jnp.sum(self.region.population)

    def _wasted_share(self, t: Time, y: State) -> Number:
        seem_healthy = jnp.maximum(jnp.sum(y["L"] + y["P"] + y["A"] + y["R_A"]) - y["W"], 0)
        waiting = jnp.maximum(y["S"] + y["S_nc"], 0).sum() + seem_healthy
        return seem_healthy / (waiting + (self.dose_days * self._supply(t) + self._tiny()))

    def _vaccination(self, t: Time, y: State) -> ByAge:
        unvaccinated, useful = jnp.maximum(y["S"] + y["S_nc"], 0), 1 - self._wasted_share(t, y)
        willing, tiny = jnp.maximum(unvaccinated - self.hesitancy * self.region.population, 0), self._tiny()
        willing = _places.within_uptake(willing, self.dose_uptake, self.region, y["doses_given"])
        if self._has_queue():
            rank = _allocation.ranks(self.strategy, self.region.ages)
            taken = _allocation.by_priority(useful * self._supply(t), willing, rank, self.dose_days, tiny)
        else:
            offered = useful * self.doses_offered(t)
            if self.pass_on_doses and self.dose_shares is not None:
                offered = _allocation.passed_on(offered, willing, self.dose_days, tiny)
            taken = _allocation.by_group(offered, willing, self.dose_days, tiny)
        return taken / (unvaccinated + tiny)

    def _contact_caveats(self, days: int) -> list[str]:
        region, found = self.region, []
        if self.period == "synthetic":
            if region.name not in (*COUNTRIES, "example") and np.any(np.asarray(region.weights.values) != 1):
                found.append(
                    'The region\'s restrictions are not applied. For those, set `period="recorded"`.'
                )
            return found
        if self.period == SPRING and not self.keep_beta:
            jump = float(divide(self._radius(AUTUMN), self._radius(SPRING)))
            found.append(
                f"As in the paper, r0 carries over from the autumn, so beta jumps by a factor of {jump:.2f} "
                "on day 0. This can change the results greatly. To keep beta, set `keep_beta` to true."
            )
        last = region_day(region, self.origin) + days
        if self.freeze_contacts and self.period != "recorded":
            last = min(last, region_day(region, FREEZE) + 1)
        if len(np.asarray(region.weights.values)) > 1 and last > region.weights.end_day:
            found.append(
                "The run outlasts the recorded restrictions, which then hold their last week's mean."
            )
        return found

    def _dose_caveats(self, days: int) -> list[str]:
        region, table = self.region, self._dose_table()
        found = list(self.doses.notes) if self.doses is not None else []
        if table is not None and self.dose_supply is None:
            if not np.any(table.on(np.arange(days, dtype=float))):
                found.append("The table of doses has none on the days of this run, so nobody is vaccinated.")
            elif days > table.end_day:
                found.append(f"The doses end on day {table.end_day}, and then hold their last week's mean.")
        if table is None and region.name != "example" and np.isfinite(region.first_dose_day):
            found.append('The region\'s recorded doses are not given. For those, set `strategy="recorded"`.')
        is_split = not {20, 50} <= set(_allocation.lower_edges(region.ages))
        if self.strategy == "young_adults_first" and self._has_queue() and is_split:
            first = ", ".join(np.array(region.ages)[_allocation.young_adults(region.ages)])
            found.append(f"The age groups do not divide at 20 and 50, so the young adults are {first}.")
        return found
