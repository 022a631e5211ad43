"""Stochastic runs at the posterior of Li and others (2025), beside their published band.

python -m benchmarks stochastic.band [REGION ...]
"""

import sys

import numpy as np

import vaxjax as vx

from ..papers.two_strain import REGIONS, _draws
from ._shared import study_of


def main() -> int:
    study, misses = study_of("two_strain"), 0
    published = study.saved("posterior_weekly_deaths").query("behaviour == 'none'")
    for region in sys.argv[1:] or REGIONS:
        draws, band = _draws(study, region, "none"), published[published["region"] == region]
        runs = vx.simulate_stochastic(
            vx.models.TwoStrain(region=region, dose_schedule="published"),
            len(draws),
            posterior=draws.to_dict("list"),
            rates="probability",
            outcomes=[],
            trajectories=["deaths"],
        )
        median = np.median(np.diff(runs.trajectories["deaths"].sel(day=slice(0, None, 7))), axis=0)
        band = band.assign(ours=median)
        outside = band[~band["ours"].between(band["published_q05"], band["published_q95"])]
        gap = np.abs(median - band["published_q50"]).sum() / band["published_q50"].sum()
        inside = len(band) - len(outside)
        print(f"{region}: {inside} of {len(band)} weeks in the band, {gap:.1%} from its median")
        if len(outside):
            print(outside[["week", "published_q05", "ours", "published_q95"]].to_string(index=False))
        misses += len(outside)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
