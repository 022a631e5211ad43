"""Simulated weekly counts, and one shape of fit to them, so that tests share its compiled programs."""

import numpy as np
import pandas as pd

import vaxjax as vx
from tests.toys import SIR

MODEL = SIR(population=1e5)
PRIORS = {"r0": "lognormal(0.7, 0.5)", "seed": "loguniform(1e-6, 0.01)"}
OPTIONS = {
    "read": {"cumulative": False},
    "observe": "infections",
    "priors": PRIORS,
    "likelihood": "poisson",
    "method": "laplace",
}
WEEKS = 12


def counts(r0=1.6, population=1e5, weeks=WEEKS, seed=0):
    model = MODEL.replace(r0=r0, seed=1e-3, population=population)
    total = np.asarray(vx.simulate(model, days=7 * WEEKS, outcomes=[])["infections"])
    observed = np.random.default_rng(seed).poisson(np.diff(total[::7])[:weeks])
    return pd.DataFrame({"day": 7 * np.arange(weeks), "infections": observed})
