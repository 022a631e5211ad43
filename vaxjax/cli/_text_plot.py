"""Small plots made of characters, for a terminal."""

import sys

import numpy as np
from jaxtyping import Float

_WIDTH, _HEIGHT = 64, 6


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _blocks() -> str:
    return " ▁▂▃▄▅▆▇█" if "utf" in (sys.stdout.encoding or "").lower() else " ..::||##"


def over_time(
    start: Float[np.ndarray, " period"],
    end: Float[np.ndarray, " period"],
    height: Float[np.ndarray, " period"],
    first: str,
    last: str,
) -> list[str]:
    """Each column shows the highest period that it meets, so that a spike is seen. A gap is blank."""
    edges = np.linspace(start.min(), end.max(), _WIDTH + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    own = np.searchsorted(edges, (start + end) / 2) - 1
    meets = ((start <= middles[:, None]) & (middles[:, None] < end)) | (own == np.arange(_WIDTH)[:, None])
    tops = np.where(meets, height, -1).max(axis=1)
    eighths = np.where(tops < 0, 0, np.maximum(1, np.round(8 * _HEIGHT * tops / (height.max() or 1))))
    labels = [number(height.max()), *[""] * (_HEIGHT - 2), "0"]
    margin, blocks = max(map(len, labels)), _blocks()
    rows = [
        f"{label:>{margin}} |" + "".join(blocks[int(np.clip(level - 8 * row, 0, 8))] for level in eighths)
        for label, row in zip(labels, reversed(range(_HEIGHT)), strict=True)
    ]
    return [*map(str.rstrip, rows), f"{'':{margin}}  {first}{last:>{_WIDTH - len(first)}}"]


def bars(values: dict[str, float]) -> list[str]:
    largest, full = max(values.values()) or 1, _blocks()[-1]
    margin, digits = max(map(len, values)), max(len(number(value)) for value in values.values())
    return [
        f"{label:>{margin}} {number(value):>{digits}} {full * round(40 * value / largest)}".rstrip()
        for label, value in values.items()
    ]


def heat_map(values: Float[np.ndarray, "row column"], labels: list[str]) -> list[str]:
    """Taller marks for larger values, with each row's sum."""
    blocks, margin = _blocks(), max(map(len, labels))
    levels = np.ceil(8 * values / (values.max() or 1)).astype(int)
    marks = ["".join(blocks[level] * (2 if len(values) <= 32 else 1) for level in row) for row in levels]
    return [
        f"{label:>{margin}} |{row}| {number(total)}"
        for label, row, total in zip(labels, marks, values.sum(axis=1), strict=True)
    ]
