"""An SEIR with Erlang stays, which change how fast one R0 grows (Wearing, Rohani and Keeling, 2005)."""

import jax.numpy as jnp

import vaxjax as vx

PEOPLE = 1e8
STAGES = ("1", "2", "5", "20", "60")


class Erlang(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter(3.0, low=0, doc="Basic reproduction number.")
    latent_days: vx.Scalar = vx.parameter(4.0, above=0, unit="day")
    infectious_days: vx.Scalar = vx.parameter(6.0, above=0, unit="day")
    # The number of stages shapes the state, so it is a choice and not a number.
    latent_stages: str = vx.parameter("5", choices=STAGES)
    infectious_stages: str = vx.parameter("5", choices=STAGES)

    def initial(self):
        return {"S": PEOPLE - 1, "E": 1, "I": 0, "R": 0}

    def flows(self, t, y):
        return [
            vx.Flow("S", "E", self.r0 / self.infectious_days * y["I"] / PEOPLE, infection=True),
            vx.Flow("E", "I", 1 / self.latent_days, stages=int(self.latent_stages)),
            vx.Flow("I", "R", 1 / self.infectious_days, stages=int(self.infectious_stages)),
        ]

    @vx.outcome(unit="1/day")
    def growth_rate(self, run):
        """Early growth, while the exposed rise from 1,000 to 20,000."""
        first, last = (run.first_day_above("E", level) for level in (1e3, 2e4))
        return jnp.log(20) / (last - first)
