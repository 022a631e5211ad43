"""A long table, read once and split by the labels in one column."""

import dataclasses
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import data as files
from ..._errors import InputError
from ..._model.model import AbstractModel, model_name
from ..._model.parameter import specs
from ..._model.structure import structure
from ...data.series.times import DatedTable, read_dated_table, read_times
from ...data.tables.cells import as_text, fold, is_missing, key
from ...data.tables.table import Table, read_table

POPULATION = "population"
# Yearly estimates of a population differ by less than this factor.
_STEADY = 1.1


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """The rows with one `label`. Its methods raise for a fault in those rows alone."""

    label: str
    rows: Table
    times: Any
    by: int
    population: int | None

    def data(self) -> DatedTable:
        """What a fit takes as its `data`. The label and the population might pass for values, so they go."""
        table = self.rows
        gone = {self.by, self.population}
        header = ["" if column in gone else name for column, name in enumerate(table.header)]
        frame = table.frame.copy()
        frame[[column for column in gone if column is not None]] = ""
        mapped = {
            ours: theirs for ours, theirs in table.options.columns.items() if table.find(ours) not in gone
        }
        options = dataclasses.replace(table.options, columns=mapped)
        table = dataclasses.replace(table, header=header, frame=frame, options=options)
        return DatedTable(table, self.times or read_times(table))

    def sized(self, model: AbstractModel) -> AbstractModel:
        """`model` with the population that the rows give, if they give one."""
        if self.population is None:
            return model
        sizes = self.rows.numbers([self.population], counts=True)[:, 0]
        known = sizes[~np.isnan(sizes)]
        where = self.rows.where(0, self.population)
        if not len(known) or not 0 < known.min() <= known.max() < np.inf:
            raise InputError(f"{where}: `{self.label}` needs a population above 0. Fill it in.")
        if known.max() > _STEADY * known.min():
            raise InputError(
                f"{where}: the population of `{self.label}` runs from {known.min():,.0f} to "
                f"{known.max():,.0f}. Give its whole size on each row, or on one."
            )
        return model.replace(**{POPULATION: float(np.median(known))})

    def seed(self, seed: int) -> int:
        """Its own random numbers, whatever other series there are."""
        return zlib.crc32(self.label.encode(), seed)


def split(
    model: AbstractModel, data: Any, by: Any, observe: Sequence[str], read: Any
) -> tuple[list[Series], list[str]]:
    """Each label's series, in the table's order, and what the user should know."""
    if not isinstance(by, str) or not by.strip():
        raise InputError(f"`by` must be the name of one column, such as `location`, but is {by!r}.")
    if data is None:
        raise InputError(f"`by` needs a table with a column `{by}`. Give it as `data` (`--data`).")
    if key(by) in map(key, structure(model).axes):
        raise InputError(
            f"`{by}` is an axis of `{model_name(type(model))}`, so one fit covers all its labels. "
            "Remove `by`."
        )
    options = read if isinstance(read, files.ReadOptions) else files.ReadOptions(**(read or {}))
    try:
        table, times = read_dated_table(data, options, (*observe, by))
    except InputError:
        # A bad date must stop only its own series.
        table, times = read_table(data, options, (*observe, by)), None
    column, notes, table.notes = table.require(by), table.notes, []
    if times is not None and column == times.column:
        raise InputError(f"{table.name}: `{by}` holds the times. Give `by` a column of labels.")
    labels = np.array([_label(cell) for cell in table.cells(column)], dtype=object)
    if not any(labels):
        raise InputError(f"{table.name}: the column `{by}` is empty. Give each row its label.")
    if len(blank := np.flatnonzero(labels == "")):
        notes.append(f"{table.where(blank[0], column)}: {len(blank)} row(s) have no label and were left out.")
    distinct, spellings = [label for label in dict.fromkeys(labels) if label], {}
    for label in distinct:
        if (first := spellings.setdefault(fold(label), label)) != label:
            notes.append(f"{table.name}: `{first}` and `{label}` were taken to be different series.")
    population = population_column(model, table, column, notes)
    return [
        Series(label, table.only(labels == label), times and times.only(labels == label), column, population)
        for label in distinct
    ], notes


def _label(cell: Any) -> str:
    # NA is Namibia.
    return "" if is_missing(cell) and cell != "NA" else as_text(cell)


def population_column(model: AbstractModel, table: Table, by: int, notes: list[str]) -> int | None:
    column, spec = table.find(POPULATION), specs(type(model)).get(POPULATION)
    if column is None or column == by:
        return None
    if spec is None or spec.kind != "number" or spec.by or spec.by_age:
        notes.append(
            f"{table.name}: the column `{table.header[column]}` was not used, since "
            f"`{model_name(type(model))}` has no parameter `population` that is one number."
        )
        return None
    return column
