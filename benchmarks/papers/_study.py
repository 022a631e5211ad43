"""What each paper's script is given: the authors' saved results, and a place to draw."""

import contextlib
import dataclasses
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from vaxjax import plots

from ._rows import NOT_RUN, Row

ROOT = Path(__file__).parents[2]


class MissingError(Exception):
    """A file of the authors' results is not on this machine."""


@dataclasses.dataclass(frozen=True)
class Study:
    model: str
    out: Path
    shared: Path

    @property
    def folder(self) -> Path:
        return self.out / self.model

    def path(self, pattern: str) -> Path:
        """The file in the shared folder that matches `pattern`."""
        for path in self.shared.glob(pattern):
            return path
        raise MissingError(f"needs {Path(pattern).name}")

    def saved(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.path(f"reference/{self.model}/{name}.csv"))

    @contextlib.contextmanager
    def figure(
        self, name: str, titles: Iterable[str], x: str, y: str, columns: int = 3
    ) -> Iterator[dict[str, Any]]:
        """Axes by title. The figure is saved on leaving, with the first panel's legend."""
        titles = list(titles)
        columns = min(columns, len(titles))
        rows = math.ceil(len(titles) / columns)
        figure = Figure((max(4 * columns, 6), 3 * rows + 0.6), layout="constrained")
        axes = {
            title: plots.style(figure.add_subplot(rows, columns, place))
            for place, title in enumerate(titles, 1)
        }
        yield axes
        for title, panel in axes.items():
            panel.set(title=title, xlabel=x, ylabel=y)
        handles, labels = axes[titles[0]].get_legend_handles_labels()
        if handles:
            figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 2 * columns))
        figure.savefig(self.folder / f"{name}.png", dpi=110, bbox_inches="tight")

    def run(self, items: Mapping[str, Callable[["Study"], Iterable[Row]]]) -> pd.DataFrame:
        self.folder.mkdir(parents=True, exist_ok=True)
        if (self.shared / "data").is_dir():
            os.environ.setdefault("VAXJAX_DATA", str(self.shared / "data"))
        rows = []
        for label, item in items.items():
            print(f"{self.model}: {label}", file=sys.stderr, flush=True)
            try:
                for row in item(self):
                    rows.append((label, *row))
            except MissingError as missing:
                rows.append((label, *Row("", "", "", "", NOT_RUN, str(missing))))
        return pd.DataFrame(rows, columns=["Item", *(field.title() for field in Row._fields)])


def heat_map(panel: Any, grid: pd.DataFrame, label: str, **style: Any) -> None:
    """`grid` has y down its index and x across its columns."""
    mesh = panel.pcolormesh(grid.columns, grid.index, grid.to_numpy(float), **style)
    panel.grid(False)
    panel.figure.colorbar(mesh, ax=panel, label=label)


def grid_of(**values: Iterable[Any]) -> pd.DataFrame:
    """Every combination, one to a row."""
    return pd.MultiIndex.from_product([list(each) for each in values.values()], names=list(values)).to_frame(
        index=False
    )
