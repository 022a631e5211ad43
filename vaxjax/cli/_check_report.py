"""What `vaxjax check` prints for a file, a region's folder and a scenario. Each says whether all was read."""

import dataclasses
import json
import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer

from .._errors import InputError, unknown
from .._model.model import AbstractModel, region_of
from .._model.region import Region
from ..data import Observations, ReadOptions, load_region
from ..data._preview import (
    Preview,
    Purpose,
    columns_of,
    guess_options,
    guess_purpose,
    preview,
    with_likely_column,
)
from ..data.regions.folder_options import SETTINGS_FILE, TABLE_SUFFIX, TABLES, find_files, region_options
from ..data.series.times import Times
from ..data.tables.ages import EVERYONE, bands_of, people_by_year
from ..data.tables.cells import listing, setting
from ..data.tables.options import OPTION_NAMES, changed_options
from ..scenario._document import parse_change, with_key
from ._text_plot import bars, heat_map, number, over_time

_MOST_COLUMNS = 30


def check_source(source: str, purpose: str | None, changes: Sequence[str]) -> bool:
    path, changed = Path(source).expanduser(), dict(map(parse_change, changes))
    is_table = TABLE_SUFFIX.search(source.lower()) or (
        _is_file(path) and path.suffix.lower() not in (".toml", ".py")
    )
    given: dict[str, Any] = {}
    for name, value in changed.items():
        given = with_key(given, name, value)
    if is_table:
        for name in given:
            if name not in OPTION_NAMES:
                raise unknown("read option", name, OPTION_NAMES, "to set")
        name, given = (
            (purpose, given) if purpose else with_likely_column(path, guess_purpose(path, given), given)
        )
        how = "" if purpose else " (to read it as something else, use `--as`)"
        place = f"`[{name}]` in region.toml" if name in TABLES else "`[fit.read]` in a scenario"
        other = {
            "deaths": ", or under `[fit.read]` in a scenario",
            "doses": ", or beside `file` in the parameter `doses`",
        }
        return _check_file(path, Purpose([name]), given, place + other.get(name, ""), how)[0]
    if purpose:
        raise InputError("`--as` is for a data file. A scenario or a region says what its files hold.")
    folder = path.parent if path.name.lower() == SETTINGS_FILE else path
    if os.path.isdir(folder) and not (folder / "scenario.toml").exists():  # noqa: PTH112
        return _check_folder(folder, given)
    return _check_scenario(source, changed)


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - `Path.is_file` raises on names that are too long.


def _say(*lines: str, indent: int = 2) -> None:
    for line in lines:
        typer.echo(f"{'':{indent}}{line}")


def _say_notes(notes: Iterable[str]) -> None:
    _say(*(f"Note: {note}" for note in dict.fromkeys(notes)))


def _check_file(
    path: Path, purpose: Purpose, given: dict[str, Any], place: str, how: str = ""
) -> tuple[bool, list[str]]:
    """Whether it was read, and the notes that were shown."""
    if not _is_file(path):
        raise InputError(f"There is no file {path}. Check its name and folder.")
    typer.echo(f"{path.name}, read as {' and '.join(purpose.names)}{how}")
    try:
        found, accepted = preview(path, purpose, given), True
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        found, accepted = guess_options(path, purpose, given, error), False
        if columns := list(columns_of(path, given).items()):
            _say("Its columns hold:")
            _say(
                *(f"{name}: {listing(cells, 5) or 'nothing'}" for name, cells in columns[:_MOST_COLUMNS]),
                indent=4,
            )
            _say(*[f"and {len(columns) - _MOST_COLUMNS} more"] * (len(columns) > _MOST_COLUMNS), indent=4)
        if found is None:
            return False, []
        _say("It was refused. With the guessed options at the end, it reads as follows. Check each guess.")
    _describe(found, purpose.names[0])
    _say_notes(found.notes)
    if found.options:
        _say(f"Read options, to paste under {place}:")
        _say(*(setting(name, value) for name, value in found.options.items()), indent=4)
    else:
        _say("It needs no read options.")
    typer.echo()
    return accepted, found.notes


