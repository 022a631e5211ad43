"""Age bands: reading their labels, and sharing people out between two sets of them."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from .cells import Cell, as_code, as_text, clean, fold, is_missing, key, listing, quoted
from .dates import parse_date
from .month_names import month_number, translations
from .options import MAX_AGE_GROUPS

AGE_NAMES = ("age", "age_group", "age_band", "ages", "age_range", "age_class", "age_groups")
_OLDEST = 130
# How people spread within a band: evenly up to 70, then thinning out to almost none at 100.
_PROFILE = np.clip((100 - np.arange(_OLDEST)) / 30, 1e-4, 1)
_IDLE_WORDS = re.compile(
    r"^'|(?<![a-z])(aged?s?|years?|yrs?|y|old|of|a|ans|anos|anni|jahren?|jaar|de)(?![a-z])"
)
_UNKNOWN = re.compile(
    r"u|unk(nown)?|ageunk|missing|not(stated|reported)|unbekannt|inconnu|onbekend|nc|desconocido"
)
_FORMS: dict[str, Callable[..., tuple[int, int]]] = {
    r"\[? ?(\d+) ?(?:-|to|_|bis|tot) ?(\d+) ?\]?": lambda low, high: (low, high + 1),
    r"\[(\d+) ?[,;] ?(\d+)\)": lambda low, high: (low, high),
    r"(\d+) ?_?(?:\+|-|plus|(?:and|or|&) (?:over|older|above|more|up)"
    r"|(?:et|ou) (?:plus|\+)|und (?:alter|mehr)|(?:o )?mas)": lambda low: (
        low,
        _OLDEST,
    ),
    r"(?:>=|\u2265|ge|over) ?(\d+)": lambda low: (low, _OLDEST),
    r"\[(\d+) ?[,;] ?inf[)\]]": lambda low: (low, _OLDEST),
    r"> ?(\d+)": lambda low: (low + 1, _OLDEST),
    r"(?:<|lt|under|less than) ?(\d+)": lambda high: (0, high),
    r"(?:<=|\u2264) ?(\d+)": lambda high: (0, high + 1),
    r"(\d+) and under": lambda high: (0, high + 1),
    r"(\d+)(?:\.0+)?": lambda age: (age, age + 1),
}


class Band(NamedTuple):
    """Ages from `low` up to, but not including, `high`."""

    low: int
    high: int

    @property
    def label(self) -> str:
        return f"{self.low}+" if self.is_open else f"{self.low}-{self.high - 1}"

    @property
    def is_open(self) -> bool:
        return self.high == _OLDEST


EVERYONE = Band(0, _OLDEST)


def is_band(cell: Cell) -> bool:
    return bool(written_band(cell) or _bands_behind_date(cell))


def is_unknown_age(cell: Cell) -> bool:
    return is_missing(cell) or bool(_UNKNOWN.fullmatch(key(cell)))


def read_bands(
    cells: Iterable[Cell], where: Callable[[Cell], str], notes: list[str], upper_edges: bool = False
) -> dict[Cell, Band]:
    """The band of each distinct label. Some labels need the others to be understood."""
    written = {cell: written_band(cell) for cell in dict.fromkeys(cells)}
    spoilt = {cell: _bands_behind_any_date(cell) for cell, band in written.items() if band is None}
    for cell, candidates in spoilt.items():
        if not candidates:
            raise InputError(
                f"{where(cell)}: {quoted(cell)} is not an age band. Write it like 0-4, 5-17 or 75+."
            )
    if len(written) > MAX_AGE_GROUPS:
        raise InputError(
            f"{where(next(iter(written)))}: {len(written)} age groups, but the limit is {MAX_AGE_GROUPS}."
        )
    bands = {cell: band for cell, band in written.items() if band}
    if bands and (upper_edges or are_upper_edges(bands)):
        bands = _from_upper_edges(bands)
        examples = ", ".join(f"`{as_text(cell)}` as {band.label}" for cell, band in list(bands.items())[:3])
        notes.append(f"{where(next(iter(bands)))}: ages were read as upper edges: {examples}.")
    else:
        bands = _from_lower_edges(bands, where, notes) or _without_shared_edges(_with_open_end(bands))
    for cell, candidates in spoilt.items():
        bands[cell] = _recover(cell, candidates, list(bands.values()), where)
        notes.append(
            f"{where(cell)}: `{as_text(cell)}` was read as ages {bands[cell].label}, turned into a date."
        )
    return {cell: bands[cell] for cell in written}


def are_upper_edges(cells: Iterable[Cell]) -> bool:
    """Whether these are bare numbers like 9, 19, 29, where bands end rather than start."""
    bands = [written_band(cell) for cell in cells]
    if not all(band and (band.high - band.low == 1 or band.is_open) for band in bands):
        return False
    ages = sorted({band.low for band in bands if band and band.low and not band.is_open})
    if len(ages) > 2 and ages[-1] == ages[-2] + 1:
        return sum(age % 5 == 4 for age in ages[:-1]) >= 0.7 * len(ages[:-1])
    return len(ages) > 2 and sum(age % 5 == 4 for age in ages) >= 0.7 * len(ages)


def finest_partition(bands: Iterable[Band]) -> list[Band] | None:
    """The most bands that cover all the ages of `bands` exactly once, if any do."""
    ordered = sorted(set(bands))
    chains: dict[int, list[Band]] = {ordered[0].low: []}
    for band in ordered:
        if band.low in chains and len(chains[band.low]) >= len(chains.get(band.high, [])):
            chains[band.high] = [*chains[band.low], band]
    return chains.get(max(band.high for band in ordered))


def partition(labels: Sequence[Cell], where: Callable[[Cell], str], notes: list[str]) -> list[Band]:
    """The band of each label, where together they must cover a range of ages exactly once."""
    by_label = read_bands(labels, where, notes)
    for earlier, later in itertools.pairwise(sorted(labels, key=by_label.__getitem__)):
        edge, low = by_label[earlier].high, by_label[later].low
        if low < edge:
            raise InputError(
                f"{where(later)}: ages `{as_text(later)}` overlap `{as_text(earlier)}`. Give each age once."
            )
        if low > edge:
            raise InputError(
                f"{where(later)}: ages {Band(edge, low).label} are missing before `{as_text(later)}`."
            )
    return [by_label[label] for label in labels]


def bands_of(ages: Sequence[str]) -> list[Band]:
    """The bands of a region's or model's own labels."""
    if isinstance(ages, str) or not isinstance(ages, Sequence) or not ages:
        raise InputError(f'`ages` must be a list such as ["0-19", "20-64", "65+"], but is {ages!r}.')
    return partition([clean(age) for age in ages], lambda _: "`ages`", [])


def covers(bands: Sequence[Band]) -> Float[np.ndarray, "band year"]:
    """1 where a band holds a year of age, and 0 elsewhere."""
    years = np.arange(_OLDEST)
    return np.array([(band.low <= years) & (years < band.high) for band in bands], dtype=float)


def people_by_year(bands: Sequence[Band], people: Float[np.ndarray, " band"]) -> Float[np.ndarray, " year"]:
    spread = covers(bands) * _PROFILE
    return people @ (spread / spread.sum(axis=1, keepdims=True))


def shares(
    groups: Sequence[Band], bands: Sequence[Band], people: Float[np.ndarray, " year"] = _PROFILE
) -> Float[np.ndarray, "group band"]:
    """The share of each group's people who are in each band."""
    inside = covers(groups) * people
    both = (inside[:, None, :] * covers(bands)).sum(axis=-1)
    size = inside.sum(axis=-1, keepdims=True)
    return np.divide(both, size, out=np.zeros_like(both), where=size > 0)


