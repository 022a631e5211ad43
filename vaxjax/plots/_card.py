"""A short view for a notebook. All text is escaped, and the colours are the notebook's own."""

import base64
import html
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ._style import as_svg

_MOST_ROWS, _MOST_CHARACTERS = 40, 200


def card(
    title: str,
    tables: Mapping[str, pd.DataFrame],
    figure: Figure | None = None,
    warnings: Iterable[str] = (),
    problems: Iterable[str] = (),
) -> str:
    """`problems` are the reasons not to trust it, and come first."""
    parts = [f"<p><b>{html.escape(title)}</b></p>"]
    parts += [_notice(f"Not to be trusted: {text}", "#D55E00") for text in problems]
    if figure is not None:
        source = "data:image/svg+xml;base64," + base64.b64encode(as_svg(figure)).decode()
        parts.append(
            f'<img alt="{html.escape(title)}" style="max-width:100%;max-height:38em" src="{source}">'
        )
    parts += [_table(caption, frame) for caption, frame in tables.items() if len(frame)]
    parts += [_notice(text, "#E69F00") for text in warnings]
    return f"<div>{''.join(parts)}</div>"


def _notice(text: str, colour: str) -> str:
    return f'<p style="border-left:4px solid {colour};padding-left:.6em">{html.escape(text)}</p>'


def _table(caption: str, frame: pd.DataFrame) -> str:
    caption += f", the first {_MOST_ROWS} of {len(frame):,}" * (len(frame) > _MOST_ROWS)
    rows = frame.head(_MOST_ROWS).astype(object).to_numpy().tolist()
    sides = [
        "right" if any(isinstance(it, numbers.Real) for it in cells) else "left"
        for cells in zip(*rows, strict=True)
    ]

    def row(tag: str, cells: Iterable[Any]) -> str:
        pairs = zip(sides, cells, strict=True)
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align:{side};padding:.2em .6em">{_cell(it)}</{tag}>'
                for side, it in pairs
            )
        )

    head = f'<caption style="caption-side:top;text-align:left">{html.escape(caption)}</caption>'
    body = "".join(row("td", cells) for cells in rows)
    return f"<table>{head}<thead>{row('th', frame.columns)}</thead><tbody>{body}</tbody></table>"


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and value != value):
        return "n/a"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    text = str(value)
    return html.escape(text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "…")