def _describe(found: Preview, name: str) -> None:
    if found.series is not None and found.times is not None:
        for series, rows in found.series.groupby("series", sort=False):
            _describe_series(str(series), rows, found.times)
    if found.by_age:
        total = f", {number(sum(found.by_age.values()))} people" if name == "population" else ""
        _say(f"{len(found.by_age)} age bands{total}")
        _say(*bars({band.label: value for band, value in found.by_age.items()}), indent=4)
    for place, (_, values, bands) in found.matrices.items():
        labels = [band.label for band in bands] if bands else [str(row + 1) for row in range(len(values))]
        _say(f"{place}: {len(values)} x {len(values)}. A row is one person's daily contacts, then their sum.")
        _say(*heat_map(values, labels), indent=4)


def _describe_series(name: str, rows: pd.DataFrame, times: Times) -> None:
    start, end, value = np.asarray(rows.groupby(["start", "end"], as_index=False)["value"].sum(), float).T
    lengths = end - start
    if lengths.any():
        first, last = times.describe(start[0]), times.describe(end.max() - times.dated)
        sizes = sorted(Counter(lengths))
        length = f"{sizes[0]:g}" if len(sizes) == 1 else f"{sizes[0]:g} to {sizes[-1]:g}"
        _say(
            f"{name}: {len(value)} period(s) of {length} day(s), from {first} to {last}",
            f"Total {number(value.sum())}. "
            f"Largest {number(value.max())}, from {times.describe(start[value.argmax()])}.",
        )
    else:
        first, last = times.describe(start[0]), times.describe(start[-1])
        _say(
            f"{name}: {len(value)} level(s) from {first} to {last}, "
            f"between {number(value.min())} and {number(value.max())}"
        )
        end = start + min(np.diff(start), default=1)
    shown = [number(item) for item in value]
    _say(f"Values: {'; '.join(shown if len(shown) <= 10 else [*shown[:5], '...', *shown[-5:]])}")
    if np.ptp(lengths):
        _say("The plot is per day, because the periods differ.")
    _say(*over_time(start, end, value / lengths if np.ptp(lengths) else value, first, last), indent=4)
    if bands := sorted(set(rows["band"]) - {None, EVERYONE}):
        by_band = rows.groupby("band")["value"].agg("sum" if lengths.any() else "mean").to_dict()
        _say(f"Ages, with their {'totals' if lengths.any() else 'means'}:")
        _say(*bars({band.label: by_band[band] for band in bands}), indent=4)


def _check_folder(folder: Path, keywords: dict[str, Any]) -> bool:
    files = find_files(folder, [])
    tables = region_options(files.pop(SETTINGS_FILE, None), keywords).tables
    try:
        region, refusal = load_region(folder, **keywords), None
    except InputError as error:
        region, refusal = None, error
    known = Purpose(()) if region is None else Purpose((), people=_people(region), settings=region.settings)
    accepted, shown = True, []
    for name in TABLES:
        for path in (path for stem, path in files.items() if stem.partition("_")[0] == name):
            purpose = dataclasses.replace(known, names=[name])
            read, notes = _check_file(
                path, purpose, changed_options(tables[name]), f"`[{name}]` in region.toml"
            )
            accepted, shown = accepted and read, [*shown, *notes]
    if refusal and accepted:
        raise refusal
    if region is not None:
        _describe_region(region, shown)
    return accepted


def _people(region: Region) -> np.ndarray:
    return people_by_year(bands_of(region.ages), np.asarray(region.population))


def _describe_region(region: Region, shown: Sequence[str] = ()) -> None:
    typer.echo(f"The region {region.name}{', whose numbers are made up' if region.synthetic else ''}")
    doses = np.asarray(region.doses["calendar"].values).sum()
    _say(
        f"{number(np.sum(region.population))} people, of ages {', '.join(region.ages)}",
        f"Contacts in the settings {', '.join(region.settings)}. {number(doses)} first doses.",
        *[f"Day 0 is {region.origin}."] * (region.origin is not None),
        *[f"Its records cover {region.days} days."] * (region.days is not None),
    )
    _say_notes(note for note in region.notes if note not in shown)
    typer.echo()