def written_band(cell: Cell) -> Band | None:
    text = " ".join(_IDLE_WORDS.sub(" ", as_code(cell).replace(" a ", "-")).strip(" _").split())
    for form, edges in _FORMS.items():
        if match := re.fullmatch(form, text):
            low, high = edges(*map(int, match.groups()))
            return Band(low, min(high, _OLDEST)) if low < min(high, _OLDEST) and high <= 1000 else None
    return None


def _from_lower_edges(
    bands: dict[Cell, Band], where: Callable[[Cell], str], notes: list[str]
) -> dict[Cell, Band] | None:
    """Bare numbers are single years or, if mostly further apart, where bands start. The last is open."""
    lows = sorted({band.low for band in bands.values()})
    if len(lows) < 2 or any(band.high - band.low > 1 and not band.is_open for band in bands.values()):
        return None
    if lows[-1] < 25 and lows == list(range(lows[0], lows[-1] + 1)):
        raise InputError(
            f"{where(next(iter(bands)))}: {listing(bands, 3)} look like numbers of groups, not ages. "
            "Write bands like 0-4, 5-17 or 75+."
        )
    single_years = np.median(np.diff(lows)) == 1
    if lows[0] and not single_years and abs(2 * lows[0] - (lows[1] - lows[0])) <= 1:
        notes.append(
            f"{where(next(iter(bands)))}: {listing(bands, 3)} were read as the youngest age of each band. "
            "If they are its middle, write bands like 0-9."
        )
    highs = dict(zip(lows, [*(np.add(lows[:-1], 1) if single_years else lows[1:]), _OLDEST], strict=True))
    return {
        cell: band if band.is_open else Band(band.low, int(highs[band.low])) for cell, band in bands.items()
    }


