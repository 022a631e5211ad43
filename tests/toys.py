"""Small models that many tests share."""

import jax.numpy as jnp

import vaxjax as vx


class SIR(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter(2.5, low=0, doc="Basic reproduction number")
    infectious_days: vx.Scalar = vx.parameter(5.0, above=0, unit="day")
    seed: vx.Scalar = vx.parameter(0.001, low=0)
    population: vx.Scalar = vx.parameter(1.0, above=0, schedulable=False)

    def initial(self):
        return {"S": self.population * (1 - self.seed), "I": self.population * self.seed, "R": 0.0}

    def flows(self, t, y):
        recovery = 1 / self.infectious_days
        return [
            vx.Flow("S", "I", self.r0 * recovery * y["I"] / self.population, infection=True),
            vx.Flow("I", "R", recovery),
        ]

    @vx.outcome(unit="people")
    def peak(self, run):
        return run.peak("I")

    @vx.outcome(unit="day")
    def peak_day(self, run):
        return run.peak_day("I")

    @vx.outcome(unit="day", undefined="half are never infected")
    def half_day(self, run):
        return run.first_day_below("S", 0.5 * self.population)

    @vx.outcome
    def herd_immunity(self):
        return jnp.maximum(0, 1 - 1 / self.r0)


class Decay(vx.AbstractModel):
    """A = population * exp(-integral of rate * scale), so every answer has a closed form."""

    rate: vx.Scalar = vx.parameter(0.02)
    scale: vx.Scalar = vx.parameter(1.0)
    population: vx.Scalar = vx.parameter(1.0, above=0, schedulable=False)

    def initial(self):
        return {"A": self.population, "B": 0.0}

    def flows(self, t, y):
        return [vx.Flow("A", "B", self.rate * self.scale, count="moved")]
