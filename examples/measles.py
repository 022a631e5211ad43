"""Measles with births, ageing and seasonal transmission, after Earn, Rohani, Bolker and Grenfell (2000)."""

import jax.numpy as jnp
import numpy as np

import vaxjax as vx

YEAR, PEOPLE = 365, 5e6
AGES, WIDTHS = ("0-4", "5-9", "10-14", "15+"), YEAR * np.array([5, 5, 5, np.inf])


class Measles(vx.AbstractModel):
    ageing: bool = vx.parameter(True, doc="Whether to tell age groups apart.")
    transmission: vx.Scalar = vx.parameter(1241 / YEAR, low=0, unit="1/day", doc="Its mean over the year.")
    seasonality: vx.Scalar = vx.parameter(0.12, low=0, high=1, doc="Its swing over the year.")
    birth_rate: vx.Scalar = vx.parameter(0.02 / YEAR, above=0, unit="1/day", doc="Births, and deaths.")
    coverage: vx.Scalar = vx.parameter(0.0, low=0, high=1, doc="Share immunised at birth.")

    def axes(self):
        return {"age": AGES if self.ageing else ("all",)}

    def initial(self):
        # The groups start at their lasting sizes, and near the endemic state.
        reaching = jnp.cumprod(jnp.append(1, 1 / (1 + self.birth_rate * WIDTHS[:-1])))
        people = PEOPLE * (-jnp.diff(reaching, append=0) if self.ageing else jnp.ones(1))
        return {"S": 0.06 * people, "E": 4e-4 * people, "I": 2.5e-4 * people, "R": 0.93935 * people}

    def flows(self, t, y):
        season = 1 + self.seasonality * jnp.cos(2 * jnp.pi * t / YEAR)
        births = self.birth_rate * PEOPLE * (np.arange(len(y["S"])) == 0)
        return [
            vx.Flow("S", "E", self.transmission * season * y["I"].sum() / PEOPLE, infection=True),
            vx.Flow("E", "I", 1 / 8),
            vx.Flow("I", "R", 1 / 5),
            vx.Inflow("S", (1 - self.coverage) * births),
            vx.Inflow("R", self.coverage * births),
            vx.Move(["S", "E", "I", "R"], along="age", rate=1 / WIDTHS if self.ageing else 0),
            vx.Outflow(["S", "E", "I", "R"], self.birth_rate),
        ]
