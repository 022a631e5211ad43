"""Two doses whose protection wanes, against two strains. The numbers are invented."""

import numpy as np

import vaxjax as vx

PEOPLE = 1e6
DOSES, STRAINS = ("none", "one", "two", "waned"), ("old", "new")
UNVACCINATED = np.array([[1.0], [0], [0], [0]])
EFFICACY = {"none": 0, "one": [0.6, 0.35], "two": [0.9, 0.7], "waned": [0.5, 0.25]}


class DosesAndStrains(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter({"old": 1.4, "new": 2.1}, low=0, by="strain")
    seed: vx.Scalar = vx.parameter({"old": 500, "new": 0.01}, low=0, by="strain", schedulable=False)
    efficacy: vx.Scalar = vx.parameter(EFFICACY, low=0, high=1, by=("dose", "strain"))
    dose_rate: vx.Scalar = vx.parameter(
        {"none": 0.01, "one": 1 / 28, "two": 1 / 180, "waned": 0},
        low=0,
        by="dose",
        unit="1/day",
        doc="To the next label: a first dose, a second dose, and then waning.",
    )

    def axes(self):
        return {"dose": DOSES, "strain": STRAINS}

    def initial(self):
        seeds = UNVACCINATED * self.seed
        return {"S": UNVACCINATED * PEOPLE, "E": 0 * seeds, "I": seeds, "R": 0 * UNVACCINATED}

    def flows(self, t, y):
        force = self.r0 / 5 * y["I"].sum(axis=0, keepdims=True) / PEOPLE
        return [
            vx.Flow("S", "E", (1 - self.efficacy) * force, infection=True),
            vx.Flow("E", "I", 1 / 3),
            vx.Flow("I", "R", 1 / 5),
            vx.Flow("R", "S", 1 / 365),
            vx.Move(["S", "R"], along="dose", rate=self.dose_rate),
        ]
