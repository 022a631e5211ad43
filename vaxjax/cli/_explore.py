"""`vaxjax explore`."""

import contextlib
import importlib.util
import sys
import threading
import webbrowser
from typing import Annotated

import typer

from .._errors import InputError
from ._execute import collected_warnings
from ._options import Changes, Days, Posterior, Source
from ._progress import progress_bars


def explore(
    source: Source,
    posterior: Posterior = None,
    port: Annotated[
        int, typer.Option("--port", metavar="N", min=0, max=65535, help="The port. Default: any free one.")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    days: Days = None,
    changes: Changes = None,
) -> None:
    """Open a local page with a slider for each parameter."""
    if not all(map(importlib.util.find_spec, ("bokeh", "tornado"))):
        raise InputError("The explorer needs Bokeh and Tornado. Run `pip install 'vaxjax[explore]'`.")
    from .._explore.explorer import Explorer
    from .._explore.server import listening, serve
    from ..scenario._document import parse_change
    from ..scenario._scenario import load_with_flags

    sockets, out = listening(port), sys.stdout

    def announce(address: str) -> None:
        print(address, file=out, flush=True)
        typer.echo("The explorer is ready. Press Ctrl-C to stop it.", err=True)
        if not no_browser:  # A browser in the terminal would not return.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    # What a user's model prints must not be taken for the address.
    with contextlib.redirect_stdout(sys.stderr):
        flags = {"days": days, "posterior": posterior}
        with collected_warnings() as caught:
            scenario = load_with_flags(source, dict(map(parse_change, changes or ())), flags)
        for warning in dict.fromkeys(caught):
            typer.echo(f"Warning: {warning}", err=True)
        with collected_warnings(), progress_bars() as progress:
            explorer = Explorer(scenario, progress)
        with contextlib.suppress(KeyboardInterrupt):
            serve(explorer, sockets, announce)
