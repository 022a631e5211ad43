"""Progress on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

Progress = Callable[[str, int, int], None]  # As in `_types`, which imports JAX.
_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def progress_bars() -> Iterator[Progress]:
    """A callback `progress(stage, done, total)`: bars on a terminal, and now and then a line in a log."""
    if not sys.stderr.isatty():
        yield _lines()
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(finished_text=" "),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total or None)
            bars.update(tasks[stage], completed=done, total=total or None)

        yield show


def _lines() -> Progress:
    shown: dict[str, float] = {}

    def show(stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage not in shown or (total > 1 and now - shown[stage] >= _SECONDS_BETWEEN_LINES):
            print(
                f"{stage}: {done:,} of {total:,}" if done and total > 1 else stage,
                file=sys.stderr,
                flush=True,
            )
            shown[stage] = now

    return show
