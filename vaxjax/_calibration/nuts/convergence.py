"""Whether chains can be trusted, in numbers and in plain words."""

from typing import Any

import numpy as np
from arviz_stats.base import array_stats  # pyright: ignore[reportPrivateImportUsage]
from jaxtyping import Float

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.01


def mixing(columns: dict[str, Float[np.ndarray, "chain draw"]]) -> dict[str, tuple[float, float, float]]:
    """Each column's rank-normalised R-hat, and its bulk and tail effective sample sizes."""
    found = {}
    for name, draws in columns.items():
        # One chain can still be checked against itself, by halves.
        chains = draws if len(draws) > 1 else draws[0, : draws.size // 2 * 2].reshape(2, -1)
        if chains.shape[1] < 4 or np.ptp(chains) == 0:
            found[name] = (np.inf, 0.0, 0.0)
        else:
            with np.errstate(all="ignore"):
                sizes: Any = array_stats.ess(draws), array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
                found[name] = (float(np.nan_to_num(array_stats.rhat(chains), nan=np.inf)), *map(float, sizes))
    return found


def sampling_problems(
    mixed: dict[str, tuple[float, float, float]], divergences: int, draws: int
) -> list[str]:
    """Why the chains are not to be trusted, each with what to try."""
    problems = []
    slowest, rarest = max(mixed, key=lambda name: mixed[name][0]), min(mixed, key=lambda name: mixed[name][1])
    if mixed[slowest][0] > MAX_R_HAT:
        problems.append(
            f"The chains disagree about `{slowest}`: R-hat is {mixed[slowest][0]:.3f}, over "
            f"{MAX_R_HAT}. Raise "
            "`warmup` and `draws`, fix a parameter that the data do not identify, or let transmission drift."
        )
    if not mixed[rarest][1] >= MIN_ESS:
        problems.append(
            f"There are only {mixed[rarest][1]:.0f} effective draws of `{rarest}`, under {MIN_ESS}. Raise "
            "`draws`."
        )
    if divergences >= MAX_DIVERGENT_SHARE * draws:
        problems.append(
            f"{divergences} of {draws} transitions diverged, so part of the posterior may be missed. "
            "Narrow the priors to where the model runs, or raise `warmup`."
        )
    return problems