def _from_upper_edges(bands: dict[Cell, Band]) -> dict[Cell, Band]:
    """After 79, the code 80 stands for all older ages."""
    highs = sorted({band.high for band in bands.values()})
    read = {high: Band(low, high) for low, high in itertools.pairwise([0, *highs])}
    if len(highs) > 1 and (highs[-1] == highs[-2] + 1 or highs[-1] >= 100):
        read[highs[-1]] = Band(highs[-2], _OLDEST)
    return {cell: read[band.high] for cell, band in bands.items()}


def _with_open_end(bands: dict[Cell, Band]) -> dict[Cell, Band]:
    """After `50-64`, a last `65` has lost its plus sign."""
    ordered = sorted(set(bands.values()), key=lambda band: band.high)
    if len(ordered) < 2 or ordered[-2].high - ordered[-2].low == 1:
        return bands
    bare = Band(ordered[-2].high, ordered[-2].high + 1)
    lost = {cell for cell, band in bands.items() if band == bare == ordered[-1] and "-" not in as_text(cell)}
    return bands | dict.fromkeys(lost, Band(bare.low, _OLDEST))


def _without_shared_edges(bands: dict[Cell, Band]) -> dict[Cell, Band]:
    """In `0-5, 5-10` every upper edge is excluded."""
    ordered = sorted(set(bands.values()))
    if len(ordered) > 1 and all(a.high == b.low + 1 for a, b in itertools.pairwise(ordered)):
        return {cell: band if band.is_open else Band(band.low, band.high - 1) for cell, band in bands.items()}
    return bands


def _bands_behind_date(cell: Cell) -> set[Band]:
    """What may have been typed before a spreadsheet made `11-May`, `Oct-14` or 45057 of it."""
    pairs = set()
    for date in filter(None, (parse_date(cell, order) for order in ("dmy", "mdy"))):
        pairs.add((date.month, date.day))
        if date.day == 1:
            pairs.add((date.month, date.year % 100))
    short = re.fullmatch(r"(\d\d?)[-./ ]+([a-z]+)|([a-z]+)[-./ ]+(\d\d?)", fold(cell))
    if short and (month := month_number(short[2] or short[3])):
        pairs.add((month, int(short[1] or short[4])))
    return {Band(min(pair), max(pair) + 1) for pair in pairs}


def _bands_behind_any_date(cell: Cell) -> set[Band]:
    """As `_bands_behind_date`, for a spreadsheet in any language."""
    return _bands_behind_date(cell) or {
        band for reading in translations([cell]) for band in _bands_behind_date(reading[cell])
    }


def _recover(cell: Cell, candidates: set[Band], others: list[Band], where: Callable[[Cell], str]) -> Band:
    """Of the bands behind a date, the one that fits between the others."""
    touching = {
        band: sum(band.low == other.high or band.high == other.low for other in others)
        for band in candidates
        if band in others or not any(band.low < other.high and other.low < band.high for other in others)
    }
    best = [band for band, count in touching.items() if count == max(touching.values())]
    if len(best) != 1:
        raise InputError(
            f"{where(cell)}: `{as_text(cell)}` looks like an age band that a spreadsheet turned into a date. "
            "Format the column as text and type the band again."
        )
    return best[0]
