"""What every command gives, and its folder on disk."""

import dataclasses
import functools
import hashlib
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from .._errors import InputError, warn
from .folder import SUMMARY, Content, our_summary, write_folder
from .netcdf import netcdf, read_netcdf
from .text_formats import jsonable, read_csv, text_columns, write_csv

if TYPE_CHECKING:
    from .._uncertainty.posterior import Posterior


FORMAT = 1
FITTED = "fitted"
SCENARIO = "scenario.toml"
POSTERIORS = "posteriors"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Record:
    """All that a result folder holds, apart from its report. `vx.Result` describes the fields."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    data: xr.DataTree = dataclasses.field(default_factory=xr.DataTree)
    inputs: dict[str, bytes] = dataclasses.field(default_factory=dict)
    # The bytes of each file in `posteriors/`, which fits to many series have.
    _posterior_files: dict[str, bytes] = dataclasses.field(default_factory=dict)

    @property
    def outcomes(self) -> dict[str, Any]:
        """Each outcome as a number, as text, or as `None` if it is undefined."""
        return self.summary["outcomes"]

    @property
    def diagnostics(self) -> dict[str, Any]:
        return self.summary["diagnostics"]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    @property
    def trusted(self) -> bool:
        """False after a failed solve, an unconverged fit or an infeasible policy."""
        return not self.summary["problems"]

    @property
    def posterior(self) -> "Posterior":
        """A fit's draws."""
        from .._uncertainty.posterior import Posterior
        from ..scenario._draws import DRAWS

        for label in self.summary.get(POSTERIORS, ()):
            raise InputError(
                f'Each series has its own posterior. Choose one, as in `.posteriors["{label}"]`.'
            )
        if DRAWS not in self.data.children:
            raise InputError(f"A result of `{self.summary['command']}` has no posterior. Use a fit's.")
        return Posterior.from_xarray(self.data.children[DRAWS].to_dataset())

    @property
    def posteriors(self) -> dict[str, "Posterior"]:
        """The draws of each series, from a fit with `by`."""
        from .._uncertainty.posterior import Posterior
        from ..scenario._draws import DRAWS

        if POSTERIORS not in self.summary:
            raise InputError("This result is not of a fit with `by`, so it has no `posteriors`.")
        return {
            label: Posterior.from_xarray(
                xr.load_dataset(io.BytesIO(self._posterior_files[name]), engine="h5netcdf", group=DRAWS)
            )
            for label, name in self.summary[POSTERIORS].items()
        }


def summary_text(record: Record) -> str:
    return json.dumps(jsonable(record.summary), indent=2, allow_nan=False) + "\n"


def write_record(record: Record, folder: str | Path, beside: Mapping[str, bytes]) -> Path:
    """Write the folder, with the files `beside` the record's own, and return its path."""
    files: dict[str, Content] = {
        **record.inputs,
        **record._posterior_files,
        **{f"{name}.csv": functools.partial(write_csv, frame) for name, frame in record.tables.items()},
        "result.nc": netcdf(record.data),
        **beside,
    }
    record.summary["provenance"] |= {
        "files": [SUMMARY, *files],
        "tables": {name: text_columns(frame) for name, frame in record.tables.items()},
    }
    return write_folder(folder, {**files, SUMMARY: summary_text(record).encode()})


def read_record(folder: str | Path) -> Record:
    """Nothing in the folder is executed. An input that has changed since it was written is warned of."""
    folder = Path(folder).expanduser()
    summary = our_summary(folder)
    if summary is None:
        what = f"has no {SUMMARY} written by vaxjax" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {what}. Name the folder that a command wrote.")
    if summary["format"] != FORMAT:
        raise InputError(
            f"{folder} has format {summary['format']!r}, and this version of vaxjax reads format {FORMAT}. "
            f"Open it with vaxjax {summary['provenance']['versions']['vaxjax']} or later."
        )
    name = SUMMARY
    try:
        tables = {}
        for table, texts in summary["provenance"]["tables"].items():
            name = Path(f"{table}.csv").name
            tables[name.removesuffix(".csv")] = read_csv(folder / name, texts)
        name = "result.nc"
        data = read_netcdf(folder / name)
        name = "inputs"
        inputs = _inputs(folder, summary)
        files = {}
        for name in summary.get(POSTERIORS, {}).values():
            files[f"{POSTERIORS}/{Path(name).name}"] = (folder / POSTERIORS / Path(name).name).read_bytes()
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{folder / name} is missing or damaged ({error}). Restore it, or run the command again."
        ) from None
    for message in changed_inputs(folder):
        warn(message)
        summary["warnings"].append(message)
    return Record(summary, tables, data, inputs, files)


def changed_inputs(folder: Path) -> list[str]:
    """A warning for each input of the result in `folder` that is no longer what the result was made from."""
    summary = our_summary(folder)
    if summary is None:
        return []
    inputs = _inputs(folder, summary)
    return [
        f"{name} {'has changed' if name in inputs else 'has been removed'} since the result in {folder.name} "
        "was made, so its scenario may no longer give the same numbers."
        for name, checksum in summary["provenance"].get("checksums", {}).items()
        if (name == SCENARIO or name.startswith("inputs/"))
        and (name not in inputs or hashlib.sha256(inputs[name]).hexdigest() != checksum)
    ]


def _inputs(folder: Path, summary: dict[str, Any]) -> dict[str, bytes]:
    """Only files that lie in the folder, whatever its summary lists."""
    listed, inside = summary["provenance"].get("files", []), folder.resolve()
    paths = {
        path.relative_to(folder).as_posix(): path for path in (folder / SCENARIO, *folder.glob("inputs/**/*"))
    }
    return {
        name: path.read_bytes()
        for name, path in sorted(paths.items())
        if name in listed and path.is_file() and path.resolve().is_relative_to(inside)
    }
