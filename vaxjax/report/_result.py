"""What every command gives, and its folder on disk."""

import dataclasses
import functools
import hashlib
import html
import importlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from .._errors import InputError, warn
from .._netcdf import netcdf, read_netcdf
from ._folder import SUMMARY, Content, our_summary, write_folder
from ._formats import jsonable, read_csv, text_columns, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._uncertainty.posterior import Posterior
    from ._story import Story

FORMAT = 1
FITTED = "fitted"
SCENARIO = "scenario.toml"
# Each kind has a module `_<kind>.py` with `tell(result) -> Story`.
_KINDS = ("run", "failure", "sweep", "fit", "optimise", "compare", "stochastic")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The result of a command, as `vx.load_result` gives it.

    **Attributes:**

    - `summary`: The content of `summary.json`.
    - `tables`: Each CSV file, by its name without `.csv`.
    - `data`: The content of `result.nc`: everything, with named axes.
    - `inputs`: The bytes of `scenario.toml` and of each file in `inputs/`.
    """

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    data: xr.DataTree = dataclasses.field(default_factory=xr.DataTree)
    inputs: dict[str, bytes] = dataclasses.field(default_factory=dict)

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

        if DRAWS not in self.data.children:
            raise InputError(f"A result of `{self.summary['command']}` has no posterior. Use a fit's.")
        return Posterior.from_xarray(self.data.children[DRAWS].to_dataset())

    def plot(self) -> "Figure":
        """The report's plots in one matplotlib figure."""
        from ..plots import Panel, grid

        story = story_of(self)
        panels = [plot for plot in story.plots if isinstance(plot, Panel)]
        plates = [plot for plot in story.plots if not isinstance(plot, Panel)]
        if plates and not panels:
            return plates[0].draw()
        return grid(panels, "Synthetic data" if self.summary["about"].get("synthetic") else "")

    def save(self, folder: str | Path) -> Path:
        """Write the result folder, and return its path. An earlier result there is replaced whole."""
        from ._page import page

        files: dict[str, Content] = {
            **self.inputs,
            **{f"{name}.csv": functools.partial(write_csv, frame) for name, frame in self.tables.items()},
            "result.nc": netcdf(self.data),
            "report.html": page([self]).encode(errors="replace"),
        }
        self.summary["provenance"] |= {
            "files": [SUMMARY, *files],
            "tables": {name: text_columns(frame) for name, frame in self.tables.items()},
        }
        return write_folder(folder, {**files, SUMMARY: summary_text(self).encode()})

    def __repr__(self) -> str:
        return f"<Result of `{self.summary['command']}` on {self.summary['model']}: {story_of(self).finding}>"

    def _repr_html_(self) -> str:
        from ._page import page

        frame = 'sandbox style="width:100%;height:44rem;border:0"'
        return f'<iframe title="vaxjax report" {frame} srcdoc="{html.escape(page([self]))}"></iframe>'


def summary_text(result: Result) -> str:
    return json.dumps(jsonable(result.summary), indent=2, allow_nan=False) + "\n"


def story_of(result: Result) -> "Story":
    kind = result.summary["kind"]
    if kind not in _KINDS:
        raise InputError(f"This version of vaxjax cannot show a result of the kind `{kind}`. Upgrade vaxjax.")
    return importlib.import_module(f"._{kind}", __package__).tell(result)


def load_result(folder: str | Path) -> Result:
    """Open a result folder. Nothing in it is executed, not even a model file.

    A file in `inputs/` that has changed since the result was made is warned of.
    """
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
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{folder / name} is missing or damaged ({error}). Restore it, or run the command again."
        ) from None
    for message in changed_inputs(folder, inputs):
        warn(message)
        summary["warnings"].append(message)
    return Result(summary, tables, data, inputs)


def changed_inputs(folder: Path, inputs: dict[str, bytes] | None = None) -> list[str]:
    """A warning for each input of the result in `folder` that is no longer what the result was made from."""
    summary = our_summary(folder)
    if summary is None:
        return []
    inputs = _inputs(folder, summary) if inputs is None else inputs
    return [
        f"{name} {'has changed' if name in inputs else 'has been removed'} since the result in {folder.name} "
        "was made, so its scenario may no longer give the same numbers."
        for name, checksum in summary["provenance"].get("checksums", {}).items()
        if _is_input(name) and (name not in inputs or hashlib.sha256(inputs[name]).hexdigest() != checksum)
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


def _is_input(name: str) -> bool:
    return name == SCENARIO or name.startswith("inputs/")
