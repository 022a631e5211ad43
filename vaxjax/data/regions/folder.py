"""A region from a user's folder of tables."""

import datetime
import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from ..._model.region import Periods, Region
from ..series.column_names import per_people
from ..series.doses import DOSE_NAMES, daily_doses, dose_counts
from ..series.observations import first_date, read_series
from ..series.records import finest_bands, read_records
from ..series.restrictions import daily_weights
from ..series.times import TIME_COLUMNS, day_zero, read_dated_table
from ..tables.ages import AGE_NAMES, EVERYONE, Band, bands_of, covers, people_by_year, shares
from ..tables.cells import is_per_cent, key
from ..tables.options import ReadOptions
from ..tables.table import Table, read_table
from ..tables.text import source_of
from .assemble import AGES, IFR, SCHEDULES, SETTINGS, assemble
from .contact_files import Matrix, read_matrices
from .folder_options import SETTINGS_FILE, RegionOptions, find_files, region_options
from .rebinning import balanced, chosen_groups, looks_transposed, rebin_contacts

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


def folder_region(folder: Path, keywords: Mapping[str, Any]) -> Region:
    notes: list[str] = []
    files = find_files(folder, notes)
    options = region_options(files.get(SETTINGS_FILE), keywords)
    if "population" not in files:
        raise InputError(f"{folder} has no population.csv (age, population). {' '.join(notes)}".strip())
    bands, counts = by_age(files["population"], "population", options.tables["population"], notes)
    people = people_by_year(bands, counts)
    groups = chosen_groups(bands, options.ages)
    population = counts @ shares(bands, groups, people)
    matrices = _matrices(folder, files, options.tables["contacts"], notes)
    contacts = np.stack(
        [_contacts(matrix, bands, groups, people, options, notes) for matrix in matrices.values()]
    )
    if not contacts.any():
        raise InputError(f"Every contact in {folder} is 0, so nothing could spread.")
    return assemble(
        str(folder),
        ages=[group.label for group in groups],
        settings=list(matrices),
        population=population,
        contacts=balanced(contacts, population) if options.balance else contacts,
        ifr=_ifr(files.get("ifr"), groups, people, options.tables["ifr"], notes),
        **_dated_tables(files, list(matrices), groups, people, options, notes),
        synthetic=options.synthetic,
        notes=list(dict.fromkeys(notes)),
        sources=[source_of(path) for path in files.values()],
    )


def by_age(path: Path, name: str, options: ReadOptions, notes: list[str]) -> tuple[list[Band], np.ndarray]:
    """A table of one value for each age band, youngest first."""
    counted = name == "population"
    if not counted and options.repeats == "sum":
        raise InputError(f"{path.name} holds ratios, which cannot be added up. Choose rows with `filter`.")
    table = read_table(path, options, (*AGE_NAMES, *VALUE_NAMES[name]))
    table.check_mapped("age", name)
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
        valid, need = values >= 1, "a number of people, at least 1. Merge an empty group, or set `scale`."
    else:
        if (
            per_people(found.title) == 100
            and options.scale == 1
            and not any(map(is_per_cent, table.sample(records["column"].iloc[0])))
        ):
            table.note(f"`{found.title}` was read as per cent. To use another factor, set `scale`.")
            values = values / 100
        valid = (values >= 0) & (values <= 1)
        need = "a fraction from 0 to 1. For per cent, set `scale = 0.01`."
    if not valid.all():
        wrong = records.iloc[valid.argmin()]
        raise table.fault(wrong["row"], wrong["column"], f"is not {need}")
    notes.extend(table.notes)
    return bands, values


def _people_per_unit(table: Table, title: str, values: Float[np.ndarray, " band"]) -> float:
    """The UN publishes thousands, to three decimals."""
    if table.options.scale != 1:
        return 1
    rounded = (values % 1 > 0).any() and np.allclose(values, values.round(3), rtol=0, atol=1e-7)
    if re.search(r"thousand|\b(1[ ,]?|')?000s?\b", title.lower()) or (rounded and key(title) == "poptotal"):
        table.note(f"`{title}` was read as thousands of people. To use another factor, set `scale`.")
        return 1000
    if rounded:
        table.note("the numbers of people are not whole. If they are thousands, set `scale = 1000`.")
    return 1


def _matrices(
    folder: Path, files: Mapping[str, Path], options: ReadOptions, notes: list[str]
) -> dict[str, Matrix]:
    paths = {
        name.partition("_")[2] or "all": path for name, path in files.items() if name.startswith("contacts")
    }
    if not paths:
        raise InputError(f"{folder} has no contacts.csv or contacts_<setting>.csv. {' '.join(notes)}".strip())
    if "all" in paths and sum(name.startswith("contacts") for name in files) > 1:
        raise InputError(
            f"{folder} has {paths['all'].name} and other matrices, which would count twice. Remove one."
        )
    matrices = {}
    for setting, path in paths.items():
        matrices |= read_matrices(path, setting, options, notes)
    order = [
        *(setting for setting in SETTINGS if setting in matrices),
        *sorted(matrices.keys() - {*SETTINGS}),
    ]
    return {setting: matrices[setting] for setting in order}


