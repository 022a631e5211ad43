"""A program written against the release still runs. Additions are fine."""

import json
from pathlib import Path

import pytest

from tests.released.interface import REQUIRED, describe

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())
EITHER, NAMED = "positional_or_keyword", "keyword_only"


def broken_arguments(old, new):
    """How a call that suits the arguments `old` can go wrong with `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("var_"):
            if kind not in [kind for _, kind, _ in new]:
                yield f"`*{name}` has gone"
        elif name not in now:
            yield f"`{name}` has gone"
        elif now[name][1] not in (kind, EITHER) or (kind != NAMED and now[name][0] != place):
            yield f"`{name}` has moved"
        elif default not in (REQUIRED, now[name][2]):
            yield f"`{name}` defaults to {now[name][2]}, not {default}"
    known = [name for name, _, _ in old]
    for name, kind, default in new:
        if name not in known and default == REQUIRED and not kind.startswith("var_"):
            yield f"`{name}` is newly required"


def broken_facts(old, new):
    for fact, was in old.items():
        now = new.get(fact)
        if now is not None and fact == "arguments":
            yield from broken_arguments(was, now)
        elif now is None or not _kept(fact, was, now):
            yield f"{fact} was {was} and is {now}"


def _kept(fact, was, now):
    if fact == "needs":
        return len(now) <= len(was)
    if fact == "takes":
        return now >= was
    return set(was) <= set(now) if isinstance(was, list) else now == was


def test_every_released_name_argument_and_flag_still_works():
    today = describe()
    broken = [f"{name} has gone" for name in RELEASED if name not in today]
    for name in sorted(RELEASED.keys() & today.keys()):
        broken += [f"{name}: {fault}" for fault in broken_facts(RELEASED[name], today[name])]
    assert not broken, "\n".join(broken)


A, B = ["a", EITHER, REQUIRED], ["b", EITHER, "1"]


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        ([A, B, ["c", NAMED, "2"]], []),
        ([["a", EITHER, "0"], B], []),
        ([A], ["`b` has gone"]),
        ([A, ["c", EITHER, "2"], B], ["`b` has moved"]),
        ([A, ["b", NAMED, "1"]], ["`b` has moved"]),
        ([A, ["b", EITHER, "2"]], ["`b` defaults to 2, not 1"]),
        ([A, B, ["c", NAMED, REQUIRED]], ["`c` is newly required"]),
    ],
)
def test_breaks_are_told_from_additions(new, faults):
    assert list(broken_arguments([A, B], new)) == faults
