"""A small panel for each label of an axis. They share one canvas, which draws far sooner than many axes."""

import math

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection

from ._axes import short_number
from ._style import COLOURS, FONT_SIZE, GREY, INK, Figure, plain

MOST_LABELS = 30
# All in inches.
_PAGE, _HEIGHT, _GAP, _TITLE = 8.4, 0.62, 0.22, 0.36
_COLUMNS, _LETTER = 5, 0.075


def by_label(lines: xr.DataArray, first_and_last: tuple[str, str]) -> Figure:
    """`lines` is by label and `day`. Each panel reaches from 0 to its own peak, which is written above it.

    Of very many labels, those with the highest peaks are shown.
    """
    labels, values = lines[lines.dims[0]].to_numpy(), np.nan_to_num(lines.to_numpy())
    shown = np.sort(np.argsort(-values.max(axis=1), kind="stable")[:MOST_LABELS])
    columns = min(max(len(shown), 2), _COLUMNS)
    width, pitch = _PAGE / columns - _GAP, _HEIGHT + _TITLE
    depth = math.ceil(len(shown) / columns) * pitch + 0.25
    figure = Figure(figsize=(_PAGE, depth))
    canvas = figure.add_axes((0, 0, 1, 1))
    canvas.set(xlim=(0, _PAGE), ylim=(-depth, 0))
    canvas.set_axis_off()
    curves, small = [], {"size": FONT_SIZE - 1, "color": GREY}
    for rank, index in enumerate(shown):
        left, bottom = _GAP / 2 + rank % columns * (width + _GAP), -(rank // columns + 1) * pitch
        peak, above = values[index].max(), bottom + _HEIGHT + 0.05
        heights = np.maximum(values[index], 0) / peak if peak > 0 else 0 * values[index]
        curves.append(
            np.column_stack([left + np.linspace(0, width, len(heights)), bottom + _HEIGHT * heights])
        )
        number = short_number(float(f"{peak:.2g}"))
        room, label = int(width / _LETTER) - len(number) - 1, str(labels[index])
        label = label if len(label) <= room else f"{label[: room // 2 - 1]}…{label[-room // 2 :]}"
        canvas.text(left, above, plain(label), size=FONT_SIZE, color=INK)
        canvas.text(left + width, above, number, ha="right", **small)
        if rank + columns >= len(shown):
            canvas.text(left, bottom - 0.15, first_and_last[0], **small)
            canvas.text(left + width, bottom - 0.15, first_and_last[1], ha="right", **small)
    floors = [-(rank // columns + 1) * pitch for rank in range(len(shown))]
    bases = [[(it[-1, 0], floor), (it[0, 0], floor)] for it, floor in zip(curves, floors, strict=True)]
    areas = [np.vstack(pair) for pair in zip(curves, bases, strict=True)]
    canvas.add_collection(PolyCollection(areas, facecolors=COLOURS[0], alpha=0.12, linewidths=0))
    canvas.add_collection(LineCollection(bases, colors=GREY, linewidths=0.6))
    canvas.add_collection(LineCollection(curves, colors=COLOURS[0], linewidths=1.3))
    return figure
