"""A region from a user's folder of tables."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from ..._model.region import Periods, Region
from ..series.doses import DOSE_NAMES, daily_doses, dose_counts
from ..series.observations import first_date, read_series
from ..series.restrictions import daily_weights
from ..series.times import TIME_COLUMNS, day_zero, read_dated_table
from ..tables.ages import EVERYONE, Band, bands_of, covers, people_by_year, shares
from ..tables.options import ReadOptions
from ..tables.text import source_of
from .age_tables import by_age
from .assemble import AGES, IFR, SCHEDULES, SETTINGS, assemble
from .contact_files import Matrix, read_matrices
from .folder_options import SETTINGS_FILE, RegionOptions, find_files, region_options
from .rebinning import balanced, chosen_groups, looks_transposed, rebin_contacts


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
