"""Pieces of a page. Every text passes through `text`, so nothing that a user wrote becomes markup."""

import base64
import html
import numbers
import re
from collections.abc import Iterable

from ..plots import Panel, as_svg
from ._story import Plate, Table, readable

# The last column, under one of these names, explains its row.
_PROSE = ("Meaning", "Note")


def text(value: object) -> str:
    """Plain text as HTML, with what stands between backticks as code."""
    return re.sub(r"`([^`\n]+)`", r"<code>\1</code>", html.escape(str(value)))


def bullets(lines: Iterable[str]) -> str:
    items = "".join(f"<li>{text(line)}</li>" for line in lines)
    return f"<ul>{items}</ul>" if items else ""


def plot(item: Panel | Plate, synthetic: bool) -> str:
    figure = item.figure() if isinstance(item, Panel) else item.draw()
    source = "data:image/svg+xml;base64," + base64.b64encode(as_svg(figure)).decode()
    tag = ' <span class="tag">synthetic</span>' if synthetic else ""
    caption = f"<figcaption><b>{text(item.title)}{tag}</b>{text(item.caption)}</figcaption>"
    image = f'<img alt="{html.escape(f"{item.title}. {item.caption}".strip())}" src="{source}"'
    if isinstance(item, Panel):
        return f"<figure>{caption}{image}></figure>"
    # Below the least width its labels would be too small to read.
    size = f"min-width:{72 * figure.get_figwidth():.0f}px;max-width:{105 * figure.get_figwidth():.0f}px"
    return f'<figure class="plate">{caption}<div class="scroll">{image} style="{size}"></div></figure>'


def table(item: Table, digits: int = 4, most_rows: int = 60) -> str:
    """The table with its caption, and without its title."""
    frame = item.frame.head(most_rows).astype(object)
    rows = frame.to_numpy().tolist()
    kinds = [
        "prose" if name in _PROSE else "number" if _mostly_numbers([row[index] for row in rows]) else ""
        for index, name in enumerate(frame.columns)
    ]
    caption = item.caption
    if len(item.frame) > most_rows:
        caption = f"{caption} The first {most_rows} of {len(item.frame):,} rows.".strip()
    head = _row("th", map(str, frame.columns), kinds)
    body = "".join(_row("td", (readable(cell, digits) for cell in row), kinds) for row in rows)
    explained = ' class="explained"' if "prose" in kinds else ""
    return (f'<p class="caption">{text(caption)}</p>' if caption else "") + (
        f'<div class="scroll"><table{explained}><thead>{head}</thead><tbody>{body}</tbody></table></div>'
    )


def _row(tag: str, cells: Iterable[str], kinds: list[str]) -> str:
    classes = [f' class="{kind}"' if kind else "" for kind in kinds]
    row = "".join(f"<{tag}{kind}>{text(cell)}</{tag}>" for cell, kind in zip(cells, classes, strict=True))
    return f"<tr>{row}</tr>"


def _mostly_numbers(cells: list[object]) -> bool:
    """A long text would not wrap in a column of numbers."""
    others = [cell for cell in cells if cell is not None and not isinstance(cell, numbers.Real)]
    return 2 * len(others) < len(cells) and all(len(readable(cell)) <= 20 for cell in others)
