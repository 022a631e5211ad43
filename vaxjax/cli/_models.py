"""`vaxjax models`."""

import dataclasses
import inspect
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._errors import InputError

if TYPE_CHECKING:
    from .._model.parameter import Spec
    from .._model.structure import Structure


def models(
    model: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="A model id, or my_model.py:Class.")
    ] = None,
) -> None:
    """List the models and built-in scenarios, or describe one model."""
    from .._model.model import AbstractModel, model_name
    from .._model.parameter import specs
    from .._model.readouts import declared
    from ..models import BUILT_IN
    from ..scenario._document import built_in_scenarios, read_document
    from ..scenario._scenario import class_of

    scenarios = {name: read_document(path) for name, path in built_in_scenarios().items()}
    if model is None:
        _section("Models", ((name, _doc(cls).partition("\n\n")[0]) for name, cls in BUILT_IN.items()))
    else:
        cls = class_of(model)
        typer.echo(f"{model_name(cls)}\n\n{_doc(cls)}".strip() + "\n")
        parts = _structure(cls)
        axes = {} if parts is None else parts.axes
        is_declared = cls.axes is not AbstractModel.axes
        _section("Axes", ((name, str(len(it)), _labels(it)) for name, it in axes.items() if is_declared))
        _section("Parameters", ((name, _default(spec), _meaning(spec)) for name, spec in specs(cls).items()))
        series = declared(cls, "series")
        _section("Series", ((name, item.unit, item.doc) for name, item in series.items()))
        outcomes = declared(cls, "outcome") if parts is None else parts.outcomes
        _section("Outcomes", ((name, item.unit, item.doc) for name, item in outcomes.items()))
        scenarios = {name: found for name, found in scenarios.items() if found["model"] == model_name(cls)}
    titles = ((name, found["model"], found.get("title", "")) for name, found in scenarios.items())
    _section("Built-in scenarios", titles)
    if model is None:
        typer.echo("`vaxjax models ID` gives a model's parameters and outcomes.")


def _structure(cls: Any) -> "Structure | None":
    """Axes and counters are known only from a model that is built. The offline region serves for that."""
    from .._model.parameter import specs
    from .._model.structure import structure

    given = {name: "example" for name, spec in specs(cls).items() if spec.kind == "region"}
    if any(spec.default is dataclasses.MISSING and name not in given for name, spec in specs(cls).items()):
        return None
    try:
        return structure(cls(**given))
    except InputError:
        if not given:
            raise
        return structure(cls())


def _labels(labels: tuple[str, ...]) -> str:
    return ", ".join(labels if len(labels) <= 30 else (*labels[:20], "...", labels[-1]))


def _doc(cls: type) -> str:
    return inspect.cleandoc(cls.__doc__ or "")


def _default(spec: "Spec") -> str:
    if spec.default is dataclasses.MISSING:
        return "needed"
    if spec.default is None:
        return "derived" if spec.follows else "not set"
    if isinstance(spec.default, bool):
        return str(spec.default).lower()
    return f"{spec.default:g}" if isinstance(spec.default, float) else str(spec.default)


def _meaning(spec: "Spec") -> str:
    traits = [
        spec.unit,
        spec.range_text,
        " | ".join(spec.choices),
        f"by {' and '.join(spec.by or ['age'])}" if spec.by or spec.by_age else "",
        "no schedule" if spec.kind == "number" and not spec.schedulable else "",
    ]
    return f"{spec.doc} [{'; '.join(filter(None, traits))}]".removesuffix(" []").strip()


def _section(title: str, rows: Iterable[tuple[str, ...]]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table.grid(padding=(0, 2))
    for row in (rows := list(rows)):
        table.add_row("  " + row[0], *(" ".join(cell.split()) for cell in row[1:]))
    if rows:
        table.columns[0].no_wrap = True
        for column in table.columns:
            column.overflow = "fold"
        console = Console(
            markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 120
        )
        with console.capture() as captured:
            console.print(table)
        typer.echo("\n".join([title, *(line.rstrip() for line in captured.get().splitlines()), ""]))
