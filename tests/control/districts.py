"""Two places by two ages, small enough for SciPy to check the optimiser."""

import numpy as np

import vaxjax as vx

PEOPLE = np.array([[3000.0, 1000.0], [1500.0, 500.0]])
FATALITY = np.array([[0.001, 0.02]])
RISK = np.array([0.3, 0.42])


class Districts(vx.AbstractModel):
    risk: vx.Scalar = vx.parameter(RISK, low=0, by="place")
    restriction: vx.Scalar = vx.parameter(0.0, low=0, high=1, by="place")
    supply: vx.Scalar = vx.parameter(60.0, low=0)

    def axes(self):
        return {"place": ("north", "south"), "age": ("0-64", "65+")}

    def initial(self):
        return {"S": 0.99 * PEOPLE, "V": 0 * PEOPLE, "I": 0.01 * PEOPLE, "R": 0 * PEOPLE}

    def flows(self, t, y):
        met = y["I"].sum(axis=1, keepdims=True) / PEOPLE.sum(axis=1, keepdims=True)
        return [
            vx.Flow("S", "I", self.risk * (1 - self.restriction) * met, infection=True),
            vx.Flow("I", "R", (1 - FATALITY) / 5),
            vx.Outflow("I", FATALITY / 5, count="deaths"),
            vx.Transfer("S", "V", self.supply * PEOPLE / PEOPLE.sum(), count="doses"),
        ]


class TwoQueues(Districts):
    """The recovered are vaccinated too, and the vaccinated get a booster that is not counted."""

    def initial(self):
        return Districts.initial(self) | {"B": 0 * PEOPLE}

    def flows(self, t, y):
        return [
            *Districts.flows(self, t, y),
            vx.Transfer("R", "V", np.array([[0.5, 0.0], [0.5, 0.0]]), count="doses"),
            vx.Transfer("V", "B", np.ones((2, 2))),
        ]
