"""Models of any size for `axes.py`, which gives the sizes in the environment."""

import os
from typing import Any

import numpy as np

import vaxjax as vx

PLACES, AGES, STAGES = (int(os.environ.get(name, 1)) for name in ("PLACES", "AGES", "STAGES"))
_random = np.random.default_rng(0)
PEOPLE = _random.uniform(2e3, 2e4, (PLACES, AGES))
CONTACTS = _random.uniform(0.2, 1.2, (AGES, AGES)) * 16 / AGES
RISK = _random.uniform(0.035, 0.05, (PLACES, 1))
_where = _random.uniform(size=(PLACES, 2))
_pull = np.exp(-np.linalg.norm(_where[:, None] - _where, axis=2) / 0.1)
NEARBY = _pull / _pull.sum(axis=1, keepdims=True)
SEEDS = 1e-3 * PEOPLE * (np.arange(PLACES) == 0)[:, None]


class SIR(vx.AbstractModel):
    def initial(self) -> Any:
        return {"S": 1e6, "I": 100.0, "R": 0.0}

    def flows(self, t: Any, y: Any) -> Any:
        return [vx.Flow("S", "I", 0.5e-6 * y["I"], infection=True), vx.Flow("I", "R", 0.2, stages=STAGES)]


class Places(vx.AbstractModel):
    """An SEIR in which places infect their neighbours, or else people travel to them."""

    travel: bool = vx.parameter(False)

    def axes(self) -> Any:
        return {"place": range(PLACES), "age": [f"{5 * group}-{5 * group + 4}" for group in range(AGES)]}

    def initial(self) -> Any:
        return {"S": PEOPLE - SEEDS, "E": 0 * PEOPLE, "I": SEEDS, "R": 0 * PEOPLE}

    def flows(self, t: Any, y: Any) -> Any:
        met = (y["I"] / PEOPLE) @ CONTACTS.T
        force = RISK * (met if self.travel else 0.9 * met + 0.1 * NEARBY @ met)
        moves = [vx.Move(list("SEIR"), along="place", matrix=0.01 * NEARBY)] if self.travel else []
        return [
            vx.Flow("S", "E", force, infection=True),
            vx.Flow("E", "I", 1 / 3),
            vx.Flow("I", "R", 0.2),
            *moves,
        ]
