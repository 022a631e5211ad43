"""The list of commands. Their modules import the library inside the command, so that `--help` is quick."""

import gc
import importlib
import io
import os
import sys
from typing import Annotated

import typer

from .. import __version__
from ._exits import guarded

# In the order of `--help`. Each is the function of that name in `_<name>.py`.
_COMMANDS = [
    "demo",
    "run",
    "explore",
    "sweep",
    "fit",
    "forecast",
    "optimise",
    "compare",
    "check",
    "models",
    "init",
]
_OTHER_SPELLINGS = {"optimise": "optimize"}

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"vaxjax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Simulate, fit and optimise vaccination, behaviour and restriction policy.

    Exit status: 0 success, 2 bad input, 3 finished but not to be trusted.
    """


for _name in _COMMANDS:
    _command = guarded(getattr(importlib.import_module(f"._{_name}", __package__), _name))
    app.command(_name)(_command)
    if _name in _OTHER_SPELLINGS:
        app.command(_OTHER_SPELLINGS[_name], hidden=True)(_command)


def main() -> None:
    """Run the command line."""
    # Imports make many lasting objects, which the collector would go over repeatedly, and again at exit.
    gc.set_threshold(200_000)
    # Nobody reads the source locations in a command's programs, and writing them slows compiling.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A pipe on Windows cannot encode every name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="vaxjax")
    finally:
        gc.freeze()
