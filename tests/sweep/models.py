"""Small models whose answers are known in closed form."""

import jax.numpy as jnp

import vaxjax as vx


class Decay(vx.AbstractModel):
    """A share `start` is ill, and recovers at the rate `rate * factor`."""

    rate: vx.Scalar = vx.parameter(0.1, low=0, unit="1/day")
    start: vx.Scalar = vx.parameter(0.5, low=0, high=2, schedulable=False)
    factor: vx.Scalar = vx.parameter(lambda model: 2 * model.start)
    route: str = vx.parameter("fast", choices=("fast", "slow"))

    def initial(self):
        return {"I": self.start, "R": 1 - self.start}

    def flows(self, t, y):
        return [vx.Flow("I", "R", self.rate * self.factor * (1 if self.route == "fast" else 0.5))]

    def default_days(self):
        return 10

    @vx.outcome(unit="people")
    def ill(self, run):
        """Still ill at the end."""
        return run.final("I")


class Formulas(vx.AbstractModel):
    """Outcomes that need no solve."""

    a: vx.Scalar = vx.parameter(1.0, low=-4, high=4)
    b: vx.Scalar = vx.parameter(2.0)
    c: vx.Scalar = vx.parameter(lambda model: 3 * model.b)
    doubled: bool = vx.parameter(False)

    def initial(self):
        return {"I": 1.0, "R": 0.0}

    def flows(self, t, y):
        return [vx.Flow("I", "R", 0.1)]

    @vx.outcome
    def product(self):
        return self.a * self.b * self.c * (2 if self.doubled else 1)

    @vx.outcome(undefined="`a` is negative")
    def root(self):
        return jnp.sqrt(self.a)

    @vx.outcome(labels=("below", "above"))
    def side(self):
        return self.a > self.b

    @vx.outcome(ratio=True)
    def square(self):
        return self.a**2 - self.b

    @vx.outcome(ratio=True)
    def step(self):
        return jnp.where(self.a > self.b, 1.0, 0.0)

    @vx.outcome(ratio=True)
    def hinge(self):
        return jnp.maximum(self.a - self.b, 0.0)

    @vx.outcome
    def ishigami(self):
        return jnp.sin(self.a) + 7 * jnp.sin(self.b) ** 2 + 0.1 * self.c**4 * jnp.sin(self.a)


def still_ill(rate, start=0.5, days=10):
    return start * jnp.exp(-rate * 2 * start * days)
