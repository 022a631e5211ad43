"""Write the reference of scenario keys from their schema: `python -m docs._tools.keys`."""

import inspect
import json
import re
import typing

import pydantic

from vaxjax.scenario._settings import TABLES, Settings, table_class
from vaxjax.scenario._table import Table

from .pages import ROOT

PAGE = ROOT / "docs/reference/keys.md"
_OPENING = """\
# Scenario keys

<!-- `python -m docs._tools.keys` writes this page from the docstrings in vaxjax/scenario. Edit those. -->

These are the keys that a [scenario](scenarios.md) can hold, besides `model` and `[parameters]`. You can set
any of them on the command line, as in `--set fit.chains=2`, and many have a flag of their own. Other pages
describe [priors and likelihoods](fit.md), [controls and limits](optimise.md) and
[read options](data.md#read-options).
"""


def text() -> str:
    sections = _sections(Settings, "Top-level keys")
    for name in TABLES:
        sections += _sections(table_class(name), f"`[{name}]`")
    return "\n".join([_OPENING, *sections])


def _sections(table: type[Table], title: str) -> list[str]:
    """This table's section, and then one for each table inside it."""
    summary, _, listed = inspect.cleandoc(table.__doc__ or "").partition("**Attributes:**")
    meanings = {}
    for entry in listed.split("\n- ")[1:]:
        names, _, meaning = " ".join(entry.split()).partition(": ")
        meanings |= dict.fromkeys(re.findall(r"`(\w+)`", names), meaning)
    rows, inner = ["| Key | Default | Meaning |", "|---|---|---|"], []
    for name, field in table.model_fields.items():
        if name not in meanings:
            raise LookupError(f"The docstring of `{table.__name__}` does not describe the key `{name}`.")
        parts = _parts(field.annotation)
        choices = ", ".join(f"`{part}`" for part in parts if isinstance(part, str))
        shown = f"`{json.dumps(field.default)}`" if isinstance(field.default, str | int | float) else ""
        rows.append(f"| `{name}` | {shown} | {meanings[name]}{choices and f' It is one of {choices}.'} |")
        for part in parts:
            if inspect.isclass(part) and issubclass(part, pydantic.BaseModel):
                inner += _sections(part, f"{title[:-2]}.{name}{'.NAME' * (dict in parts)}]`")
    return [f"## {title}\n\n{summary.strip()}\n\n" + "\n".join(rows) + "\n", *inner]


def _parts(annotation: object) -> list[typing.Any]:
    """All that an annotation is made of: its containers, its classes and its literal values."""
    inside = [part for each in typing.get_args(annotation) for part in _parts(each)]
    return [typing.get_origin(annotation) or annotation, *inside]


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
