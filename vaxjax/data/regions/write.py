"""A region as a folder of tables that a user can edit and load again."""

import csv
import datetime
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..._errors import InputError
from ..._model.region import Periods, Region
from ..series.counts import looks_cumulative
from ..tables.numbers import reads_two_ways
from .folder_options import SETTINGS_FILE, find_files


def write_region(region: Region, folder: str | Path) -> list[Path]:
    """Write the tables that `load_region` reads, with the `calendar` doses, and return their paths.

    A folder that already holds a region's tables is refused.
    """
    folder = Path(folder)
    if folder.is_dir() and (existing := find_files(folder, [])):
        raise InputError(f"{next(iter(existing.values()))} exists already. Choose a new folder.")
    files = _files(region)
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            written.append(folder / name)
            written[-1].write_text(text, "utf-8", newline="\n")
    except OSError as error:
        for path in filter(Path.is_file, written):  # Part of a region would load as a different region.
            path.unlink()
        raise InputError(f"Cannot write the region to {folder}: {error.strerror}.") from None
    return written


def _files(region: Region) -> dict[str, str]:
    ages, origin = region.ages, region.origin
    time = "date" if origin else "day"
    options: dict[str, Any] = {"origin": origin, "days": region.days, "synthetic": region.synthetic}
    files = {
        "population.csv": _csv(["age", "population"], zip(ages, np.asarray(region.population), strict=True)),
        "ifr.csv": _csv(["age", "ifr"], zip(ages, np.asarray(region.ifr), strict=True)),
    }
    for setting, matrix in zip(region.settings, np.asarray(region.contacts), strict=True):
        name = "contacts.csv" if setting == "all" else f"contacts_{setting}.csv"
        files[name] = _csv(["age", *ages], ([age, *row] for age, row in zip(ages, matrix, strict=True)))
    weights, doses = np.asarray(region.weights.values), np.asarray(region.doses["calendar"].values)
    if (weights != 1).any():
        days = enumerate(weights, region.weights.first_day)
        files["restrictions.csv"] = _csv(
            [time, *region.settings], ([_when(origin, day), *row] for day, row in days)
        )
    if doses.any():
        first_day = region.doses["calendar"].first_day
        rows = (
            [_when(origin, first_day + day), ages[age], count] for (day, age), count in np.ndenumerate(doses)
        )
        files["doses.csv"] = _csv([time, "age", "doses"], rows)
        if looks_cumulative(list(doses.T)):
            options["doses"] = {"cumulative": False}
    if region.deaths is not None:
        files["deaths.csv"] = _deaths(region.deaths, origin)
        if looks_cumulative([np.asarray(region.deaths.count)]):
            options["deaths"] = {"cumulative": False}
    remark = (
        "# These numbers are made up. Delete `synthetic` once they are real.\n" if region.synthetic else ""
    )
    files[SETTINGS_FILE] = remark + tomli_w.dumps({name: value for name, value in options.items() if value})
    return files


def _deaths(deaths: Periods, origin: datetime.date | None) -> str:
    start, end, count = np.asarray(deaths.start), np.asarray(deaths.end), np.asarray(deaths.count)
    if len(start) > 1 and (start[1:] == end[:-1]).all() and np.ptp(end - start) == 0:
        rows = ([_when(origin, day), value] for day, value in zip(start, count, strict=True))
        return _csv(["date" if origin else "day", "deaths"], rows)
    # A period's last date is included, and its last day number is not.
    spans = zip(start, end - bool(origin), count, strict=True)
    return _csv(
        ["start", "end", "deaths"], ([_when(origin, a), _when(origin, b), value] for a, b, value in spans)
    )


def _when(origin: datetime.date | None, day: float) -> str | float:
    return (origin + datetime.timedelta(float(day))).isoformat() if origin else day


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    cells = ([cell if isinstance(cell, str) else _number(cell) for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([header, *cells])
    return text.getvalue()


def _number(value: float) -> str:
    """Every digit, in a spelling that cannot be taken for thousands."""
    text = repr(float(value)).removesuffix(".0")
    return text + "0" if reads_two_ways(text) else text
