"""Small models for the optimiser's tests. Problems of the same shape share their compiled programs."""

import jax.numpy as jnp

import vaxjax as vx


class Outbreak(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter(2.5, low=0)
    infectious_days: vx.Scalar = vx.parameter(5.0, above=0)
    distancing: vx.Scalar = vx.parameter(0.0, low=0, high=1)
    masks: vx.Scalar = vx.parameter(0.0, low=0, high=1)
    seed: vx.Scalar = vx.parameter(0.005, low=0, high=1, schedulable=False)

    def initial(self):
        return {"S": 1 - self.seed, "I": self.seed, "R": 0.0}

    def flows(self, t, y):
        force = self.r0 / self.infectious_days * (1 - self.distancing) * (1 - self.masks / 2) * y["I"]
        return [vx.Flow("S", "I", force, infection=True), vx.Flow("I", "R", 1 / self.infectious_days)]

    @vx.outcome(unit="people")
    def peak(self, run):
        return run.peak("I")

    @vx.outcome
    def controlled_r(self):
        return self.r0 * (1 - self.distancing) * (1 - self.masks / 2)


class Cohorts(vx.AbstractModel):
    """Everyone faces the same steady risk of infection, so doses belong with the highest fatality ratio."""

    region: vx.Region = vx.region_parameter("example")
    dose_supply: vx.Scalar = vx.parameter(5000.0, low=0)
    dose_shares: vx.Scalar = vx.parameter(None, low=0, by_age=True)
    dose_uptake: vx.Scalar = vx.parameter(1.0, low=0, high=1, by_age=True)

    def initial(self):
        people = self.region.population
        return {"S": people, "V": 0 * people, "R": 0 * people, "D": 0 * people}

    def doses_offered(self, t):
        shares = self.region.population if self.dose_shares is None else self.dose_shares
        return self.dose_supply * shares / (shares.sum() + 1e-12)

    def flows(self, t, y):
        room = jnp.maximum(self.dose_uptake * self.region.population - y["doses_given"], 0)
        offered = self.doses_offered(t)
        taken = offered * room / jnp.sqrt(room**2 + offered**2 + 1)
        return [
            vx.Flow("S", "V", taken / y["S"], count="doses_given"),
            vx.Flow("S", "R", 0.002 * (1 - self.region.ifr)),
            vx.Flow("S", "D", 0.002 * self.region.ifr, count="deaths"),
        ]

    def strategies(self):
        return {"uniform": self.replace(dose_shares=None)}
