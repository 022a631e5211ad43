"""Where the boxes of a compartment diagram go: a layered layout in the manner of Sugiyama."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

Edge = tuple[str, str]
_LANE = 0.13
_GAP = 0.16


class Layout(NamedTuple):
    """Places as (inches across, layer), and for each edge the places that it passes from source to target."""

    places: dict[str, tuple[float, int]]
    routes: dict[Edge, list[tuple[float, int]]]


def layered(widths: Mapping[str, float], edges: Sequence[Edge]) -> Layout:
    """Most edges point down. One that skips a layer gets a lane there, so that it crosses no box."""
    layer = _layers(list(widths), edges)
    rows: list[list[Hashable]] = [[] for _ in range(max(layer.values()) + 1)]
    for name in widths:
        rows[layer[name]].append(name)
    chains: dict[Edge, list[tuple[Hashable, int]]] = {}
    for edge in edges:
        first, last = layer[edge[0]], layer[edge[1]]
        step = 1 if last > first else -1
        lanes = [((*edge, depth), depth) for depth in range(first + step, last, step)]
        for lane, depth in lanes:
            rows[depth].append(lane)
        chains[edge] = [(edge[0], first), *lanes, (edge[1], last)]
    links = [
        (a, b) if above < below else (b, a)
        for chain in chains.values()
        for (a, above), (b, below) in itertools.pairwise(chain)
    ]
    across = _spread(_untangled(rows, links), links, widths)
    return Layout(
        {name: (across[name], layer[name]) for name in widths},
        {edge: [(across[node], depth) for node, depth in chain] for edge, chain in chains.items()},
    )


def _layers(names: list[str], edges: Sequence[Edge]) -> dict[str, int]:
    """Longest paths. A cycle is cut at a flow that goes back in the order of `names`."""
    later: dict[str, set[str]] = {name: {name} for name in names}
    downward = []
    for source, target in sorted(edges, key=lambda edge: names.index(edge[0]) > names.index(edge[1])):
        top, bottom = (target, source) if source in later[target] else (source, target)
        downward.append((top, bottom))
        for reached in later.values():
            if top in reached:
                reached |= later[bottom]
    layer = dict.fromkeys(names, 0)
    for top, bottom in sorted(downward, key=lambda edge: -len(later[edge[0]])):
        layer[bottom] = max(layer[bottom], layer[top] + 1)
    return layer


def _untangled(rows: list[list[Hashable]], links: list[tuple[Hashable, Hashable]]) -> list[list[Hashable]]:
    """The order with the fewest crossings among sweeps that sort each row by its neighbours."""
    depth = {node: index for index, row in enumerate(rows) for node in row}
    place = {node: index for row in rows for index, node in enumerate(row)}
    pairs = [(a, b) for a, b in itertools.combinations(links, 2) if depth[a[0]] == depth[b[0]]]
    tried = []
    for sweep in range(8):
        near: dict[Hashable, list[Hashable]] = {node: [] for node in depth}
        for link in links:
            near[link[1 - sweep % 2]].append(link[sweep % 2])
        for row in rows[:: -1 if sweep % 2 else 1]:
            row.sort(key=lambda node: fmean(place[n] for n in near[node] or [node]))
            place.update({node: index for index, node in enumerate(row)})
        crossings = sum((place[a[0]] - place[b[0]]) * (place[a[1]] - place[b[1]]) < 0 for a, b in pairs)
        tried.append((crossings, [list(row) for row in rows]))
    return min(tried, key=lambda attempt: attempt[0])[1]


def _spread(
    rows: list[list[Hashable]], links: list[tuple[Hashable, Hashable]], widths: Mapping[str, float]
) -> dict[Hashable, float]:
    """Each node as near to its neighbours as the others in its row allow."""
    near: dict[Hashable, list[Hashable]] = {node: [] for row in rows for node in row}
    for a, b in links:
        near[a].append(b)
        near[b].append(a)
    across: dict[Hashable, float] = {}
    offsets = []
    for row in rows:
        room = np.array([widths[node] + _GAP if isinstance(node, str) else _LANE for node in row])
        offsets.append(np.cumsum(room) - room / 2 - room.sum() / 2)
        across.update(zip(row, offsets[-1], strict=True))
    for row, offset in list(zip(rows, offsets, strict=True)) * 6:
        wanted = [sum(across[n] for n in near[node] or [node]) / max(len(near[node]), 1) for node in row]
        across.update(zip(row, _rising(wanted - offset) + offset, strict=True))
    return across


def _rising(values: np.ndarray) -> list[float]:
    """The nearest sequence that never falls. SciPy has this, but is slow to import."""
    pools: list[list[float]] = []
    for value in values:
        pools.append([value])
        while len(pools) > 1 and fmean(pools[-2]) > fmean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    return [fmean(pool) for pool in pools for _ in pool]
