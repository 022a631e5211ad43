"""Month names in other languages, put into English."""

import functools
import re
from collections.abc import Iterable

from .cells import Cell, fold

ENGLISH = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
# Those that write months as words. Loading every language that babel has would take seconds.
_LANGUAGES = (
    "af ar bg bs ca cs cy da de de_AT el es es_PE et eu fi fr ga gl he hr hu id is it lt lv mk ms mt nb nl "
    "pl pt ro ru sk sl sq sr sr_Latn sv sw tr uk"
)
_SPREADSHEET_SPELLINGS = {"de": {"mrz": 3, "maerz": 3}}
_WORD = re.compile(r"[^\W\d_]+")


def month_number(word: str) -> int | None:
    return next((i for i, name in enumerate(ENGLISH, 1) if len(word) >= 3 and name.startswith(word)), None)


def translations(cells: Iterable[Cell]) -> list[dict[Cell, str]]:
    """The different readings of all `cells` in one language: `listopad` is October or November."""
    texts = {cell: fold(cell) for cell in cells}
    readings = []
    for language in _LANGUAGES.split():
        reading = {}
        for cell, text in texts.items():
            if (english := _translated(text, language)) is None:
                break
            reading[cell] = english
        else:
            if reading not in readings:
                readings.append(reading)
    return readings


def _translated(text: str, language: str) -> str | None:
    """The numbers and the month. Weekdays and words such as `de` are dropped."""
    months, weekdays = _names(language)
    text = re.sub(r"[t ,]+\d{1,2}:\d\d.*$", "", text)
    words = _WORD.findall(text)
    # A weekday comes first, and `mar` may be either.
    for word in reversed(words):
        meant = {months[word]} if word in months else {n for m, n in months.items() if m.startswith(word)}
        if len(word) >= 3 and len(meant) == 1:
            if any(len(other) > 3 and other != word and other not in weekdays for other in words):
                return None
            before, _, after = text.rpartition(word)
            numbers = [re.findall(r"\d+", part) for part in (before, after)]
            return " ".join([*numbers[0], ENGLISH[meant.pop() - 1], *numbers[1]])
    return None


@functools.cache
def _names(language: str) -> tuple[dict[str, int], set[str]]:
    from babel.dates import get_day_names, get_month_names

    months, weekdays = dict(_SPREADSHEET_SPELLINGS.get(language, {})), set()
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for number, name in get_month_names(width, context, language).items():
                months[(_WORD.findall(fold(name)) or [""])[-1]] = number
            weekdays.update(_WORD.findall(fold(" ".join(get_day_names(width, context, language).values()))))
    return months, weekdays
