"""Whether a fit can be trusted, in numbers and in plain words."""

import itertools
import warnings
from typing import Any

import numpy as np
from jaxtyping import Float

from .problem.coordinates import is_two_sided, slices
from .problem.problem import Problem, drift_site

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.01

Positions = Float[np.ndarray, "draw dim"]


def arviz() -> Any:
    """ArviZ, which is slow to import and announces its next version."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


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
                sizes = (float(arviz().ess(draws, method=method)) for method in ("bulk", "tail"))
                found[name] = (float(np.nan_to_num(arviz().rhat(chains), nan=np.inf)), *sizes)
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


def prior_cautions(problem: Problem, posterior: Positions, prior: Positions) -> dict[str, list[Any]]:
    """Parameters pressed against a bound, those that the data leave as they were, and inseparable pairs."""
    two_sided, walks = is_two_sided(problem), {drift_site(name) for name in problem.drifts}
    places = {name: where for name, where in slices(problem).items() if name not in walks}
    pressed, unidentified = [], []
    for name, where in places.items():
        # Where each draw falls among the prior's, from 0 to 1.
        ranks = (posterior[:, None, where] > prior[None, :500, where]).mean(axis=1)
        at_edge = max((ranks < 0.02).mean(axis=0).max(), (ranks > 0.98).mean(axis=0).max())
        if at_edge > 0.15 and two_sided[where].any():
            pressed.append(name)
        elif len(posterior) > 1 and ranks.std(axis=0).min() > 0.85 * np.sqrt(1 / 12):
            unidentified.append(name)
    single = [name for name, where in places.items() if where.stop - where.start == 1 and len(posterior) > 1]
    tied = [
        [one, other]
        for one, other in itertools.combinations(single, 2)
        if abs(np.corrcoef(posterior[:, places[one].start], posterior[:, places[other].start])[0, 1]) > 0.98
    ]
    return {"pressed": pressed, "unidentified": unidentified, "inseparable": tied}


def caution_sentences(cautions: dict[str, list[Any]]) -> list[str]:
    return [
        *(
            f"`{name}` is pressed against a bound of its prior. Widen the prior, or doubt the model."
            for name in cautions["pressed"]
        ),
        *(
            f"The data do not pin down `{name}`: its posterior is about as wide as its prior."
            for name in cautions["unidentified"]
        ),
        *(
            f"The data fix only a combination of `{one}` and `{other}`, not each of them."
            for one, other in cautions["inseparable"]
        ),
    ]
