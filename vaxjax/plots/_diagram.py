"""The compartment diagram, drawn from a model's flows."""

import itertools
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.patches import FancyBboxPatch

from ._layers import Edge, Layout, layered
from ._style import COLOURS, FONT_SIZE, GREY, INK, Figure, plain

# All in inches.
_ROW = 0.72
_LINE = 0.15
_HEAD = 0.07
_STUB = 0.22


def diagram(
    compartments: Sequence[str],
    flows: Iterable[tuple[str | None, str | None, bool]],
    infected: Collection[str] = (),
    notes: Mapping[str, Sequence[str]] | None = None,
) -> Figure:
    """Boxes joined by arrows, with infections and the `infected` compartments in orange.

    A flow is (source, target, whether it is an infection). An inflow has no source, and an outflow no
    target. `notes` are further lines for some boxes, in small print.
    """
    flows = list(flows)
    edges = list(
        dict.fromkeys(
            (source, target) for source, target, _ in flows if source and target and source != target
        )
    )
    infections = {(source, target) for source, target, infection in flows if infection}
    inflows = {target for source, target, _ in flows if not source}
    outflows = {source for source, target, _ in flows if not target}
    small = {name: (notes or {}).get(name, ()) for name in compartments}
    labels = {name: _wrapped(name) for name in compartments}
    widths = {name: max(0.46, 0.085 * max(map(len, lines)) + 0.2) for name, lines in labels.items()}
    widths = {name: max([widths[name], *(0.058 * len(it) + 0.16 for it in small[name])]) for name in widths}
    height = _LINE * max(len(labels[name]) + len(small[name]) for name in labels) + 0.15
    # An inflow's arrow comes from the left and an outflow's leaves on the right, so they need room.
    layout = layered(
        {name: widths[name] + 2 * _STUB * (name in inflows | outflows) for name in widths}, edges
    )
    pitch = _ROW + height - 0.3

    centres = {name: (x, -depth * pitch) for name, (x, depth) in layout.places.items()}
    arrows = {edge: _curve(edge, layout, widths, height, pitch) for edge in edges}
    stubs: dict[tuple, np.ndarray] = {
        (None, name): np.array([[x - widths[name] / 2 - _STUB, y], [x - widths[name] / 2, y]])
        for name, (x, y) in centres.items()
        if name in inflows
    }
    stubs |= {
        (name, None): np.array([[x + widths[name] / 2, y], [x + widths[name] / 2 + _STUB, y]])
        for name, (x, y) in centres.items()
        if name in outflows
    }
    corners = [(x - widths[name] / 2, y - height / 2) for name, (x, y) in centres.items()]
    opposite = [(x + widths[name] / 2, y + height / 2) for name, (x, y) in centres.items()]
    axes = _canvas(np.vstack([corners, opposite, *arrows.values(), *stubs.values()]))
    colours = [COLOURS[1] if edge in infections else GREY for edge in (*arrows, *stubs)]
    _draw_arrows(axes, [*arrows.values(), *stubs.values()], colours)
    boxes = [
        FancyBboxPatch(corner, widths[name], height, "round,pad=0,rounding_size=0.06")
        for name, corner in zip(centres, corners, strict=True)
    ]
    fills = ["#fdeadb" if name in infected else "#e6f1f8" for name in centres]
    rims = [COLOURS[name in infected] for name in centres]
    axes.add_collection(PatchCollection(boxes, facecolors=fills, edgecolors=rims, linewidths=0.9))
    for name, (x, y) in centres.items():
        for lines, rise, size, colour in (
            (labels[name], len(small[name]), FONT_SIZE, INK),
            (small[name], -len(labels[name]), FONT_SIZE - 2, GREY),
        ):
            text = plain("\n".join(lines))
            axes.text(x, y + _LINE * rise / 2, text, ha="center", va="center", size=size, color=colour)
    assert isinstance(axes.figure, Figure)
    return axes.figure


def _wrapped(name: str) -> list[str]:
    return (
        [line.replace(" ", "_") for line in textwrap.wrap(name.replace("_", " "), 13)]
        if len(name) > 13
        else [name]
    )


def _canvas(points: np.ndarray) -> Axes:
    """Bare axes around `points`, on which one unit is one inch."""
    low, high = points.min(axis=0) - 0.1, points.max(axis=0) + 0.1
    axes = Figure(figsize=tuple(high - low)).add_axes((0, 0, 1, 1))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    return axes


def _curve(edge: Edge, layout: Layout, widths: dict[str, float], height: float, pitch: float) -> np.ndarray:
    """Straight through each layer, and an S between layers."""
    route = list(layout.routes[edge])
    for end, name in zip((0, -1), edge, strict=True):
        route[end] = (_port(name, edge, layout, widths[name]), route[end][1])
    sign = 1 if route[1][1] > route[0][1] else -1
    share = np.linspace(0, 1, 14)[:, None]
    pieces = []
    for (x0, depth0), (x1, depth1) in itertools.pairwise(route):
        y0, y1 = -depth0 * pitch - sign * height / 2, -depth1 * pitch + sign * (height / 2 + _HEAD)
        controls = np.array([[x0, y0], [x0, (y0 + y1) / 2], [x1, (y0 + y1) / 2], [x1, y1]])
        weights = np.hstack(
            [(1 - share) ** 3, 3 * share * (1 - share) ** 2, 3 * share**2 * (1 - share), share**3]
        )
        pieces += [weights @ controls, [[x1, y1 - sign * _HEAD]]]
    return np.vstack(pieces)


def _port(name: str, edge: Edge, layout: Layout, width: float) -> float:
    """Where `edge` meets the box `name`. The arrows on one side fan out in the order of their next stops."""
    x, depth = layout.places[name]
    stops = {
        other: route[1 if other[0] == name else -2] for other, route in layout.routes.items() if name in other
    }
    side = sorted(
        (stop[0], other) for other, stop in stops.items() if (stop[1] > depth) == (stops[edge][1] > depth)
    )
    place = side.index((stops[edge][0], edge)) - (len(side) - 1) / 2
    return x + place * min(0.12, (width - 0.06) / len(side))


def _draw_arrows(axes: Axes, paths: list[np.ndarray], colours: list[str]) -> None:
    heads = []
    for path in paths:
        along = (path[-1] - path[-2]) / np.linalg.norm(path[-1] - path[-2]) * _HEAD
        aside = 0.45 * np.array([-along[1], along[0]])
        heads.append([path[-1], path[-1] - along + aside, path[-1] - along - aside])
    axes.add_collection(LineCollection(paths, colors=colours, linewidths=0.9))
    axes.add_collection(PolyCollection(heads, facecolors=colours, linewidths=0))
