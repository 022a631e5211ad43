"""A user's table of doses, as a parameter."""

import dataclasses
import datetime
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import equinox as eqx

from .. import data
from .._errors import InputError, unknown
from .._model.parameter import Spec
from .._model.region import DailyTable, Source
from ..data.tables.text import source_of


class DoseTable(eqx.Module):
    """First doses by a model's days and age groups, with what they were read for and from."""

    daily: DailyTable
    read_for: tuple[str, tuple[str, ...], datetime.date | None] = eqx.field(static=True)
    # As JSON, because a static field must be hashable.
    options: str = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    sources: tuple[Source, ...] = eqx.field(static=True)

    @property
    def given(self) -> Path | dict[str, Any] | None:
        """The value that reads this table again, if it came from a file."""
        if not self.sources:
            return None
        path, options = Path(self.sources[0].path), json.loads(self.options)
        return {"file": path, **options} if options else path


def dose_table_parameter() -> Any:
    doc = "A file of first doses by date and age, or { file = ... } with read options. Replaces the rollout."
    return Spec(kind="table", doc=doc, convert=_read).field()


def _read(given: Any, model: Any) -> DoseTable:
    read_for = (model.region.name, model.region.ages, model.origin)
    if isinstance(given, DoseTable):
        if given.read_for == read_for:
            return given
        if (given := given.given) is None:
            raise InputError("`doses` was read for another region or period. Pass the table again.")
    options = dict(given) if isinstance(given, Mapping) and "file" in given else {"file": given}
    source, known = options.pop("file"), [field.name for field in dataclasses.fields(data.ReadOptions)]
    if stray := [key for key in options if key not in known]:
        raise unknown("option", stray[0], known, "for `doses`")
    is_file = isinstance(source, str | os.PathLike)
    if not is_file and not hasattr(source, "keys"):
        raise InputError(f"`doses` must be a file's path or a data frame, but is {source!r}.")
    notes: list[str] = []
    region = dataclasses.replace(model.region, origin=model.origin)
    daily = data.read_doses(source, region, data.ReadOptions(**cast(Any, options)), notes=notes)
    sources = (source_of(str(source)),) if is_file else ()
    return DoseTable(daily, read_for, json.dumps(options, default=str), tuple(notes), sources)
