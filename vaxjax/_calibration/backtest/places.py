"""Each place's data, read once, and what of them stood on a given day."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..._errors import InputError
from ..._model.model import AbstractModel, region_of
from ..._model.structure import structure
from ...data import Observations, ReadOptions
from ...data.series.counts import corrected, keeping_negatives
from ...data.series.times import read_dated_table
from ...data.tables.cells import as_text
from ..many.series import Series, population_column, split
from ..observation.observed import OPTIONAL, by_series, read_observed, read_options, series_named
from ..observation.reporting import completeness_sites

_SPAN = ("start", "end", "value")


class Track(NamedTuple):
    """The rows of one series at one set of labels, in order. `last` is the last day that each covers."""

    labels: dict[str, str]
    is_level: bool
    start: Float[np.ndarray, " row"]
    end: Float[np.ndarray, " row"]
    value: Float[np.ndarray, " row"]

    @property
    def series(self) -> str:
        return self.labels["series"]

    @property
    def last(self) -> Float[np.ndarray, " row"]:
        return np.floor(self.end) if self.is_level else np.ceil(self.end) - 1

    def only(self, rows: np.ndarray) -> "Track":
        return self._replace(start=self.start[rows], end=self.end[rows], value=self.value[rows])

    def by_week(self, last_days: np.ndarray) -> Float[np.ndarray, " week"]:
        """For consecutive weeks, the count, or the level on the last day. It is NaN unless all is known."""
        week = np.searchsorted(last_days, self.last)
        ends = last_days[np.minimum(week, len(last_days) - 1)]
        inside = (week < len(last_days)) & (self.last == ends if self.is_level else self.start >= ends - 6)
        days = np.full(len(week), 7.0) if self.is_level else self.end - self.start
        total, covered = (np.bincount(week[inside], it[inside], len(last_days)) for it in (self.value, days))
        return np.where(np.isclose(covered, 7), total, np.nan)


@dataclasses.dataclass(frozen=True, eq=False)
class Place:
    """`tracks` count days from `zero`, and keep negative counts. `targets` are the series to forecast."""

    label: str
    observed: Observations
    targets: tuple[str, ...]
    corrections: str
    completeness: dict[str, list[Any]]
    counted: tuple[str, ...]
    source: Series | None

    @property
    def dated(self) -> bool:
        return self.observed.origin is not None

    @property
    def zero(self) -> int:
        return self.observed.origin.toordinal() if self.observed.origin else 0

    @functools.cached_property
    def tracks(self) -> list[Track]:
        table = self.observed.table.sort_values("end", kind="stable")
        names = [str(name) for name in table if name not in _SPAN]
        found = []
        for _, rows in table.groupby(names):
            labels = {name: rows[name].iloc[0] for name in names}
            spans = (rows[name].to_numpy(float) for name in _SPAN)
            found.append(Track(labels, labels["series"] not in self.counted, *spans))
        return found

    @property
    def last_day(self) -> int:
        return self.zero + int(max(it.last[-1] for it in self.tracks if it.series in self.targets))

    def aligned(self, day: int) -> int:
        """The latest day up to `day` on which a week of its data could end."""
        for track in (it.only(it.last <= day - self.zero) for it in self.tracks if it.series in self.targets):
            if len(track.end) > 1 and not (np.diff(track.last[-4:]) % 7).any():
                return day - int(day - self.zero - track.last[-1]) % 7
        return day

    def as_of(self, origin: int) -> list[Track]:
        """The tracks up to `origin`. Only by then known corrections are made."""
        found = []
        for track in (it.only(it.last <= origin - self.zero) for it in self.tracks):
            values = corrected(track.value, self.corrections)
            found.append(track._replace(value=values).only(~np.isnan(values)))
        return found

    def incomplete_at(self, origin: int) -> dict[str, list[Any]]:
        """`completeness`, less the periods after `origin`. Earlier counts have had time to fill up."""
        return {
            name: shares[int(np.sum(self._periods(name) > origin - self.zero)) :]
            for name, shares in self.completeness.items()
        }

    def settled(self, track: Track) -> Track:
        """The track without the periods that are still coming in."""
        waiting = self._periods(track.series)[::-1][: len(self.completeness.get(track.series, ()))]
        return track.only(~np.isin(track.last, waiting))

    def sized(self, model: AbstractModel, origin: int) -> AbstractModel:
        """`model` with the population that the rows up to `origin` give."""
        if self.source is None or self.source.population is None:
            return model
        sizes, days = self._sizes
        known = sizes[days <= origin]
        # A size that is written only on a later row is no datum of the epidemic.
        return model.replace(population=float(known[-1] if len(known) else sizes[0]))

    @functools.cached_property
    def _sizes(self) -> tuple[np.ndarray, np.ndarray]:
        source: Any = self.source
        sizes, days = source.rows.numbers([source.population], counts=True)[:, 0], source.data().times.day
        order = np.argsort(days, kind="stable")
        order = order[~np.isnan(sizes[order])]
        return sizes[order], days[order]

    def _periods(self, series: str) -> np.ndarray:
        return np.unique(np.concatenate([[], *(it.last for it in self.tracks if it.series == series)]))


def read_places(
    model: AbstractModel, data: Any, by: str | None, description: Mapping[str, Any]
) -> tuple[list[Place], dict[str, str], list[str]]:
    """The places, why each of the others could not be read, and what the user should know."""
    observe, options = description["observe"], read_options(description["read"])
    names = series_named(observe)
    shares = by_series("completeness", description["completeness"], names)
    completeness = {name: [it for _, it in completeness_sites(name, shares[name]).values()] for name in names}
    marked = [observe] if isinstance(observe, str) else observe
    targets = tuple(name for name in marked if not name.endswith(OPTIONAL))
    reading = options if options.corrections == "refuse" else keeping_negatives(options)
    places, faults, notes = [], {}, []
    for label, source in _sources(model, data, by, names, reading, notes):
        try:
            observed = read_observed(model, source and source.data(), observe, reading)
            if source:
                source.sized(model)
        except InputError as error:
            if by is None:
                raise
            faults[label] = str(error)
            continue
        counted = tuple(structure(model).cumulative)
        places.append(Place(label, observed, targets, options.corrections, completeness, counted, source))
    if not places:
        label, fault = next(iter(faults.items()))
        raise InputError(f"No `{by}` could be read. For `{label}`: {fault}")
    return places, faults, notes


def _sources(
    model: AbstractModel,
    data: Any,
    by: str | None,
    names: tuple[str, ...],
    read: ReadOptions,
    notes: list[str],
) -> Iterator[tuple[str, Series | None]]:
    if by is not None:
        found, said = split(model, data, by, names, read)
        notes += said
        yield from ((it.label, it) for it in found)
        return
    region = region_of(model)
    label = region.name if region and region.name.isidentifier() else "all"
    if data is None:
        yield label, None
        return
    table, times = read_dated_table(
        data.rename(names[0]) if isinstance(data, pd.Series) else data, read, names
    )
    if "location" not in structure(model).axes and (column := table.find("location")) is not None:
        if len(labels := set(map(as_text, table.cells(column)))) > 1 and read.repeats == "refuse":
            raise InputError(
                f"{table.name} has {len(labels)} labels in `{table.header[column]}`. Forecast each with "
                f"`by` (`--by {table.header[column]}`), or keep one with `filter`."
            )
        label = labels.pop() if len(labels) == 1 else label
    population: Any = population_column(model, table, -1, notes)
    yield label, Series(label, table, times, population, population)
