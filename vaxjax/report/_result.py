"""`vx.Result`: a record that can show itself, and whose folder holds its report.

What draws is imported on use, so that loading a result does not wait for matplotlib.
"""

import html
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError, warn
from .._results.folder import check_destination
from .._results.record import Record, read_record, write_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The name of a type, and the module in `_results/kinds` whose `from_python` makes a record of it.
_KINDS = {
    "Run": "run",
    "Projection": "run",
    "StochasticRuns": "stochastic",
    "Dataset": "sweep",
    "Fit": "fit",
    "Fits": "fit",
    "Forecast": "forecast",
    "Policy": "optimise",
}


class Result(Record):
    """The result of a command, as `vx.load_result` gives it.

    **Attributes:**

    - `summary`: The content of `summary.json`.
    - `tables`: Each CSV file, by its name without `.csv`.
    - `data`: The content of `result.nc`: everything, with named axes.
    - `inputs`: The bytes of `scenario.toml` and of each file in `inputs/`.
    """

    def plot(self) -> "Figure":
        """The report's plots in one matplotlib figure."""
        from ..plots import Panel, grid
        from ._stories.by_kind import story_of

        story = story_of(self)
        panels = [plot for plot in story.plots if isinstance(plot, Panel)]
        plates = [plot for plot in story.plots if not isinstance(plot, Panel)]
        if plates and not panels:
            return plates[0].draw()
        return grid(panels, "Synthetic data" if self.summary["about"].get("synthetic") else "")

    def save(self, folder: str | Path) -> Path:
        """Write the result folder, and return its path. An earlier result there is replaced whole."""
        return save_with_report(self, folder)

    def __repr__(self) -> str:
        from ._stories.by_kind import story_of

        return f"<Result of `{self.summary['command']}` on {self.summary['model']}: {story_of(self).finding}>"

    def _repr_html_(self) -> str:
        from ._page import page

        frame = 'sandbox style="width:100%;height:44rem;border:0"'
        return f'<iframe title="vaxjax report" {frame} srcdoc="{html.escape(page([self]))}"></iframe>'


def save_with_report(record: Record, folder: str | Path) -> Path:
    from ._page import page

    return write_record(record, folder, {"report.html": page([record]).encode(errors="replace")})


def load_result(folder: str | Path) -> Result:
    """Open a result folder. Nothing in it is executed, not even a model file.

    A file in `inputs/` that has changed since the result was made is warned of.
    """
    return Result(**vars(read_record(folder)))


def save_result(thing: Any, folder: str | Path) -> Result:
    """Write what a vaxjax function returned as a result folder with a report, and return the `Result`.

    If no scenario can give the result again, a warning, the summary and the report say why.
    """
    check_destination(folder)
    result = thing if isinstance(thing, Result) else Result(**vars(_record_of(thing)))
    if reasons := result.summary["provenance"]["not_replayable"]:
        warn(f"This result cannot be replayed from its folder. {' '.join(reasons)}")
    result.save(folder)
    return result


def _record_of(thing: Any) -> Record:
    if (name := type(thing).__name__) not in _KINDS:
        raise InputError(f"`vx.save_result` cannot save a {name}. It takes: Result, {', '.join(_KINDS)}.")
    return importlib.import_module(f".._results.kinds.{_KINDS[name]}", __package__).from_python(thing)
