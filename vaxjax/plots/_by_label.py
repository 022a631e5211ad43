"""A small panel for each label of an axis. They share one canvas, which draws far sooner than many axes."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection

from ._axes import short_number
from ._style import COLOURS, FONT_SIZE, GREY, INK, Figure, plain

MOST_LABELS = 30
# All in inches.
_PAGE, _HEIGHT, _GAP, _TITLE = 8.4, 0.62, 0.22, 0.36
_COLUMNS, _LETTER = 5, 0.075


class Sheet:
    """An empty panel for each label, whose `peak` is written above it. `ends` name the first and last day."""

    def __init__(self, labels: Sequence[str], peaks: np.ndarray, ends: tuple[str, str]) -> None:
        columns = min(max(len(labels), 2), _COLUMNS)
        self._width, pitch, ranks = _PAGE / columns - _GAP, _HEIGHT + _TITLE, np.arange(len(labels))
        self._lefts, self._peaks = _GAP / 2 + ranks % columns * (self._width + _GAP), peaks
        self._bottoms = -(ranks // columns + 1) * pitch
        depth = 0.25 - self._bottoms[-1]
        self.figure = Figure(figsize=(_PAGE, depth))
        canvas = self.canvas = self.figure.add_axes((0, 0, 1, 1))
        canvas.set(xlim=(0, _PAGE), ylim=(-depth, 0))
        canvas.set_axis_off()
        small = {"size": FONT_SIZE - 1, "color": GREY}
        for rank, (label, left, bottom) in enumerate(zip(labels, self._lefts, self._bottoms, strict=True)):
            number, above = short_number(float(f"{peaks[rank]:.2g}")), bottom + _HEIGHT + 0.05
            room = int(self._width / _LETTER) - len(number) - 1
            label = label if len(label) <= room else f"{label[: room // 2 - 1]}…{label[-room // 2 :]}"
            canvas.text(left, above, plain(label), size=FONT_SIZE, color=INK)
            canvas.text(left + self._width, above, number, ha="right", **small)
            if rank + columns >= len(labels):
                canvas.text(left, bottom - 0.15, ends[0], **small)
                canvas.text(left + self._width, bottom - 0.15, ends[1], ha="right", **small)
        bases = [self.points(rank, np.arange(2), np.zeros(2)) for rank in range(len(labels))]
        canvas.add_collection(LineCollection(bases, colors=GREY, linewidths=0.6))

    def points(self, rank: int, along: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Places on the canvas within one panel. `along` runs from 0 to 1."""
        heights = np.maximum(values, 0) / self._peaks[rank] if self._peaks[rank] > 0 else 0 * values
        return np.column_stack(
            [self._lefts[rank] + self._width * along, self._bottoms[rank] + _HEIGHT * heights]
        )

    def draw(self, curves: Sequence[tuple[np.ndarray, ...]], alpha: float) -> None:
        """For each panel: how far along, its line, and the lower and upper edges of a shaded band."""
        lines = [self.points(rank, along, line) for rank, (along, line, _, _) in enumerate(curves)]
        areas = [
            np.vstack([self.points(rank, along, high), self.points(rank, along, low)[::-1]])
            for rank, (along, _, low, high) in enumerate(curves)
        ]
        self.canvas.add_collection(PolyCollection(areas, facecolors=COLOURS[0], alpha=alpha, linewidths=0))
        self.canvas.add_collection(LineCollection(lines, colors=COLOURS[0], linewidths=1.3))


def highest(peaks: np.ndarray) -> np.ndarray:
    """The labels to show, in their own order."""
    return np.sort(np.argsort(-peaks, kind="stable")[:MOST_LABELS])


def by_label(lines: xr.DataArray, first_and_last: tuple[str, str]) -> Figure:
    """`lines` is by label and `day`. Each panel reaches from 0 to its own peak, which is written above it.

    Of very many labels, those with the highest peaks are shown.
    """
    labels, values = lines[lines.dims[0]].to_numpy(), np.nan_to_num(lines.to_numpy())
    shown, along = highest(values.max(axis=1)), np.linspace(0, 1, values.shape[1])
    sheet = Sheet([str(label) for label in labels[shown]], values[shown].max(axis=1), first_and_last)
    sheet.draw([(along, line, 0 * line, line) for line in values[shown]], alpha=0.12)
    return sheet.figure
