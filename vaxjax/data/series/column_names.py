"""What a column's name says about its numbers. A place's name says nothing, even New York's."""

import math
import re

from ..tables.cells import fold, key

_QUANTITIES = (
    "death|case|dose|infect|hosp|admi|icu|vacc|people|person|test|confirm|report|covid|positiv|recover|count"
    "|fatal|first|daily|weekly|patient|estimat|diagnos|value"
)
_PER_PEOPLE = {
    r"per (one )?million|per (1 ?m|1 000 000|1000000)\b": 1e6,
    r"(per|pro|pour|por|je) (100 ?k|100 ?000|hundred thousand)\b|\b100 ?k\b": 1e5,
    r"per (10 ?k|10 ?000|ten thousand)\b": 1e4,
    r"per (thousand|1 ?k|1 ?000)\b": 1e3,
    r"per (hundred|100|cent)\b|percent(age)?\b|\bpct\b|(?<!\d )%|prozent|\bcouv\b": 1e2,
    r"per (capita|person|head)": 1.0,
    r"\b(rate|share|fraction|proportion|coverage|uptake|taux|tx incid|tasa|\w*quote|inzidenz)\b": math.nan,
}
# What a series is called in other languages, to suggest a column.
_SYNONYMS = {
    "deaths": "death|died|dead|todes|verstorb|deces|^dc|decedut|fallec|muert|obito|overle|deceased",
    "infections": "infect|case|falle|^cas|positiv",
    "doses": "first|dose1|erstimpf|people.?vacc|dos[ei]|vacc",
    "population": "pop|einwohner|bevolk|habit|pobla",
    "contacts": "contact",
}
_GENERIC = re.compile(
    r"n|nb|(metric|obs|weekly|daily)?(counts?|values?|number)|anzahl|aantal|nombre|wert|valeur|valor"
)


def _words(name: str) -> str:
    """`newDeaths28Days` becomes `new deaths 28 days`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|%", fold(spaced)))


def says_cumulative(name: str) -> bool:
    return bool(
        re.search(rf"\b(cum\b|[ac]*cumul|kumul|cum({_QUANTITIES})|running total|to date)", _words(name))
    )


def says_total(name: str) -> bool:
    """A total may be over time, or over places and ages."""
    return bool(re.search(r"total|\btot\b|totaal|gesamt|^people (fully )?vaccinated", _words(name)))


def says_by_period(name: str, series: str) -> bool:
    counted = f"{_QUANTITIES}|{re.escape(_words(series))}"
    return bool(re.search(rf"\b(new(ly)? ?({counted})(?!y\b|ies)|(new|neue?)$|daily|weekly)", _words(name)))


def says_moving_sum(name: str) -> bool:
    words = _words(name)
    window = re.search(r"\b(7|14|seven) (d|t|j|days?|tage?)\b|rolling sum|biweekly", words)
    return bool(window) and not re.search(r"\b(avg|average|mean|ma|smoothed|mittel\w*|within)\b", words)


def says_later_doses(name: str) -> bool:
    later = (
        r"second|third|booster|fully|complet|zweit|rappel|dos[ei]s? [2-5]\b|^(total|new|daily) vaccinations"
    )
    return bool(re.search(later, _words(name)))


def per_people(name: str) -> float | None:
    """The number of people that a rate is for, NaN if the name does not say, or `None` if it is no rate."""
    words = _words(name)
    return next((people for pattern, people in _PER_PEOPLE.items() if re.search(pattern, words)), None)


def is_generic(name: str) -> bool:
    """Whether the name is like `value`, which leaves it to another column to say of what."""
    return bool(_GENERIC.fullmatch(key(name)))


def likelihood(name: str, series: str) -> tuple[bool, ...]:
    """A key by which the column that most likely holds `series` is the greatest."""
    named = re.search(_SYNONYMS.get(series, re.escape(key(series))), key(name))
    plain = per_people(name) is None and not says_moving_sum(name) and not says_later_doses(name)
    return bool(named) and plain, is_generic(name), bool(named), says_by_period(name, series), plain
