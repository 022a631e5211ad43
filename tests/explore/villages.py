"""A model for the explorer's tests. Its labels and words would do harm if they were taken for markup."""

import jax.numpy as jnp
import numpy as np

import vaxjax as vx

PLACES = ("north", "<img src=x onerror=alert(1)>", "$$x^2$$")
PEOPLE = np.array([6000.0, 3000.0, 1000.0])


class Villages(vx.AbstractModel):
    """Three <b>villages</b>."""

    idle: vx.Scalar = vx.parameter(1.0, low=0, doc="Read by <script>nothing</script>.")
    r0: vx.Scalar = vx.parameter(2.0, low=0, doc="Reproduction number.")
    uptake: vx.Scalar = vx.parameter(0.2, low=0, high=1, by="place", schedulable=False)
    distancing: vx.Scalar = vx.parameter(0.0, low=0, high=1)
    infectious_days: vx.Scalar = vx.parameter(5.0, above=0, unit="day")
    season: str = vx.parameter("winter", choices=("winter", "summer"))
    table: str = vx.parameter("rates.csv")

    def axes(self):
        return {"place": PLACES}

    def initial(self):
        return {
            "S": 0.999 * PEOPLE * (1 - self.uptake),
            "I": 0.001 * PEOPLE,
            "R": 0.999 * PEOPLE * self.uptake,
        }

    def flows(self, t, y):
        r0 = self.r0 * (1 - self.distancing) * (0.8 if self.season == "summer" else 1)
        # Above an r0 of 50, the solve fails.
        force = r0 / self.infectious_days * y["I"] / PEOPLE + 0 * jnp.sqrt(50 - self.r0)
        return [vx.Flow("S", "I", force, infection=True), vx.Flow("I", "R", 1 / self.infectious_days)]

    def default_days(self):
        return 120

    @vx.outcome
    def starting_r(self):
        return self.r0 * (1 - self.distancing)

    @vx.outcome(labels=("fades", "<i>grows</i>"))
    def course(self):
        return jnp.where(self.starting_r() > 1, 1.0, 0.0)
