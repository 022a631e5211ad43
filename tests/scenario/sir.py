"""A user's model file."""

import vaxjax as vx


class SIR(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter(2.5, low=0, doc="Basic reproduction number")
    infectious_days: vx.Scalar = vx.parameter(5.0, above=0, unit="day")
    mixing: str = vx.parameter("even", choices=("even", "none"))
    immune: bool = vx.parameter(True)

    def initial(self):
        return {"S": 0.999, "I": 0.001, "R": 0.0}

    def flows(self, t, y):
        recovery = 1 / self.infectious_days
        return [
            vx.Flow("S", "I", self.r0 * recovery * y["I"] * (self.mixing == "even"), infection=True),
            vx.Flow("I", "R" if self.immune else "S", recovery),
        ]
