"""A table with columns named after a model's axes, read label by label."""

import dataclasses
import datetime
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ... import data as files
from ..._errors import InputError, unknown
from ..._model.axes import AGE, Axes
from ..._model.model import AbstractModel
from ..._model.structure import structure
from ...data.series.observations import observations_in
from ...data.series.times import Times, read_dated_table
from ...data.tables.ages import AGE_NAMES, bands_of, is_unknown_age
from ...data.tables.cells import Cell, as_code, as_text, clean, fold, is_missing, is_total, key, listing
from ...data.tables.table import Table
from ...data.tables.text import source_of

# The columns of a fit's table of observations, beside which the axes stand.
_TAKEN = ("series", "start", "end", "value", "observed", "median", "held_out", "row")


def age_bands(model: AbstractModel) -> tuple[str, ...] | None:
    """The model's age groups, if they are ranges into which other ranges can be rebinned."""
    try:
        return model.ages if model.ages and bands_of(model.ages) else None
    except InputError:
        return None


def label_axes(model: AbstractModel) -> Axes:
    """The axes whose labels the data must give as the model spells them."""
    has_named_ages = bool(model.ages) and age_bands(model) is None
    return {name: it for name, it in structure(model).axes.items() if name != AGE or has_named_ages}


def read_by_label(
    model: AbstractModel, data: Any, names: Sequence[str], options: files.ReadOptions
) -> files.Observations | None:
    """Observations with a column for each axis that the table has, or `None` if it has none.

    A label is empty where a series is a total over that axis.
    """
    if not (axes := label_axes(model)):
        return None
    if isinstance(data, pd.Series) and len(names) == 1 and names[0] not in options.columns:
        data = data.rename(names[0])
    table, times = read_dated_table(data, options, (*names, *axes))
    found = {axis: table.find(*(AGE_NAMES if axis == AGE else [axis])) for axis in axes}
    columns = {axis: column for axis, column in found.items() if column not in (None, times.column)}
    if not columns:
        return None
    for axis in set(columns) & set(_TAKEN):
        raise InputError(f"A fit cannot compare data by an axis called `{axis}`. Rename the axis.")
    labels = np.transpose([_labels(table, at or 0, axis, axes[axis]) for axis, at in columns.items()])
    rest, times = _without(table, times, columns)
    groups, group_of_row = np.unique(labels, axis=0, return_inverse=True)
    ages, cumulative, pieces, notes = age_bands(model), structure(model).cumulative, [], list(table.notes)
    for group, at in enumerate(groups):
        rows = group_of_row.ravel() == group
        own = {axis: axes[axis][index] if index >= 0 else "" for axis, index in zip(columns, at, strict=True)}
        part = dataclasses.replace(rest.only(rows), notes=[])
        if present := [name for name in names if not _is_blank(part, name)]:
            try:
                read = observations_in(part, times.only(rows), present, model.origin, ages, cumulative)
            except InputError as error:
                raise InputError(f"{error} This is in the rows for {_spelt(own)}.") from None
            pieces.append((own, read))
    for name in names:
        if not any((read.table["series"] == name).any() for _, read in pieces):
            raise InputError(f"{table.name} has no usable value of `{name}`. Check its cells.")
    origin = min((read.origin for _, read in pieces if read.origin), default=None)
    whole = pd.concat([_from(origin, read).assign(**own) for own, read in pieces], ignore_index=True)
    kept = [_finest(whole.loc[whole["series"] == name], list(columns), table.name, notes) for name in names]
    return files.Observations(
        pd.concat(kept, ignore_index=True),
        {band: weights for _, read in pieces for band, weights in read.age_weights.items()},
        origin,
        tuple(dict.fromkeys([*notes, *_gathered_notes(pieces)])),
        (source_of(os.fspath(data)),) if isinstance(data, str | os.PathLike) else (),
    )


