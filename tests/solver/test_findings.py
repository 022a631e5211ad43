"""Outcomes that need a counterfactual wait until they are read, and nobody can tell but by the time."""

import json
import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import vaxjax as vx
from vaxjax._solver import refined_run


class Leak(vx.AbstractModel):
    rate: vx.Scalar = vx.parameter(0.1)
    other_start: vx.Scalar = vx.parameter(2.0)
    first: vx.Scalar = vx.parameter(1.0)

    def initial(self):
        return {"A": self.first, "B": 0.0}

    def flows(self, t, y):
        return [vx.Flow("A", "B", self.rate)]

    def counterfactuals(self):
        return {"other": self.replace(first=self.other_start)}

    @vx.outcome(versus="other")
    def more(self, run, other):
        return other.final("A") - run.final("A")

    @vx.outcome()
    def left(self, run):
        return run.final("A")


EXPECTED = pytest.approx({"more": np.exp(-1), "left": np.exp(-1)}, rel=1e-6)


def test_a_counterfactual_is_solved_once_and_only_when_it_is_read(monkeypatch):
    starts, solve_on = [], refined_run.solve_on
    monkeypatch.setattr(
        refined_run, "solve_on", lambda model, *rest: starts.append(model.first) or solve_on(model, *rest)
    )
    run = vx.simulate(Leak(), 10)
    assert run["A"][-1] == pytest.approx(run.outcomes["left"]) and "more" in run.outcomes
    assert 2 not in starts
    assert run.outcomes["more"] == pytest.approx(np.exp(-1), rel=1e-6) and run.outcomes == EXPECTED
    assert starts.count(2) == 2


@pytest.mark.parametrize(
    "use",
    [
        lambda run: dict(run.outcomes),
        lambda run: {**run.outcomes},
        lambda run: {} | run.outcomes,
        lambda run: pd.Series(run.outcomes).astype(float).to_dict(),
        lambda run: json.loads(json.dumps(run.outcomes, default=float)),
        lambda run: pickle.loads(pickle.dumps(run.outcomes)),
        lambda run: jax.tree.map(float, run.outcomes),
        lambda run: jax.jit(lambda run: run.outcomes)(run),
        lambda run: jax.jit(lambda: run.outcomes)(),
        lambda run: jax.jit(lambda: {name: run.outcomes[name] for name in ("more", "left")})(),
    ],
)
def test_every_use_of_the_outcomes_sees_them_all(use):
    assert use(vx.simulate(Leak(), 10)) == EXPECTED


def test_a_counterfactual_that_cannot_be_solved_raises_when_the_verdict_is_read():
    run = vx.simulate(Leak(other_start=-1.0), 10)
    for _ in range(2):
        with pytest.raises(vx.InputError, match="starts with -1"):
            assert run.ok
