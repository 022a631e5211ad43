"""From whatever goes wrong to one message and an exit status."""

import functools
import os
from collections.abc import Callable
from typing import Any

import typer

from .._errors import InputError, SolveError

BAD_INPUT = 2
UNTRUSTED = 3
_FAULT = 1
_INTERRUPTED = 130


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, without tracebacks unless `VAXJAX_TRACEBACK` is set."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
        except (typer.Exit, typer.BadParameter, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("VAXJAX_TRACEBACK"):
                raise
            status, message = _explained(error)
            typer.echo(message, err=True)
            raise typer.Exit(status) from None

    return run


def _explained(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED, "Interrupted. Earlier results are unchanged."
    if isinstance(error, SolveError):
        return UNTRUSTED, f"Error: {error}"
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return BAD_INPUT, "Error: This needs more memory than there is. Ask for fewer days, points or draws."
    from ..scenario._model_file import blame

    if (mistake := blame(error)) or isinstance(error, InputError):
        return BAD_INPUT, f"Error: {mistake or error}"
    return _FAULT, (
        f"Error: vaxjax failed unexpectedly ({type(error).__name__}: {error}).\n"
        "Set VAXJAX_TRACEBACK=1 to see where, and please report it."
    )
