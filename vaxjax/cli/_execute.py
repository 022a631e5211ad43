"""What the main commands do alike: load, check the destination, work, save and print."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import typer

from .._errors import InputError, SolveError, VaxjaxWarning
from ._exits import UNTRUSTED
from ._progress import Progress, progress_bars

if TYPE_CHECKING:
    from .._results.record import Record
    from ..scenario import Scenario


class Job(NamedTuple):
    """What a command's work is given. `folder` is where its result will go, and may not exist yet."""

    scenario: "Scenario"
    progress: Progress
    folder: Path


def execute(
    command: str,
    work: Callable[[Job], "Record"],
    source: str,
    changes: Sequence[str] | None,
    flags: Mapping[str, Any],
    out: Path | None,
    json: bool,
) -> None:
    """Run `work` on a scenario. `flags` maps dotted scenario keys to values, `None` if not given."""
    from .._results.folder import check_destination
    from .._results.summary import make_record
    from ..report._result import save_with_report
    from ..scenario._document import parse_change
    from ..scenario._scenario import load_with_flags

    # What a user's model prints must not end up in the JSON.
    with collected_warnings() as caught, contextlib.redirect_stdout(sys.stderr), progress_bars() as progress:
        scenario = load_with_flags(source, dict(map(parse_change, changes or ())), flags)
        out = out or Path("results", f"{scenario.name}-{command}")
        folder = check_destination(out)
        posterior = scenario.settings.posterior
        if posterior and folder in (posterior.resolve(), posterior.resolve().parent):
            raise InputError(
                f"The result would replace the fit in {out} that it uses. Choose another `--out`."
            )
        try:
            result = work(Job(scenario, progress, folder))
        except SolveError as error:
            result = make_record(scenario, command, kind="failure", problems=[str(error)])
        result.summary["warnings"] = list(dict.fromkeys([*result.warnings, *caught]))
        save_with_report(result, out)
    announce(result, out, json)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the text of each `VaxjaxWarning`, and let other warnings through."""
    caught: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", VaxjaxWarning)
        show = warnings.showwarning

        def keep(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            if issubclass(category, VaxjaxWarning):
                caught.append(str(message))
            else:
                show(message, category, *rest, **named)

        warnings.showwarning = keep
        yield caught


def show_warnings(results: Sequence["Record"]) -> None:
    problems = [problem for result in results for problem in result.summary["problems"]]
    for warning in dict.fromkeys(warning for result in results for warning in result.warnings):
        typer.echo(f"{'Not to be trusted' if warning in problems else 'Warning'}: {warning}", err=True)


def announce(result: "Record", folder: Path, json: bool) -> None:
    """Print the findings or the summary, and exit with status 3 if the result is not to be trusted."""
    from .._results.record import summary_text
    from ..report._outcomes import outcome_lines
    from ..report._page import SYNTHETIC
    from ..report._stories.by_kind import story_of

    show_warnings([result])
    if json:
        typer.echo(summary_text(result), nl=False)
    else:
        story = story_of(result)
        synthetic = [SYNTHETIC] if result.summary["about"].get("synthetic") else []
        lines = [story.finding, *story.details, *outcome_lines(result), *synthetic]
        typer.echo("\n".join([*lines, f"Report: {folder / 'report.html'}"]))
    if not result.trusted:
        raise typer.Exit(UNTRUSTED)
