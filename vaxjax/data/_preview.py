"""What one table holds when read for a purpose, and the options that would mend its refusal."""

import contextlib
import dataclasses
import re
import tomllib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from .._errors import InputError
from .regions.age_tables import VALUE_NAMES, by_age
from .regions.contact_files import Matrix, read_matrices
from .regions.folder_options import TABLES, table_name
from .series.column_names import likelihood
from .series.doses import DOSE_NAMES, dose_counts
from .series.observations import read_series
from .series.restrictions import daily_weights
from .series.times import TIME_COLUMNS, Times, day_zero, read_dated_table
from .tables.ages import AGE_NAMES, Band
from .tables.cells import Cell, as_text, key
from .tables.options import OPTION_NAMES, ReadOptions
from .tables.table import Table, read_table

_MOST_GUESSES = 8


@dataclasses.dataclass(frozen=True)
class Purpose:
    """What a table is read as: one of a region's tables, or else the observed series in `names`.

    **Attributes:**

    - `levels`: Those of the series that are levels on a day, and not counts by period.
    - `ages`: The model's age groups. Without them, the file's own are shown.
    - `people`: The region's people by year of age, for rates.
    - `settings`: The region's settings, for restrictions.
    """

    names: Sequence[str]
    levels: Collection[str] = ()
    ages: Sequence[str] | None = None
    people: Float[np.ndarray, " year"] | None = None
    settings: Sequence[str] = ("all", "home", "school", "work", "other")


@dataclasses.dataclass
class Preview:
    """What was read. `series` has the columns `series`, `band`, `start`, `end` and `value`, on `times`."""

    notes: list[str]
    options: dict[str, Any]
    times: Times | None = None
    series: pd.DataFrame | None = None
    by_age: dict[Band, float] = dataclasses.field(default_factory=dict)
    matrices: dict[str, Matrix] = dataclasses.field(default_factory=dict)


def preview(path: Path, purpose: Purpose, given: dict[str, Any]) -> Preview:
    """Its `options` are those `given`, and those that say what the reader decided by itself."""
    options, name, notes = ReadOptions(**given), purpose.names[0], []
    if name == "contacts":
        setting = table_name(path).partition("contacts_")[2] or "all"
        return Preview(notes, given, matrices=read_matrices(path, setting, options, notes))
    if name in VALUE_NAMES:
        return Preview(notes, given, by_age=dict(zip(*by_age(path, name, options, notes), strict=True)))
    expected = {"doses": DOSE_NAMES, "restrictions": purpose.settings}.get(name, purpose.names)
    table, times = read_dated_table(path, options, expected)
    if name == "doses":
        series = dose_counts(table, times, purpose.people).assign(series=name)
    elif name == "restrictions":
        series = _restrictions(table, times, purpose.settings)
    else:
        table.check_mapped(*purpose.names, "age", *TIME_COLUMNS)
        alone = len(purpose.names) == 1
        series = pd.concat(
            read_series(table, times, name, name not in purpose.levels, purpose.ages, alone, purpose.people)
            for name in purpose.names
        )
    # An option applies to every series, and they may have been decided differently.
    decided = {
        name: value for name, value in table.decided.items() if name == "columns" or not purpose.names[1:]
    }
    columns = decided.get("columns", {}) | options.columns
    return Preview(table.notes, decided | given | ({"columns": columns} if columns else {}), times, series)


def _restrictions(table: Table, times: Times, settings: Sequence[str]) -> pd.DataFrame:
    origin = pd.Timestamp.fromordinal(int(times.day.min())).date() if times.dated else None
    weights = daily_weights(table, times, origin, settings)
    days = day_zero(table, times, origin) + np.arange(weights.first_day, weights.end_day)
    frame = pd.DataFrame(np.asarray(weights.values), days, list(settings)).loc[: times.day.max()]
    changing = frame.loc[:, (frame != 1).any()] if (frame != 1).to_numpy().any() else frame.iloc[:, :1]
    long = changing.melt(var_name="series", ignore_index=False)
    return long.assign(start=long.index, end=long.index, band=None)


def guess_purpose(path: Path, given: dict[str, Any]) -> str:
    """The table that a file's name or columns suggest, or the series that it most likely holds."""
    if mapped := [
        name for name in given.get("columns", {}) if name not in (*TIME_COLUMNS, "age", "contact_age")
    ]:
        return mapped[0]
    if (name := table_name(path).partition("_")[0]) in TABLES:
        return name
    options = ReadOptions(**given)
    try:
        table, _ = read_dated_table(path, options, ("deaths", *DOSE_NAMES))
    except InputError as error:
        words = " ".join([path.name, *columns_of(path, given)]).lower()
        if "has no column `date`" not in str(error) and "no row of column names" not in str(error):
            return "doses" if re.search("dos[ei]|vac|impf", words) and "death" not in words else "deaths"
        for name, pattern in {"contacts": "contact", "ifr": "ifr|fatality", "population": "pop"}.items():
            if re.search(pattern, words):
                return name
        with contextlib.suppress(InputError):
            read_matrices(path, "all", options, [])
            return "contacts"
        return "deaths" if "death" in words else "population"
    for name in ("deaths", "doses"):
        if any(likelihood(column, name)[2] for column in table.header) or re.search(
            name[:-1], path.name.lower()
        ):
            return name
    if re.search("vac|impf", " ".join([path.name, *table.header]).lower()):
        return "doses"
    plain = [
        name for name in ("infections", "cases", "admissions") if any(name in key(c) for c in table.header)
    ]
    return plain[0] if plain else "deaths"


def with_likely_column(path: Path, name: str, given: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The series and options under which a file's most likely column is read, where none has been named."""
    try:
        preview(path, Purpose([name]), given)
    except InputError as error:
        advice = _first_advice(str(error)) or {}
        if f"has no column `{name}`" in str(error) and (column := advice.get("columns", {}).get(name)):
            is_other_series = name == "deaths" and not any(likelihood(column, name)[:3])
            return (column, given) if is_other_series else (name, given | advice)
    return name, given


def columns_of(path: Path, given: dict[str, Any]) -> dict[str, list[Cell]]:
    """Some values of each column, or nothing if the file cannot be read that far."""
    try:
        table = read_table(path, ReadOptions(**given), (*TIME_COLUMNS, *AGE_NAMES))
    except InputError:
        return {}
    return {as_text(name): table.sample(column) for column, name in enumerate(table.header) if name}


def guess_options(path: Path, purpose: Purpose, given: dict[str, Any], error: InputError) -> Preview | None:
    """The table as it reads once each refusal's first advice is taken, if that ever ends."""
    for _ in range(_MOST_GUESSES):
        advice = _first_advice(str(error))
        if not advice or given | advice == given:
            break
        given = given | advice
        try:
            return preview(path, purpose, given)
        except InputError as next_error:
            error = next_error
    return None


def _first_advice(message: str) -> dict[str, Any] | None:
    """Messages give options as TOML between backquotes, so that they can be pasted."""
    for text in re.findall(rf"`((?:{'|'.join(OPTION_NAMES)}) = [^`]+)`", message):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return None if '"..."' in text else tomllib.loads(text)
    return None
