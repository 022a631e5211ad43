"""Which files a region folder holds, and the options for reading them."""

import dataclasses
import datetime
import difflib
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..._errors import InputError, unknown
from ..tables.options import MAX_DAYS, OPTION_NAMES, ReadOptions, as_date, changed_options, is_count
from ..tables.text import read_text

TABLES = ("population", "contacts", "ifr", "doses", "restrictions", "deaths")
SETTINGS_FILE = "region.toml"
TABLE_SUFFIX = re.compile(r"(\.(csv|tsv|txt|xls[xmb]?|ods|jsonl?|ndjson|parquet|gz|bz2|xz|zip))+$")
# These describe how a file is saved, not what it holds, so one value may serve every table.
_SHARED = ("encoding", "separator", "decimal", "date_order", "weeks")


@dataclasses.dataclass(frozen=True)
class RegionOptions:
    """The keywords of `load_region`, with the options of each table gathered in `tables`."""

    origin: datetime.date | None = None
    days: int | None = None
    ages: Sequence[str] | None = None
    balance: bool = False
    transpose: bool = False
    synthetic: bool = False
    tables: Mapping[str, ReadOptions] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.days is not None and not (is_count(self.days) and self.days <= MAX_DAYS):
            raise InputError(f"`days` must be a whole number from 1 to {MAX_DAYS:,}, but is {self.days!r}.")
        for name in ("balance", "transpose", "synthetic"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"`{name}` must be true or false, but is {getattr(self, name)!r}.")


_OWN = tuple(field.name for field in dataclasses.fields(RegionOptions) if field.name != "tables")


def region_options(file: Path | None, keywords: Mapping[str, Any]) -> RegionOptions:
    """The options in `file`, overridden by `keywords`."""
    try:
        saved = tomllib.loads(read_text(file)) if file else {}
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file} is not valid TOML: {error}.") from None
    given = {**saved, **keywords}
    for name in given:
        if name in OPTION_NAMES and name not in _SHARED:
            raise InputError(
                f"`{name}` is about one table. Put it under that table's name, such as `[deaths]`."
            )
        if name not in (*_OWN, *_SHARED, *TABLES):
            raise unknown("region option", name, (*_OWN, *_SHARED, *TABLES))
    given["origin"] = as_date("origin", given.get("origin"))
    shared = {name: given[name] for name in _SHARED if name in given}
    tables = {
        table: ReadOptions(**shared | _of_table(table, saved) | _of_table(table, keywords))
        for table in TABLES
    }
    return RegionOptions(**{name: given[name] for name in _OWN if name in given}, tables=tables)


def _of_table(table: str, given: Mapping[str, Any]) -> dict[str, Any]:
    options = given.get(table, {})
    if isinstance(options, ReadOptions):
        return changed_options(options)
    if not isinstance(options, Mapping):
        raise InputError(f"`{table}` must be a table of reading options, but is {options!r}.")
    for name in options:
        if name not in OPTION_NAMES:
            raise unknown("option", name, OPTION_NAMES, f"for `{table}`")
    return dict(options)


def table_name(path: Path) -> str:
    return re.sub(r"[ -]+", "_", TABLE_SUFFIX.sub("", path.name.lower()).strip())


def find_files(folder: Path, notes: list[str]) -> dict[str, Path]:
    """The folder's tables by lower-case name without suffix, and its `region.toml`."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"Cannot read the region folder {folder}: {error.strerror}.") from None
    files = {}
    for path in paths:
        name = table_name(path)
        if path.name.lower() == SETTINGS_FILE:
            files[SETTINGS_FILE] = path
        elif not TABLE_SUFFIX.search(path.name.lower()) or name.startswith((".", "~")):
            continue
        elif name in TABLES or re.fullmatch(r"contacts_\w+", name):
            if name in files:
                raise InputError(f"{folder} has both {files[name].name} and {path.name}. Remove one.")
            files[name] = path
        elif meant := difflib.get_close_matches(name.split("_")[0], TABLES, n=1, cutoff=0.7):
            notes.append(f"{path.name} was not read. To use it, call it {meant[0]}{path.suffix}.")
    return files
