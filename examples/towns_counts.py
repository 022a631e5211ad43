"""Write towns_counts.csv: made-up weekly infections in each town, from risks that a fit should recover."""

from pathlib import Path

import numpy as np
import pandas as pd
from towns import TOWNS, Towns

import vaxjax as vx

WEEKS, NOISE = 8, 0.1
random = np.random.default_rng(2024)
RISKS = random.uniform(0.024, 0.04, len(TOWNS)).round(4)

if __name__ == "__main__":
    run = vx.simulate(Towns(risk=RISKS), 7 * WEEKS)
    means = np.diff(run.by("infections", "place")[::7], axis=0)
    counts = random.poisson(random.gamma(NOISE**-2, means * NOISE**2))
    index = pd.MultiIndex.from_product([range(0, 7 * WEEKS, 7), TOWNS], names=["day", "place"])
    pd.Series(counts.ravel(), index, name="infections").to_csv(Path(__file__).with_suffix(".csv"))
