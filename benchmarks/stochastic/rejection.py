"""Rejection ABC, beside Fig 3A of Gozzi, Bajardi and Perra (2021).

python -m benchmarks stochastic.rejection [COUNTRY ...]
"""

import sys

import numpy as np

import vaxjax as vx

from ._shared import study_of

# The authors' medians: beta, delay, share recovered, and infected per 100,000 at the start and at the end.
# Those left out cannot be reproduced from today's data, as the model's page explains.
AUTHORS = {
    "Italy": (0.0467, 22, 0.259, None, None),
    "Canada": (0.0528, 21, 0.103, None, None),
    "Serbia": (0.0417, 21, 0.096, 20.3, 130),
    "Ukraine": (0.0396, 21, 0.114, 263, 107),
    "Egypt": (0.0297, 19, 0.057, 18.9, 220),
    "Peru": (0.0587, 19, 0.383, None, None),
}
GENERATION_DAYS = 2.93125


def main() -> int:
    study_of("age_priority")
    misses = 0
    for country in sys.argv[1:] or AUTHORS:
        model = vx.models.AgePriority(region=country, period="autumn_2020")
        threshold = 0.4 if country == "Egypt" else 0.3
        # The paper scores its first week on the six days that the run holds. A plain fit would leave it out.
        weeks = model.region.deaths
        data = {"start": np.maximum(weeks.start, 0), "end": weeks.end, "deaths": weeks.count}
        fit = vx.fit(model, data, method="abc", algorithm="rejection", threshold=threshold)
        ends = vx.project(model, fit, outcomes=["recovered_fraction", "I_per_100k"]).quantiles
        ours = {
            "beta": np.median(fit["r0"]) / (GENERATION_DAYS * float(model.region.radius.on(0.0))),
            "delay": np.median(fit["death_delay_days"]),
            "recovered": ends["recovered_fraction"]["median"],
            "infected at the start": 1e5 * np.median(fit["initial_infected"]),
            "infected at the end": ends["I_per_100k"]["median"],
        }
        print(f"{country}: {fit.diagnostics['simulations']:,} solves", flush=True)
        misses += not fit.converged
        for (name, value), theirs in zip(ours.items(), AUTHORS[country], strict=True):
            if theirs is not None:
                allowed = {"beta": 0.04 * theirs, "delay": 1.5, "recovered": 0.01}.get(name, 0.1 * theirs)
                misses += (differs := abs(value - theirs) > allowed)
                print(
                    f"  {name}: {value:.4g}, and the authors {theirs}{' DIFFERS' * int(differs)}", flush=True
                )
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
