"""The command line, which also writes the seconds that it spent in each stage to `stages.json`."""

import atexit
import contextlib
import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path

STAGES = {"Searching for the best fit": "searching", "Warming up": "warm_up", "Sampling": "sampling"}
STAGES |= {"Compiling": "searching", "Predicting the data": "predicting_and_reporting"}
EVENTS = {"backend_compile": "compiling", "jaxpr_trace": "tracing", "jaxpr_to_mlir_module": "tracing"}


def main() -> None:
    starts, spans = [(time.time(), "importing_and_reading")], []
    import jax.monitoring
    import numpy as np

    from vaxjax import cli
    from vaxjax.cli import _execute

    @contextlib.contextmanager
    def watching() -> Iterator[Callable]:
        yield lambda stage, done, total: starts.append((time.time(), STAGES[stage]))

    def note(event: str, start: float, end: float, **_: object) -> None:
        spans.extend((name, start, end) for part, name in EVENTS.items() if part in event)

    def write() -> None:
        moments = np.arange(starts[0][0], time.time(), 0.01)
        times, stages = zip(*starts, strict=True)
        names = np.array(stages, object)[np.searchsorted(times, moments, "right") - 1]
        for name, start, end in sorted(spans):
            names[slice(*np.searchsorted(moments, [start, end]))] = name
        order = dict.fromkeys([stages[0], "tracing", "compiling", *stages])
        Path("stages.json").write_text(json.dumps({name: np.sum(names == name) / 100 for name in order}))

    _execute.progress_bars = watching
    jax.monitoring.register_event_time_span_listener(note)
    atexit.register(write)
    cli.main()


if __name__ == "__main__":
    main()
