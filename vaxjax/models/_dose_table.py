"""A user's table of doses, as a parameter."""

import dataclasses
import datetime
import os
from typing import Any

import equinox as eqx

from .. import data
from .._errors import InputError
from .._parameter import Spec
from .._region import DailyTable, Source


class DoseTable(eqx.Module):
    """First doses by a model's days and age groups, with what they were read for and from."""

    daily: DailyTable
    read_for: tuple[str, tuple[str, ...], datetime.date | None] = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    sources: tuple[Source, ...] = eqx.field(static=True)


def dose_table_parameter() -> Any:
    doc = "A file of first doses by date and age. If set, replaces `rollout_speed` and `strategy`."
    return Spec(kind="table", doc=doc, convert=_read).field()


def _read(source: Any, model: Any) -> DoseTable:
    read_for = (model.region.name, model.region.ages, model.origin)
    if isinstance(source, DoseTable):
        if source.read_for == read_for:
            return source
        if not source.sources:
            raise InputError("`doses` was read for another region or period. Pass the table again.")
        source = source.sources[0].path
    is_file = isinstance(source, str | os.PathLike)
    if not is_file and not hasattr(source, "keys"):
        raise InputError(f"`doses` must be a file's path or a data frame, but is {source!r}.")
    notes: list[str] = []
    daily = data.read_doses(source, dataclasses.replace(model.region, origin=model.origin), notes=notes)
    return DoseTable(daily, read_for, tuple(notes), (data.source_of(source),) if is_file else ())