def _contacts(
    matrix: Matrix,
    population_bands: list[Band],
    groups: list[Band],
    people: Float[np.ndarray, " year"],
    options: RegionOptions,
    notes: list[str],
) -> Float[np.ndarray, "age age"]:
    name, values, bands = matrix
    if bands is None:
        fitting = [known for known in (population_bands, groups, bands_of(AGES)) if len(known) == len(values)]
        if not fitting:
            raise InputError(
                f"{name} has {len(values)} rows, but the population has {len(population_bands)} groups. "
                "Label its rows and columns with their ages."
            )
        bands = fitting[0]
        if bands != population_bands:
            notes.append(f"{name} has no ages. They were taken to be {', '.join(b.label for b in bands)}.")
    bands = _covering(name, bands, groups, notes)
    values = values.T if options.transpose else values
    if looks_transposed(values, covers(bands) @ people):
        notes.append(
            f"{name} may be transposed: its transpose is much nearer to reciprocal. "
            "Row i, column j must be the contacts of a person in i with people in j. "
            f"Set `transpose = {str(not options.transpose).lower()}` to turn it, "
            "or `balance = true` to even it out."
        )
    return rebin_contacts(values, bands, groups, people)


def _ifr(
    path: Path | None,
    groups: list[Band],
    people: Float[np.ndarray, " year"],
    options: ReadOptions,
    notes: list[str],
) -> Float[np.ndarray, " age"]:
    if path is None:
        notes.append("There is no ifr.csv, so fatality ratios are those of COVID-19 in Verity et al. (2020).")
        return shares(groups, bands_of(AGES), people) @ IFR
    bands, ratios = by_age(path, "ifr", options, notes)
    if ratios.max() > 0.3:
        notes.append(
            f"{path.name}: up to {ratios.max():.0%} of infections kill. For per cent, set `scale = 0.01`."
        )
    return shares(groups, _covering(path.name, bands, groups, notes), people) @ ratios


def _covering(name: str, bands: list[Band], groups: list[Band], notes: list[str]) -> list[Band]:
    """`bands`, checked to hold every group. A last band such as 75-79 stands for all older ages."""
    if bands[0].low > groups[0].low or bands[-1].high <= min(groups[-1].low, 69):
        held = Band(bands[0].low, bands[-1].high).label
        raise InputError(f"{name} covers ages {held} only. Add the other ages of the population.")
    if bands[-1].high < groups[-1].high:
        notes.append(f"{name}: ages {bands[-1].label} were taken to stand for all older ages too.")
        bands = [*bands[:-1], Band(bands[-1].low, EVERYONE.high)]
    if bands != groups:
        notes.append(f"{name} was rebinned from its {len(bands)} age bands to the region's {len(groups)}.")
    return bands


def _dated_tables(
    files: Mapping[str, Path],
    settings: list[str],
    groups: list[Band],
    people: Float[np.ndarray, " year"],
    options: RegionOptions,
    notes: list[str],
) -> dict[str, Any]:
    """Deaths, doses and restrictions on one time axis, as keywords of `assemble`."""
    expected = {"deaths": ("deaths",), "doses": DOSE_NAMES, "restrictions": settings}
    tables, times = {}, {}
    for name in filter(files.__contains__, expected):
        tables[name], times[name] = read_dated_table(files[name], options.tables[name], expected[name])
    spans = {}
    if "deaths" in tables:
        tables["deaths"].check_mapped("deaths", "age", *TIME_COLUMNS)
        spans["deaths"] = read_series(tables["deaths"], times["deaths"], "deaths", True, None, True, people)
    if "doses" in tables:
        spans["doses"] = dose_counts(tables["doses"], times["doses"], people)
    firsts = {name: first_date(tables[name], times[name], spans.get(name)) for name in tables}
    origin: datetime.date | None = (
        options.origin or firsts.get("deaths") or min(filter(None, firsts.values()), default=None)
    )
    found: dict[str, Any] = {}
    ends = []
    if "restrictions" in tables:
        found["weights"] = daily_weights(tables["restrictions"], times["restrictions"], origin, settings)
        ends.append(found["weights"].end_day)
    if "doses" in tables:
        doses = daily_doses(tables["doses"], times["doses"], spans["doses"], origin, groups, people)
        found["doses"] = dict.fromkeys(SCHEDULES, doses)
        ends.append(doses.end_day)
    if "deaths" in tables:
        start, end, count = spans["deaths"][["start", "end", "value"]].to_numpy(float).T
        zero = day_zero(tables["deaths"], times["deaths"], origin)
        found["deaths"] = Periods(start - zero, end - zero, count)
        ends = [int(np.ceil(end.max())) - zero]
    notes.extend(note for table in tables.values() for note in table.notes)
    covered = max(ends, default=0)
    return {**found, "origin": origin, "days": options.days or (covered if covered > 0 else None)}