def _labels(table: Table, column: int, axis: str, known: tuple[str, ...]) -> list[int]:
    """Each row's place in `known`, or -1 for a total or a blank. Case and accents count only if they must."""
    spellings = [(spell, [spell(clean(label)) for label in known]) for spell in (as_text, fold, as_code)]
    cells = table.cells(column)

    def place(cell: Cell) -> int:
        for spell, spelt in spellings:
            if spelt.count(spell(cell)) == 1:
                return spelt.index(spell(cell))
        if is_missing(cell) or is_total(cell) or (axis == AGE and is_unknown_age(cell)):
            return -1
        problem = unknown("label", as_text(cell), known, f"of the axis `{axis}`")
        raise InputError(
            f"{table.where(cells.index(cell), column)}: {problem} To leave rows out, list the others in "
            f"`filter`, as in {table.advise_filter(column, *known[:2])}."
        )

    places = {cell: place(cell) for cell in dict.fromkeys(cells)}
    return [places[cell] for cell in cells]


def _without(table: Table, times: Times, columns: dict[str, Any]) -> tuple[Table, Times]:
    """The table less the columns of labels, which might pass for values or for ages."""
    kept = [column for column in range(len(table.header)) if column not in columns.values()]
    mapped = {ours: it for ours, it in table.options.columns.items() if key(ours) not in map(key, columns)}
    rest = dataclasses.replace(
        table,
        header=[table.header[column] for column in kept],
        frame=table.frame.loc[:, kept].set_axis(range(len(kept)), axis=1),
        options=dataclasses.replace(table.options, columns=mapped),
    )
    return rest, times._replace(column=kept.index(times.column))


def _is_blank(table: Table, name: str) -> bool:
    column = table.find(name)
    return column is not None and all(map(is_missing, table.cells(column)))


def _from(origin: datetime.date | None, read: files.Observations) -> pd.DataFrame:
    """Without a calendar, each label's days count from its own first date."""
    shift = (read.origin - origin).days if read.origin and origin else 0
    return read.table.assign(start=read.table["start"] + shift, end=read.table["end"] + shift)


def _finest(rows: pd.DataFrame, axes: list[str], file: str, notes: list[str]) -> pd.DataFrame:
    """The rows of one series that have the most labels, so that nobody is counted twice."""
    has = (rows[axes] != "").to_numpy()
    kept = (has == has[has.sum(axis=1).argmax()]).all(axis=1)
    if not kept.all():
        notes.append(
            f"{file}: {np.sum(~kept)} observation(s) of `{rows['series'].iloc[0]}` that are totals or lack a "
            f"label of {listing(axes)} were left out, and the others were used."
        )
    rows = rows.loc[kept]
    lengths: Any = (rows["end"] - rows["start"]).groupby([rows[axis] for axis in axes]).median()
    if lengths.max() > 1.5 * lengths.min():
        notes.append(
            f"{file}: a row covers {lengths.min():g} day(s) for {listing(np.ravel(lengths.idxmin()))}, but "
            f"{lengths.max():g} for {listing(np.ravel(lengths.idxmax()))}. If rows are only missing, set "
            "`period_days`."
        )
    return rows


def _gathered_notes(pieces: list[tuple[dict[str, str], files.Observations]]) -> list[str]:
    """Each note once, with the labels that it is about. Of a great many, the first are enough."""
    about: dict[str, list[str]] = {}
    for own, read in pieces:
        for note in read.notes:
            about.setdefault(note, []).append(", ".join(filter(None, own.values())) or "the total")
    notes = [
        note if len(labels) == len(pieces) else f"{note} This is about {listing(labels)}."
        for note, labels in about.items()
    ]
    more = f"There are {len(notes) - 12} more notes on the rows of single labels."
    return notes if len(notes) <= 13 else [*notes[:12], more]


def _spelt(own: dict[str, str]) -> str:
    return " and ".join(f"`{axis}` = `{label or 'total'}`" for axis, label in own.items())
