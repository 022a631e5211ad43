"""Twenty invented towns on a ring road, by age, with travel and a limited supply of doses."""

import numpy as np

import vaxjax as vx

TOWNS, AGES = [f"town_{number:02}" for number in range(1, 21)], ("0-19", "20-64", "65+")
PEOPLE = np.outer(4e5 / np.arange(1, 21) ** 0.7, [0.22, 0.58, 0.2])
# Row i, column j: the daily contacts of a person in group i with people in group j.
CONTACTS = np.array([[8.0, 4.5, 0.6], [1.7, 7.0, 0.9], [0.7, 2.6, 2.5]])
FATALITY = np.array([[0.00003, 0.002, 0.04]])
# Neighbours swap equal numbers of people, so each town keeps its size.
NEIGHBOURS = np.roll(np.eye(20), 1, axis=1) + np.roll(np.eye(20), -1, axis=1)
TRAVEL = 400 * NEIGHBOURS / PEOPLE.sum(axis=1, keepdims=True)


class Towns(vx.AbstractModel):
    risk: vx.Scalar = vx.parameter(0.03, low=0, high=1, by="place", doc="Chance of infection in a contact.")
    seed: vx.Scalar = vx.parameter(2e-4, low=0, high=1, schedulable=False, doc="Share infectious on day 0.")
    restriction: vx.Scalar = vx.parameter(0.0, low=0, high=1, by="place", doc="Cut in contacts.")
    supply: vx.Scalar = vx.parameter(8000.0, low=0, unit="doses/day", doc="Doses for all the towns.")

    def axes(self):
        return {"place": TOWNS, "age": AGES}

    def initial(self):
        nobody = 0 * PEOPLE
        return {"S": (1 - self.seed) * PEOPLE, "V": nobody, "E": nobody, "I": self.seed * PEOPLE, "R": nobody}

    def flows(self, t, y):
        force = self.risk * (1 - self.restriction) * ((y["I"] / PEOPLE) @ CONTACTS.T)
        return [
            vx.Flow("S", "E", force, infection=True),
            vx.Flow("E", "I", 1 / 3),
            vx.Flow("I", "R", (1 - FATALITY) / 5),
            vx.Outflow("I", FATALITY / 5, count="deaths"),
            vx.Transfer("S", "V", self.supply * PEOPLE / PEOPLE.sum(), count="doses"),
            vx.Move(["S", "V", "E", "I", "R"], along="place", matrix=TRAVEL),
        ]
