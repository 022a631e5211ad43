"""What a reader must be told of many rounds, in a few sentences."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from ..._model.model import AbstractModel, region_of, schedules_of
from ...data.tables.cells import listing
from .places import Place
from .rounds import Round

_MOST_NOTES = 10
# For each status: whether it makes the result untrustworthy, and what it means.
_STATUSES = {
    "approximate": (
        False,
        "rest on a normal approximation that its own check does not confirm. Judge them by their scores on "
        "past weeks, or use the method `nuts`",
    ),
    "unconverged": (True, "come from fits that did not converge. Raise `starts`, or narrow the priors"),
    "failed": (True, "are missing, as the model could not be solved. Narrow the priors"),
    "unreadable": (True, "are missing, as their data could not be used"),
    "skipped": (False, "are missing for want of data"),
}


def of_fits(fits: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The problems, and the warnings."""
    problems, warnings = [], []
    for status, (is_grave, meaning) in _STATUSES.items():
        if len(rows := fits.loc[fits["status"] == status]):
            first = rows.iloc[0]
            (problems if is_grave else warnings).append(
                f"{len(rows):,} of {len(fits):,} forecasts {meaning}. The first is for "
                f"`{first['location']}` from {first['reference_date']}, and `fits.csv` lists them. "
                f"{first['reason']}".strip()
            )
    return problems, warnings


def of_data(
    model: AbstractModel, places: Sequence[Place], rounds: Sequence[Round], is_scored: bool
) -> list[str]:
    latest = {each.place: each for each in sorted(rounds, key=lambda each: each.origin)}
    said = {place.label: [*place.observed.notes, *_negatives(place)] for place in places}
    for place, each in latest.items():
        said[place.label] += [note for note in each.setup.notes if not note.startswith("Day 0 is")]
        if (lag := each.origin - place.last_day) > 0:
            said[place.label].append(f"The data end {lag} day(s) before the last origin.")
    notes = _gathered(said)
    if is_scored and (region_of(model) or schedules_of(model)):
        notes.append(
            "The model's schedules, and any recorded contacts and doses, were taken as known in the weeks "
            "forecast. A real forecast could not know them."
        )
    if is_scored:
        notes.append(
            "Past forecasts saw the counts as the file now has them. If they have been revised since, the "
            "scores flatter what could have been done at the time."
        )
    return notes


def _negatives(place: Place) -> Iterable[str]:
    treatment = "left out of the fits" if place.corrections == "drop" else "taken from the periods before"
    for name in dict.fromkeys(it.series for it in place.tracks if (it.value < 0).any()):
        yield f"Negative counts of `{name}` were {treatment}."


def _gathered(said: dict[str, list[str]]) -> list[str]:
    """Notes that differ only in their numbers are given once, with the places that they are about."""
    kinds: dict[str, dict[str, str]] = {}
    for label, notes in said.items():
        for note in notes:
            kinds.setdefault(re.sub(r"\d+", "", note), {}).setdefault(label, note)
    found = []
    for own in kinds.values():
        (first, note), *others = own.items()
        if len(own) == len(said) and len(set(own.values())) == 1:
            found.append(note)
        else:
            more = f" The like goes for {listing(label for label, _ in others)}." if others else ""
            found.append(f"`{first}`: {note}{more}")
    more = [f"There are {len(found) - _MOST_NOTES} more notes on single places."] * (len(found) > _MOST_NOTES)
    return [*found[:_MOST_NOTES], *more]