def _check_scenario(source: str, changes: dict[str, Any]) -> bool:
    from .._calibration.observation.by_label import age_bands, label_axes
    from .._calibration.observation.observed import OPTIONAL, read_observed, within_run
    from .._model.structure import structure
    from ..models._dose_table import DoseTable
    from ..scenario import load_scenario

    scenario = load_scenario(source, changes)
    model, fit, accepted = scenario.model, scenario.table("fit"), True
    region = region_of(model)
    if region is not None and Path(region.name).is_absolute():
        accepted = _check_folder(Path(region.name), {})
    elif region is not None:
        _describe_region(region)
    for name, table in vars(model).items():
        if isinstance(table, DoseTable) and table.sources and region is not None:
            purpose, place = (
                Purpose(["doses"], people=_people(region)),
                f"`[parameters.{name}]`, beside `file`",
            )
            accepted &= _check_file(Path(table.sources[0].path), purpose, json.loads(table.options), place)[0]
    shown, names = [], tuple(dict.fromkeys([fit.observe] if isinstance(fit.observe, str) else fit.observe))

    def fitted(data: Any) -> Observations:
        return within_run(model, read_observed(model, data, names, fit.read), names, scenario.settings.days)

    if fit.by is not None:
        return _check_each_series(model, fit, names, fitted) and accepted
    observed = None
    if fit.data is not None and (axes := label_axes(model)):
        observed = fitted(fit.data)
        for axis in (axis for axis in axes if axis in observed.table and any(observed.table[axis])):
            labels = list(dict.fromkeys(filter(None, observed.table[axis])))
            typer.echo(f"{fit.data.name} has {len(labels)} of the {len(axes[axis])} labels of `{axis}`")
            _say(listing(labels, 12))
    elif fit.data is not None:
        needed = tuple(name for name in names if not name.endswith(OPTIONAL))
        purpose = Purpose(needed, set(needed) - set(structure(model).cumulative), age_bands(model))
        read, shown = _check_file(
            fit.data, purpose, changed_options(fit.read or ReadOptions()), "`[fit.read]`"
        )
        if not read:
            return False
    if fit.data is None and (region is None or region.deaths is None):
        typer.echo(f"{scenario.label} has no data to fit. Name a file with `--set fit.data=FILE`.")
        return accepted
    observed = observed or fitted(fit.data)
    typer.echo(f"A fit of {scenario.label} would use {len(observed.table)} observation(s)")
    zero = observed.origin.toordinal() if observed.origin else 0
    for name, rows in observed.table.groupby("series", sort=False):
        if fit.data is None:
            dated = rows.assign(start=rows["start"] + zero, end=rows["end"] + zero, band=None)
            _describe_series(str(name), dated, Times(0, bool(zero), dated["start"].to_numpy()))
        else:
            _say(f"{name}: from day {rows['start'].min():g} to day {rows['end'].max():g}")
    _say_notes(note for note in observed.notes if note not in shown)
    return accepted


def _check_each_series(
    model: AbstractModel, fit: Any, names: Sequence[str], fitted: Callable[[Any], Observations]
) -> bool:
    from .._calibration.many.series import split
    from .._calibration.observation.observed import series_named

    found, notes = split(model, fit.data, fit.by, series_named(names), fit.read)
    typer.echo(f"{fit.data.name} has {len(found)} label(s) in `{fit.by}`")
    accepted = True
    for series in found:
        try:
            series.sized(model)
            observed = fitted(series.data())
        except InputError as error:
            _say(f"{series.label} is refused. {error}")
            accepted = False
            continue
        notes += observed.notes
        for name, rows in observed.table.groupby("series", sort=False):
            total = number(rows["value"].to_numpy().sum())
            _say(f"{series.label}, {name}: {len(rows)} observation(s), which add up to {total}")
    _say_notes(notes)
    return accepted
