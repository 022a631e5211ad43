"""Vaccination passes, waning immunity and resurgence (Krueger et al., 2021)."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._model.flows import Flow
from .._model.model import AbstractModel
from .._model.numbers import divide
from .._model.parameter import parameter
from .._model.readouts import outcome, series
from .._solver.solution import Number, Solution
from .._types import Scalar, State, Time
from ._roots import Pair, newton_pair, root_between

_UNVACCINATED = ("S_D", "S_N", "I_D", "I_N", "R_D", "R_N")
_COMPARTMENTS = ("S_D", "S_N", "S_1", "S_2", "V", "I_D", "I_N", "I_1", "I_2", "R_D", "R_N", "R_V")
_VARIANTS = {"delta": {"r0": 6.0, "ve_infection": 0.79}, "alpha": {"r0": 4.0, "ve_infection": 0.92}}
# The paper's window, whatever the length of a run.
_WINDOW = np.arange(3731.0)
# Index 2n is n switches from above 1, and index 2n + 1 is n switches from below.
_REGIMES = tuple((signs * 3)[: switches + 1] for switches in range(5) for signs in ("+-", "-+"))
_ROLLOUT = ("ve_infection", "vaccination_rate", "revaccination_rate", "vaccine_waning_rate")
_NO_ENDEMIC_STATE = "an endemic state needs both kinds of immunity to wane"


def _by_variant(name: str, **declaration: Any) -> Any:
    return parameter(lambda model: _VARIANTS[model.variant][name], low=0, **declaration)


def _rate(default: Any, doc: str) -> Any:
    return parameter(default, low=0, unit="1/day", doc=doc)


def _share(default: float, doc: str, schedulable: bool = True) -> Any:
    return parameter(default, low=0, high=1, doc=doc, schedulable=schedulable)


class VaccinePass(AbstractModel):
    """Which restrictions, for pass holders and for the rest, keep an epidemic down, and for how long?

    The VAP-SIRS model of Krueger et al. (2021), "Assessing the risk of COVID-19 epidemic resurgence in
    relation to the Delta variant and to vaccination passes". R* is the reproduction number of a population
    that has been vaccinated but never infected. It and the outcomes that follow from it need no solve.
    """

    model_id: ClassVar[str] = "vaccine_pass"

    variant: str = parameter("delta", choices=tuple(_VARIANTS), doc="Picks `r0` and `ve_infection`.")
    r0: Scalar = _by_variant("r0", doc="Reproduction number without restrictions (R_max). 6 or 4.")
    infectious_days: Scalar = parameter(6.0, above=0, unit="day", doc="Mean infectious period (1/gamma).")
    ve_infection: Scalar = _by_variant(
        "ve_infection", high=1, doc="Share of doses that immunise fully (a). 0.79 or 0.92."
    )
    vaccination_rate: Scalar = _rate(0.004, "First doses, per willing person (v).")
    revaccination_rate: Scalar = _rate(
        lambda model: model.vaccination_rate,
        "Further doses, per person due (v_r). Follows `vaccination_rate`.",
    )
    never_vaccinated: Scalar = _share(0.12, "Share who never take a dose (d).", schedulable=False)
    vaccine_waning_rate: Scalar = _rate(0.002, "Loss of the vaccine's protection (omega).")
    natural_waning_rate: Scalar = _rate(0.002, "Loss of immunity from infection (kappa).")
    restriction: Scalar = _share(0.77, "Cut in all contacts but those between two pass holders (f).")
    pass_restriction: Scalar = _share(0.55, "Cut in contacts between two pass holders (f_v).")
    initial_infected: Scalar = _share(1e-6, "Share infectious on day 0.", schedulable=False)
    mixing: str = parameter(
        "proportional",
        choices=("proportional", "preferential"),
        doc="Whether pass holders seek each other out.",
    )
    preference_basis: str = parameter(
        "final",
        choices=("final", "current"),
        doc="The unvaccinated share in preferential mixing: as in the paper's maps, or as in its text.",
    )
    population: Scalar = parameter(
        1.0, above=0, unit="people", schedulable=False, doc="Scales compartments and totals."
    )

    def initial(self) -> dict[str, ArrayLike]:
        state: dict[str, ArrayLike] = dict.fromkeys(_COMPARTMENTS, 0.0)
        for tag, share in (("D", self.never_vaccinated), ("N", 1 - self.never_vaccinated)):
            state[f"S_{tag}"] = self.population * share * (1 - self.initial_infected)
            state[f"I_{tag}"] = self.population * share * self.initial_infected
        return state

    def flows(self, t: Time, y: State) -> list[Flow]:
        on_unvaccinated, on_holders = self._forces(y)
        recovery, works = 1 / self.infectious_days, self.ve_infection
        return [
            Flow("S_D", "I_D", on_unvaccinated, infection=True),
            Flow("S_N", "I_N", on_unvaccinated, infection=True),
            Flow("S_1", "I_1", on_holders, infection=True),
            Flow("S_2", "I_2", on_holders, infection=True),
            Flow("I_D", "R_D", recovery),
            Flow("I_N", "R_N", recovery),
            Flow("I_1", "R_V", recovery),
            Flow("I_2", "R_V", recovery),
            Flow("S_N", "V", works * self.vaccination_rate),
            Flow("S_N", "S_1", (1 - works) * self.vaccination_rate),
            Flow("R_N", "V", self.vaccination_rate),
            Flow("S_2", "V", works * self.revaccination_rate),
            Flow("S_2", "S_1", (1 - works) * self.revaccination_rate),
            Flow("R_V", "V", self.revaccination_rate),
            Flow("V", "S_2", self.vaccine_waning_rate),
            Flow("S_1", "S_2", self.vaccine_waning_rate),
            Flow("R_D", "S_D", self.natural_waning_rate),
            Flow("R_N", "S_N", self.natural_waning_rate),
            Flow("R_V", "S_2", self.natural_waning_rate),
        ]

    def infected_compartments(self) -> list[str]:
        return ["I_D", "I_N", "I_1", "I_2"]

    def default_days(self) -> int:
        return 730

    def default_priors(self) -> dict[str, str]:
        return {"r0": "lognormal(1.6, 0.4)", "initial_infected": "loguniform(1e-8, 0.02)"}

    @series(unit="per million/day")
    def incidence(self, t: Time, y: State) -> Number:
        """New cases."""
        return self.incidence_unvaccinated(t, y) + self.incidence_vaccinated(t, y)

    @series(unit="per million/day")
    def incidence_unvaccinated(self, t: Time, y: State) -> Number:
        """New cases without a pass, per million of the whole population."""
        return 1e6 / self.population * self._forces(y)[0] * (y["S_D"] + y["S_N"])

    @series(unit="per million/day")
    def incidence_vaccinated(self, t: Time, y: State) -> Number:
        """New cases in pass holders, per million of the whole population."""
        return 1e6 / self.population * self._forces(y)[1] * (y["S_1"] + y["S_2"])

    @series(constant=_ROLLOUT)
    def r_star(self, t: Time, y: State) -> Number:
        """Reproduction number if nobody had immunity from infection (R*)."""
        return self._r_star(t)

    @series(unit="day", constant=_ROLLOUT)
    def doubling_time(self, t: Time, y: State) -> Number:
        """Doubling time at R*. It is infinite while R* is at most 1."""
        return divide(np.log(2) * self.infectious_days, jnp.maximum(self._r_star(t) - 1, 0), jnp.inf)

    @outcome(unit="per million/day")
    def peak_incidence(self, run: Solution) -> Number:
        """The highest incidence, which may be at either end of the run."""
        return run.peak("incidence")

    @outcome(unit="day", undefined="nobody is infected")
    def peak_incidence_day(self, run: Solution) -> Number:
        """When incidence is highest."""
        return jnp.where(run.peak("incidence") > 0, run.peak_day("incidence"), jnp.nan)

    @outcome(labels=_REGIMES, undefined="R* crosses 1 more than four times")
    def regime(self) -> Number:
        """The signs that R* - 1 takes in turn on days 0 to 3730."""
        above = self._is_above()
        index = 2 * jnp.sum(above[1:] != above[:-1], dtype=float) + ~above[0]
        return jnp.where(index < len(_REGIMES), index, jnp.nan)

    @outcome(unit="day", undefined="R* does not fall through 1 within 3730 days")
    def time_to_subcritical(self) -> Number:
        """When R* first falls through 1."""
        above = self._is_above()
        return self._first_crossing(above[:-1] & ~above[1:])

    @outcome(unit="day", undefined="R* does not rise through 1 within 3730 days")
    def time_to_overcritical(self) -> Number:
        """When R* first rises through 1, so that the epidemic can return."""
        above = self._is_above()
        return self._first_crossing(~above[:-1] & above[1:])

    @outcome
    def asymptotic_immunity(self) -> Number:
        """Share whom the vaccine protects in the long run (V_as)."""
        up_to_date = divide(self.revaccination_rate, self.revaccination_rate + self.vaccine_waning_rate, 1.0)
        return (1 - self._left_out()) * self.ve_infection * up_to_date

    @outcome
    def r_star_asymptotic(self) -> Number:
        """R* in the long run."""
        left_out = self._left_out()
        return self._dominant(left_out, 1 - left_out - self.asymptotic_immunity())

    @outcome(ratio=True)
    def min_common_restriction(self) -> Number:
        """The least restriction, the same for everyone, that holds R* at 1 in the long run (f_min)."""
        return 1 - 1 / jnp.maximum(self.r0 * (1 - self.asymptotic_immunity()), 1)

    @outcome(unit="per million/day", undefined=_NO_ENDEMIC_STATE)
    def endemic_cases_unvaccinated(self) -> Number:
        """Endemic cases without a pass, per million of the whole population."""
        return self._endemic_cases()[0]

    @outcome(unit="per million/day", undefined=_NO_ENDEMIC_STATE)
    def endemic_cases_vaccinated(self) -> Number:
        """Endemic cases in pass holders, per million of the whole population."""
        return self._endemic_cases()[1]

    def _spread(self, unvaccinated: ArrayLike) -> tuple[Any, Any, Any]:
        """Reproduction numbers: of an unvaccinated case, and of a pass holder to others and to holders."""
        general, relaxed = self.r0 * (1 - self.restriction), self.r0 * (1 - self.pass_restriction)
        if self.mixing == "proportional":
            return general, general, relaxed
        share = self.never_vaccinated if self.preference_basis == "final" else unvaccinated
        per_contact = divide(1.0, general * share + relaxed * (1 - share))
        return general, general**2 * per_contact, relaxed**2 * per_contact

    def _forces(self, y: State) -> tuple[Number, Number]:
        """The force of infection on the unvaccinated and on pass holders."""
        spread = self._spread(sum(y[name] for name in _UNVACCINATED) / self.population)
        general, outward, inward = (number / (self.infectious_days * self.population) for number in spread)
        from_unvaccinated, holders = general * (y["I_D"] + y["I_N"]), y["I_1"] + y["I_2"]
        return from_unvaccinated + outward * holders, from_unvaccinated + inward * holders

    def _dominant(self, unvaccinated: ArrayLike, unprotected: ArrayLike) -> Float[Array, "..."]:
        """R*, from the shares who are susceptible without a pass and with one."""
        general, outward, inward = self._spread(unvaccinated)
        outside, inside = general * unvaccinated, inward * unprotected
        square = (outside - inside) ** 2 + 4 * outside * outward * unprotected
        root = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1.0)), 0.0)
        return (outside + inside + root) / 2

    def _r_star(self, t: ArrayLike) -> Float[Array, "..."]:
        first, again = self.vaccination_rate, self.revaccination_rate
        turnover, willing = again + self.vaccine_waning_rate, 1 - self.never_vaccinated
        slower = jnp.where(turnover >= first, first, turnover)
        between = jnp.exp(-slower * t) * _decayed_days(first + turnover - 2 * slower, t)
        protected = self.ve_infection * (again * _decayed_days(turnover, t) + (first - again) * between)
        dosed = -jnp.expm1(-first * t)
        return self._dominant(1 - willing * dosed, willing * (dosed - protected))

    def _is_above(self) -> Bool[Array, " day"]:
        return self._r_star(_WINDOW) > 1

    def _first_crossing(self, crosses: Bool[Array, " day"]) -> Number:
        day = jnp.min(jnp.where(crosses, _WINDOW[:-1], _WINDOW[-1]))
        root = root_between(lambda t: self._r_star(t) - 1, day, day + 1)
        # Where R* is 1 to the last digit on a whole day, rounding can hide the change of sign.
        nearest = day + (jnp.abs(self._r_star(day + 1) - 1) < jnp.abs(self._r_star(day) - 1))
        return jnp.where(day < _WINDOW[-1], jnp.where(jnp.isnan(root), nearest, root), jnp.nan)

    def _left_out(self) -> Number:
        """The share who are never vaccinated, which is everyone if there is no rollout."""
        return jnp.where(self.vaccination_rate > 0, self.never_vaccinated, 1.0)

    def _endemic_cases(self) -> Pair:
        left_out, is_endemic = self._left_out(), self.r_star_asymptotic() > 1
        general, outward, inward = self._spread(left_out)
        wanes = (self.natural_waning_rate > 0) & (self.vaccine_waning_rate > 0)
        # Time is counted in infectious periods.
        again, works = self.revaccination_rate * self.infectious_days, self.ve_infection
        natural, vaccinal = (
            jnp.where(wanes, rate * self.infectious_days, 1.0)
            for rate in (self.natural_waning_rate, self.vaccine_waning_rate)
        )

        def imbalance(infected: Pair) -> Pair:
            outside, inside = (general * infected[0] + number * infected[1] for number in (outward, inward))
            due = (vaccinal + inside) / (vaccinal + inside + (1 - works) * again)
            shielded = works * again * due / vaccinal + inside * (
                1 + (1 + again / vaccinal) / (natural + again)
            )
            unvaccinated = left_out * outside / (1 + outside * (1 + 1 / natural))
            return infected - jnp.stack([unvaccinated, (1 - left_out) * inside / (1 + shielded)])

        infected = newton_pair(imbalance, is_endemic * jnp.stack([left_out, 1 - left_out]))
        # Newton's method leaves a speck where the root is 0.
        speck = jax.lax.stop_gradient(jnp.where(infected < 1e-17, infected, 0.0))
        cases = 1e6 / self.infectious_days * (infected - speck)
        return jnp.where(is_endemic, jnp.where(wanes, cases, jnp.nan), 0.0)


def _decayed_days(rate: ArrayLike, t: ArrayLike) -> Float[Array, "..."]:
    """`(1 - exp(-rate * t)) / rate`, with the right value and slope at a rate of 0."""
    is_slow = jnp.abs(rate) < 1e-9
    exact = -jnp.expm1(-jnp.multiply(rate, t)) * (1 / jnp.where(is_slow, 1.0, rate))
    return jnp.where(is_slow, t * (1 - rate * t / 2), exact)
