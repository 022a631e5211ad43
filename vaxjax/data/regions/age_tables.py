"""A population or fatality ratios: one value for each age band."""

import dataclasses
import itertools
import re
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from ..series.column_names import per_people
from ..series.records import finest_bands, read_records
from ..tables.ages import AGE_NAMES, Band
from ..tables.cells import is_per_cent, key
from ..tables.options import ReadOptions
from ..tables.table import Table, read_table

VALUE_NAMES = {
    "population": (
        "population",
        "pop",
        "people",
        "persons",
        "total",
        "count",
        "pop_total",
        "value",
        "obs_value",
    ),
    "ifr": ("ifr", "ifr (%)", "ifr_percent", "infection_fatality_ratio", "infection_fatality_rate"),
}
_SEXES = (("male", "males", "m", "men", "pop_male"), ("female", "females", "f", "women", "pop_female"))
_THOUSANDS = re.compile(r"\(thousands?\)|in thousands|\((in )?(1[ ,]?|')?000s?\)", re.IGNORECASE)


def by_age(path: Path, name: str, options: ReadOptions, notes: list[str]) -> tuple[list[Band], np.ndarray]:
    """A table of one value for each age band, youngest first."""
    counted = name == "population"
    if not counted and options.repeats == "sum":
        raise InputError(f"{path.name} holds ratios, which cannot be added up. Choose rows with `filter`.")
    table = read_table(path, options, (*AGE_NAMES, *VALUE_NAMES[name]))
    table.check_mapped("age", name)
    table = _sexes_as_rows(table) if counted else table
    found = read_records(table, None, VALUE_NAMES[name], counts=counted)
    records = finest_bands(table, found.frame).sort_values("band")
    bands, values = list(records["band"]), records["value"].to_numpy()
    for row, (earlier, later) in zip(records["row"].iloc[1:], itertools.pairwise(bands), strict=True):
        if later.low != earlier.high:
            missing = f"ages {Band(earlier.high, later.low).label} are missing before"
            problem = missing if later.low > earlier.high else f"ages {earlier.label} overlap"
            raise InputError(f"{table.where(row)}: {problem} {later.label}.")
    if counted:
        values = values * _people_per_unit(table, found.title, values)
        while len(values) > 1 and 0 <= values[-1] < 1 and values[0] >= 1 and bands[-1].low >= 90:
            table.note(f"ages {bands[-1].label} have nobody, and were joined to the band before.")
            bands, values = (
                [*bands[:-2], Band(bands[-2].low, bands[-1].high)],
                np.r_[values[:-2], values[-2:].sum()],
            )
        valid, need = values >= 1, "a number of people, at least 1. Merge an empty group, or set `scale`."
    else:
        if (
            per_people(found.title) == 100
            and options.scale == 1
            and not any(map(is_per_cent, table.sample(records["column"].iloc[0])))
        ):
            if path.suffix.lower() in (".xls", ".xlsb") and values.max() <= 1:
                raise InputError(
                    f"{path.name} may hold per cents or fractions shown as such. Save it as xlsx."
                )
            table.note(f"`{found.title}` was read as per cent. To use another factor, set `scale`.")
            values = values / 100
        valid = (values >= 0) & (values <= 1)
        need = "a fraction from 0 to 1. For per cent, set `scale = 0.01`."
    if not valid.all():
        wrong = records.iloc[valid.argmin()]
        raise table.fault(wrong["row"], wrong["column"], f"is not {need}")
    notes.extend(table.notes)
    return bands, values


def _sexes_as_rows(table: Table) -> Table:
    """A population that has a column for each sex and none for both is their sum."""
    sexes = [table.find(*names) for names in _SEXES]
    columns = [column for column in sexes if column is not None]
    if (
        len(columns) < 2
        or table.find(*VALUE_NAMES["population"]) is not None
        or table.options.repeats == "last"
    ):
        return table
    if table.options.repeats == "refuse":  # Only the sexes may be added up unasked.
        one_sex = {**table.options.columns, "population": table.header[columns[0]]}
        alone = dataclasses.replace(table.options, columns=one_sex)
        read_records(dataclasses.replace(table, options=alone, notes=[]), None, ["population"])
    stacked = table.stack(columns, [table.header[column] for column in columns], "sex")
    return dataclasses.replace(stacked, options=dataclasses.replace(table.options, repeats="sum"))


def _people_per_unit(table: Table, title: str, values: Float[np.ndarray, " band"]) -> float:
    """The UN publishes thousands, to three decimals."""
    if table.options.scale != 1:
        return 1
    rounded = (values % 1 > 0).any() and np.allclose(values, values.round(3), rtol=0, atol=1e-7)
    said = _THOUSANDS.search(f"{table.caption} {title}") or "thousand" in key(title)
    if said or (rounded and key(title) == "poptotal"):
        table.note("the numbers were read as thousands of people. To use another factor, set `scale`.")
        return 1000
    if rounded:
        table.note("the numbers of people are not whole. If they are thousands, set `scale = 1000`.")
    return 1
