"""A small model with three axes, stages, moves and a transfer, and awkward labels."""

import numpy as np

import vaxjax as vx

PLACES = ("north", "St. Ives", "7", "a/b")
PEOPLE = np.outer([4e5, 2e5, 1e5, 3e5], [0.7, 0.3])[:, :, None]


class Places(vx.AbstractModel):
    risk: vx.Scalar = vx.parameter(0.4, low=0, by="place")
    edge: vx.Scalar = vx.parameter(1.0, low=0, by=("strain", "place"))
    supply: vx.Scalar = vx.parameter(100.0, low=0)

    def axes(self):
        return {"place": PLACES, "age": ("0-49", "50+"), "strain": ("1.1", "new")}

    def initial(self):
        seeds = 5e-4 * PEOPLE * np.ones(2)
        return {"S": PEOPLE, "V": 0 * PEOPLE, "I": seeds, "R": 0 * PEOPLE}

    def flows(self, t, y):
        share = y["I"].sum(axis=1, keepdims=True) / PEOPLE.sum(axis=1, keepdims=True)
        return [
            vx.Flow("S", "I", self.risk * self.edge * share, infection=True),
            vx.Flow("I", "R", 1 / 4, stages=2),
            vx.Transfer("S", "V", self.supply * np.ones_like(PEOPLE), count="doses"),
            vx.Move(["S", "I", "R"], along="place", matrix=np.full((4, 4), 1e-3)),
        ]

    @vx.series
    def ill(self, t, y):
        return y["I"].sum()
