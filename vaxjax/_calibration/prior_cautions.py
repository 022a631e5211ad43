"""What a posterior says about its priors: bounds that it presses on, and what the data leave open."""

import itertools
from typing import Any

import numpy as np
from jaxtyping import Float

from .problem.coordinates import is_two_sided, slices
from .problem.problem import Problem, drift_site

Positions = Float[np.ndarray, "draw dim"]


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
