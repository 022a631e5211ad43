"""The model of the scenario `weekly_deaths`. It uses only the public interface, so it can be copied."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array

import vaxjax as vx

# The share of cases that become ill while incidence is steady. Only `fatality`, which includes it, matters.
ILL = 0.5


class WeeklyDeaths(vx.AbstractModel):
    """How many will die in the next few weeks, given the recent deaths and cases?

    An SIRS epidemic among the people whom the present wave can reach, counted as reported cases. Some pass
    through two stages of illness, and some of those die. It is meant for short windows, with `r0` and
    `fatality` drifting. Its parameters describe the reports, and are no estimates of the disease's own.
    """

    model_id = "weekly_deaths"
    step_days = 4.0

    population: vx.Scalar = vx.parameter(1e6, above=0, unit="people", schedulable=False)
    reach: vx.Scalar = vx.parameter(
        0.08,
        above=0,
        schedulable=False,
        doc="Share of the people who can become cases before immunity wanes.",
    )
    r0: vx.Scalar = vx.parameter(1.1, above=0, doc="Reproduction number with the immunity of day 0.")
    fatality: vx.Scalar = vx.parameter(0.01, above=0, below=ILL, doc="Deaths per case at a steady incidence.")
    surge_mildness: vx.Scalar = vx.parameter(
        0.3, doc="How far the share who become ill falls in a surge, as an elasticity."
    )
    initial_infected: vx.Scalar = vx.parameter(
        6e-4, above=0, schedulable=False, doc="Share infectious on day 0."
    )
    initial_ill: vx.Scalar = vx.parameter(
        1.0, above=0, schedulable=False, doc="The ill on day 0, over what steady growth would have left."
    )
    infectious_days: vx.Scalar = vx.parameter(5.0, above=0, unit="day")
    illness_days: vx.Scalar = vx.parameter(
        11.0, above=0, unit="day", doc="From the end of infectiousness to death."
    )
    immunity_days: vx.Scalar = vx.parameter(180.0, above=0, unit="day")
    memory_days: vx.Scalar = vx.parameter(
        20.0, above=0, unit="day", doc="The past that a surge is measured against."
    )

    def initial(self) -> dict[str, vx.Scalar]:
        infectious, stay = self.initial_infected * self.population, self.illness_days / 2
        falling_ill = (
            infectious / self.infectious_days * self._ill_share(self._first_growth() * self.memory_days)
        )
        older = jnp.exp(-self._first_growth() * stay)
        ill = self.initial_ill * falling_ill * stay * older
        return {
            "S": self.reach * self.population,
            "I": infectious,
            "Ill": ill,
            "Critical": ill * older,
            "R": 0.0,
            "D": 0.0,
        }

    def flows(self, t: vx.Scalar, y: Mapping[str, Array]) -> list[vx.Flow]:
        force = self.r0 / self.infectious_days * y["I"] / (self.reach * self.population)
        ill, dying, passing = self._ill_share(self._surge(y)), self.fatality / ILL, 2 / self.illness_days
        return [
            vx.Flow("S", "I", force, infection=True, count="cases"),
            vx.Flow("I", "Ill", ill / self.infectious_days),
            vx.Flow("I", "R", (1 - ill) / self.infectious_days),
            vx.Flow("Ill", "Critical", passing),
            vx.Flow("Critical", "D", dying * passing, count="deaths"),
            vx.Flow("Critical", "R", (1 - dying) * passing),
            vx.Flow("R", "S", 1 / self.immunity_days),
        ]

    def auxiliary(self) -> dict[str, Array]:
        """The recent mean of the log of the number infectious."""
        return {
            "usual": jnp.log(self.initial_infected * self.population)
            - self._first_growth() * self.memory_days
        }

    def derivatives(self, t: vx.Scalar, y: Mapping[str, Array]) -> dict[str, Array]:
        return {"usual": self._surge(y) / self.memory_days}

    def infected_compartments(self) -> list[str]:
        return ["I"]

    def _first_growth(self) -> vx.Scalar:
        return (self.r0 - 1) / self.infectious_days

    def _surge(self, y: Mapping[str, Array]) -> Array:
        return jnp.log(jnp.maximum(y["I"], 0) + 1e-9) - y["usual"]

    def _ill_share(self, surge: vx.Scalar) -> Array:
        """Surges come with more testing, and begin among the young, so deaths rise less than cases."""
        return jax.nn.sigmoid(jnp.log(ILL / (1 - ILL)) - self.surge_mildness * surge / (1 - ILL))
