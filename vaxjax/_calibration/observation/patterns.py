"""Marks of reporting in the data that a fit has not been told of."""

import datetime

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from .reporting import weekday_names, weekday_of
from .streams import Stream

_LEAST_WEEKS, _CHANCE, _LEAST_CONTRAST = 3, 1e-3, 1.2
_STEADY_PERIODS, _LEAST_FALL, _SURPRISE = 14, 0.6, 3.5


def unmodelled_patterns(stream: Stream, origin: datetime.date | None) -> list[str]:
    """Warnings from the fitted rows alone, so that they serve every method."""
    length = np.asarray(stream.end) - np.asarray(stream.start)
    usual = 1.0 if stream.is_level else float(np.median(length))
    rows = np.asarray(stream.fitted) & (stream.is_level | (length == usual))
    starts, at, labels = np.unique(np.asarray(stream.start)[rows], return_inverse=True, return_counts=True)
    if usual not in (1, 7) or not len(starts) or ((starts - starts[0]) % usual).any():
        return []
    # Periods are laid out evenly, and one that lacks some labels is a gap.
    totals = np.where(labels == labels.max(), np.bincount(at, np.asarray(stream.value)[rows]), np.nan)
    counts = np.full(int((starts[-1] - starts[0]) / usual) + 1, np.nan)
    counts[((starts - starts[0]) / usual).astype(int)] = totals
    found = []
    if usual == 1 and stream.calendar.weekdays is None:
        found += _weekday_pattern(stream.name, counts, starts[0], origin)
    if not stream.is_level and stream.calendar.recency is None:
        found += _collapsing_tail(stream.name, counts, daily=usual == 1)
    return found


def _weekday_pattern(name: str, counts: np.ndarray, first: float, origin: datetime.date | None) -> list[str]:
    """An analysis of variance of each day's count over the mean of the week around it."""
    around = np.asarray(pd.Series(counts).rolling(7, center=True).mean())
    known = around > 0
    weekday, ratio = weekday_of(first + np.flatnonzero(known), origin), counts[known] / around[known]
    if np.bincount(weekday, minlength=7).min() < _LEAST_WEEKS - 1:
        return []
    weight = around[known] / (1 + around[known] / 50)
    means = np.bincount(weekday, weight * ratio) / np.bincount(weekday, weight)
    between = weight @ (means[weekday] - np.average(ratio, weights=weight)) ** 2 / 6
    within = weight @ (ratio - means[weekday]) ** 2 / (len(ratio) - 7) + 1e-300
    # Taking out the week's mean leaves the rest 6/7 of its variance.
    if (
        fdtrc(6, len(ratio) - 7, between / within * 6 / 7) > _CHANCE
        or means.max() < _LEAST_CONTRAST * means.min()
    ):
        return []
    names = weekday_names(origin)
    return [
        f"`{name}` has a weekday pattern that the fit does not model, from {means.min():.2f} of the "
        f"week's mean ({names[means.argmin()]}) to {means.max():.2f} ({names[means.argmax()]}). Set "
        "`weekday_effects = true`, or add the days up to weeks."
    ]


def _collapsing_tail(name: str, counts: np.ndarray, daily: bool) -> list[str]:
    """Whether the newest counts lie far below where the growth before them was leading."""
    lag = 7 if daily else 1
    growth = np.log(counts[lag:] + 0.5) - np.log(counts[:-lag] + 0.5)
    for tail in (1, 2, 3, 5, 7) if daily else (1,):
        steady = growth[:-tail][-_STEADY_PERIODS if daily else -6 :]
        if np.isfinite(steady).sum() < 5:
            break
        trend, known = np.nanmedian(steady), np.isfinite(growth[-tail:])
        expected = np.exp(trend) * counts[-tail - lag : -lag][known].sum()
        if expected <= 0:
            continue
        share = (counts[-tail:][known].sum() + 0.5) / (expected + 0.5)
        spread = np.sqrt(np.nanmean((steady - trend) ** 2) + 2 / expected)
        if share < _LEAST_FALL and np.log(share) < -_SURPRISE * spread:
            newest = f"newest {tail} days" if tail > 1 else f"newest {'day' if daily else 'week'}"
            return [
                f"`{name}` collapses at its end, to {share:.0%} of its trend in the {newest}. If reports are "
                "still coming in, the fit mistakes that for a decline. Set `completeness`, or leave those "
                "rows out with `until`."
            ]
    return []
