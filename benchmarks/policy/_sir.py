"""The model of rule.toml."""

from collections.abc import Mapping

import vaxjax as vx


class SIR(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter(2.8, low=0)
    restriction: vx.Scalar = vx.parameter(0.0, low=0, high=1)
    seed: vx.Scalar = vx.parameter(1e-4, low=0, high=1, schedulable=False)

    def initial(self) -> dict:
        return {"S": 1 - self.seed, "I": self.seed, "R": 0.0}

    def flows(self, t: vx.Scalar, y: Mapping) -> list[vx.Flow]:
        force = self.r0 * 0.1 * (1 - self.restriction) * y["I"]
        return [vx.Flow("S", "I", force, infection=True), vx.Flow("I", "R", 0.1)]

    @vx.outcome
    def peak(self, run: vx.Solution) -> vx.Scalar:
        return run.peak("I")
