"""From a scenario's name or file to its TOML, and changes to that from the command line."""

import contextlib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError, warn
from ..data.tables.text import decode, read_bytes, read_text
from ._table import Typed, spelt

_BUILT_IN = Path(__file__).parent / "built_in"
_HINTS = (
    (r"[“”‘’„]", "Use straight quotes."),  # noqa: RUF001
    (r"[−–]\d", "Use a plain hyphen as a minus sign."),  # noqa: RUF001
    (r'"[^"]*\\', "Write a path with forward slashes."),
    (r"=\s*-?\d+([,. ]\d+)*[, ]\d", "Write numbers as 3200000 or 0.5, and put a list in square brackets."),
    (r"=\s*[\d.]+\s*%", "Write a share as a fraction, such as 0.05."),
    (r"[=\[,]\s*-?\.\d", "Put a 0 before the decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\d+[/.]\d+[/.]\d+", "Write a date as 2021-01-31."),
    (r"=\s*[A-Za-z]", "Put text in double quotes."),
    (r"^[^=\[#]*$", "A line is `key = value` or `[table]`, or a comment after #."),
)


def built_in_scenarios() -> dict[str, Path]:
    """The scenarios that come with vaxjax, by name."""
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def read_document(path: Path, label: str | None = None) -> dict[str, Any]:
    text = read_text(path)
    # Western words have an accent here and there. A run of them is another script, in another code page.
    if re.search(r"[^\x00-\x7f].?[^\x00-\x7f].?[^\x00-\x7f]", text) and _is_legacy(path):
        warn(f"{path.name} is not UTF-8, so its text may be garbled. Its numbers are not. Save it as UTF-8.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
        if re.match("Cannot (overwrite|declare)", str(error)):
            hint = "A key or a table may stand only once."
        elif not line.isascii() and not re.search("=\\s*[“„]", line) and _is_legacy(path):
            hint = "Save the file as UTF-8."
        else:
            hint = next((hint for pattern, hint in _HINTS if line and re.search(pattern, line)), "")
        shown = f" The line is: {line[:100]}\n" if line else " "
        raise InputError(f"{label or path} is not valid TOML: {error}.{shown}{hint}".strip()) from None


def _is_legacy(path: Path) -> bool:
    return path.is_file() and decode(read_bytes(path), str(path), None)[1]


def partitioned(text: str, mark: str) -> tuple[str, str, str]:
    """As `str.partition`, but not within the brackets of a name such as `risk[St. Ives]`."""
    hidden = re.sub(r"(?<=\w)\[[^\]]*\]", lambda found: " " * len(found[0]), text)
    at = hidden.find(mark)
    return (text, "", "") if at < 0 else (text[:at], mark, text[at + 1 :])


def parse_change(text: str) -> tuple[str, Any]:
    """`NAME=VALUE`, where the value is TOML or bare text."""
    name, equals, value = (part.strip() for part in partitioned(text, "="))
    if not (name and equals and value):
        raise InputError(f"`--set` takes NAME=VALUE, such as `--set r0=2.5`, but got {spelt(text)}.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        if value[0] in "[{":
            raise InputError(
                f"`--set {name}` has the value {value}, which is not valid TOML. A list is [0.1, 0.2], and a "
                "schedule is {days=[0,30], values=[0,0.02]}. Put the whole setting in quotes for the shell."
            ) from None
    if value.lower() in ("true", "false"):
        return name, value.lower() == "true"
    with contextlib.suppress(ValueError):
        return name, float(value)
    return name, value


def with_key(document: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy with the dotted `key` set, or removed if `value` is `None`."""
    first, _, rest = partitioned(key, ".")
    if rest:
        inner = document.get(first, {})
        value = with_key(inner if isinstance(inner, Mapping) else {}, rest, value)
    else:
        value = _typed(value)
    return {name: item for name, item in {**document, first: value}.items() if item is not None}


def _typed(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _typed(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_typed(item) for item in value]
    return Typed(os.fspath(value)) if isinstance(value, str | os.PathLike) else value
