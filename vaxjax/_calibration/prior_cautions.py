"""What a posterior says about its priors: bounds that it presses on, and what the data leave open."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from .._model.by_label import split_entry
from ..data.tables.cells import listing
from .problem.coordinates import is_two_sided, slices
from .problem.drift import drift_site
from .problem.problem import Problem

_MOST_PAIRS = 10
Positions = Float[np.ndarray, "draw dim"]


def prior_cautions(problem: Problem, posterior: Positions, prior: Positions) -> dict[str, list[Any]]:
    """Parameters pressed against a bound, those that the data leave as they were, and inseparable pairs."""
    two_sided, walks = is_two_sided(problem), {drift_site(name) for name in problem.drifts}
    places = {name: where for name, where in slices(problem).items() if name not in walks}
    pressed, unidentified = [], []
    places = _by_label(problem, places)
    ordered = np.sort(prior[:500], axis=0)
    for name, where in places.items():
        # Where each draw falls among the prior's, from 0 to 1.
        below = [np.searchsorted(ordered[:, at], posterior[:, at]) for at in range(where.start, where.stop)]
        ranks = np.transpose(below) / len(ordered)
        at_edge = max((ranks < 0.02).mean(axis=0).max(), (ranks > 0.98).mean(axis=0).max())
        if at_edge > 0.15 and two_sided[where].any():
            pressed.append(name)
        elif len(posterior) > 1 and ranks.std(axis=0).min() > 0.85 * np.sqrt(1 / 12):
            unidentified.append(name)
    single = [name for name, where in places.items() if where.stop - where.start == 1 and len(posterior) > 1]
    tied = []
    if len(single) > 1:
        correlations = np.corrcoef(posterior[:, [places[name].start for name in single]].T)
        tied = [
            [single[one], single[other]] for one, other in np.argwhere(np.triu(abs(correlations), 1) > 0.98)
        ]
    return {"pressed": pressed, "unidentified": unidentified, "inseparable": tied}


def _by_label(problem: Problem, places: dict[str, slice]) -> dict[str, slice]:
    """Each label on its own, where it has a coordinate to itself."""
    found, labelled = {}, {it.site: it.names for it in problem.entries}
    for site, where in places.items():
        if len(names := labelled.get(site, ())) == where.stop - where.start:
            found |= {name: slice(at, at + 1) for at, name in enumerate(names, where.start)}
        else:
            found[site] = where
    return found


def caution_sentences(cautions: dict[str, list[Any]]) -> list[str]:
    pairs = cautions["inseparable"]
    return [
        *(
            f"`{name}` is pressed against a bound of its prior. Widen the prior, or doubt the model.{others}"
            for name, others in _once_a_parameter(cautions["pressed"])
        ),
        *(
            f"The data do not pin down `{name}`: its posterior is about as wide as its prior.{others}"
            for name, others in _once_a_parameter(cautions["unidentified"])
        ),
        *(
            f"The data fix only a combination of `{one}` and `{other}`, not each of them."
            for one, other in pairs[:_MOST_PAIRS]
        ),
        *[f"So it is with {len(pairs) - _MOST_PAIRS} more pairs."] * (len(pairs) > _MOST_PAIRS),
    ]


def _once_a_parameter(names: list[str]) -> Iterator[tuple[str, str]]:
    """The first of each parameter's labels, and a sentence about the others."""
    for _, group in itertools.groupby(names, lambda name: split_entry(name)[0]):
        first, *others = group
        yield first, f" The same goes for {listing(others)}." if others else ""
