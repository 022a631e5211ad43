"""One place at one origin, as a problem whose last rows lie in the weeks to come."""

import dataclasses
import datetime
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._model.model import AbstractModel, schedules_of
from ...data import Observations
from ..problem.drift import drift_site, make_drift
from ..problem.problem import Problem
from ..problem.setup import Setup, set_up
from .places import Place, Track

_FEWEST_PERIODS = 3


class TooFewDataError(InputError):
    """This origin has too little before it. Others may have enough."""


class Future(NamedTuple):
    """The end of a stream: for each of `tracks`, and each week in turn, `parts` rows that add up to it."""

    series: str
    tracks: int
    parts: int


class Round(NamedTuple):
    """`labels` has those of each track that is forecast, in the order of `futures`."""

    place: Place
    origin: int
    setup: Setup
    futures: tuple[Future, ...]
    labels: list[dict[str, str]]


def round_at(
    model: AbstractModel,
    place: Place,
    origin: int,
    weeks: int,
    window: int | None,
    description: Mapping[str, Any],
) -> Round:
    """Nothing later than `origin` shapes it, not even the sizes of its arrays."""
    today = origin - place.zero
    opens = -math.inf if window is None else today + 1 - 7 * window
    # A model that is tied to no dates starts afresh as the window opens.
    moves = window is not None and model.origin is None and not schedules_of(model)
    shift = int(max(opens, 0)) if moves else 0
    tracks = [it.only(it.start >= max(opens, shift + model.start_day)) for it in place.as_of(origin)]
    span = 7 * window if window and moves else _rounded_up(today + 1 - shift, 28)
    rows, futures, labels, shares = [], [], [], place.incomplete_at(origin)
    for name in dict.fromkeys([*place.targets, *(it.series for it in tracks)]):
        own = [it for it in tracks if it.series == name and len(it.end)]
        if len(np.unique(np.concatenate([[], *(it.end for it in own)]))) < _FEWEST_PERIODS:
            if name in place.targets:
                raise TooFewDataError(f"There are under {_FEWEST_PERIODS} periods of `{name}` to fit.")
            continue
        period = 1 if np.median(np.diff(np.unique(np.concatenate([it.last for it in own])))) == 1 else 7
        ahead = [_ahead(it, today, weeks, 7 if it.is_level else period) for it in own]
        room = len(own) * (7 * window if window else span) // period
        spare = ahead[0].only(np.zeros(max(room - sum(len(it.end) for it in own), 0), int))
        rows += [*own, spare, *ahead]
        # The weeks to come are forecast as they will stand in the end.
        shares[name] = shares[name] and [1.0] * len(ahead[0].end) + shares[name]
        if name in place.targets:
            futures.append(Future(name, len(own), len(ahead[0].end) // weeks))
            labels += [it.labels for it in own]
    first_day = place.observed.origin and place.observed.origin + datetime.timedelta(shift)
    observed = Observations(_table(rows, shift), place.observed.age_weights, first_day, (), ())
    given = {**description, "completeness": {name: it or None for name, it in shares.items()}}
    setup = set_up(place.sized(model, origin), observed, **given, hold_out_weeks=weeks)
    end = span + 7 * weeks
    problem = _lengthened(setup, today + 1 - shift, end, is_steady=moves)
    return Round(place, origin, dataclasses.replace(setup, problem=problem), tuple(futures), labels)


def _rounded_up(size: int, least: int) -> int:
    """The next of a few sizes, each about half as large again as the last, so that few programs compile."""
    return next(it for power in range(64) for it in (least << power, 3 * least << power >> 1) if it >= size)


def _ahead(track: Track, today: int, weeks: int, period: int) -> Track:
    """Rows as long as the data's own, since the noise is that of one such row. Their values are not read."""
    last = today + period * np.arange(1.0, 7 * weeks // period + 1)
    start, end = (last, last) if track.is_level else (last + 1 - period, last + 1)
    return track._replace(start=start, end=end, value=np.full(len(last), track.value[-1]))


def _table(tracks: list[Track], shift: int) -> pd.DataFrame:
    counts = [len(it.end) for it in tracks]
    columns = {name: np.repeat([it.labels[name] for it in tracks], counts) for name in tracks[0].labels}
    start, end, value = (np.concatenate(it) for it in list(zip(*tracks, strict=True))[2:])
    return pd.DataFrame(columns | {"start": start - shift, "end": end - shift, "value": value})


def _lengthened(setup: Setup, now: int, end: int, is_steady: bool) -> Problem:
    """The problem up to day `end`, with each drift's knots where a fit up to day `now` has them."""
    problem, drifts = setup.problem, {}
    for name, walk in setup.drift.items():
        every = walk["every_days"]
        drift = make_drift(problem.model, name, every, problem.plan.start, now, True)
        usual = math.ceil((end - problem.plan.start) / every) + (not is_steady)
        more = max(math.ceil((problem.plan.end - now) / every), usual - np.size(drift.days))
        drifts[name] = dataclasses.replace(
            drift, days=np.append(drift.days, now + every * np.arange(1, more + 1))
        )
    priors = problem.priors | {drift_site(name): it.shocks() for name, it in drifts.items()}
    plan = dataclasses.replace(problem.plan, end=end)
    return dataclasses.replace(problem, drifts=drifts, priors=priors, plan=plan)
