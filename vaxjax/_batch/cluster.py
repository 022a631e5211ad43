"""Chunks on a Dask cluster. Workers need vaxjax; the scheduler needs only Dask."""

import contextlib
import dataclasses
import importlib
import itertools
import operator
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

import jax

from .. import __version__
from .._compiler.by_value import check_files, shipped, unshipped
from .._compiler.options import fast_path_off
from .._errors import InputError
from .._types import Progress
from .batch import Batch, Results, Work
from .devices import device_name, devices_named, is_wide
from .rows import Chunk

try:
    import distributed
    import toolz
    from distributed.client import ClosedClientError
except ImportError:
    raise InputError("A cluster needs Dask. Install it with `pip install 'vaxjax[cluster]'`.") from None

_CONNECT_SECONDS = 4
_SECONDS_WITHOUT_WORKERS = 600
_CHUNKS_A_THREAD = 4


@contextlib.contextmanager
def cluster(scheduler: Any, device: Any, notes: list[str], progress: Progress) -> Iterator["Cluster"]:
    """Use a client, or connect to an address or a cluster for as long as the sweep lasts."""
    name = device_name(device)
    if isinstance(scheduler, distributed.Client):
        yield Cluster(scheduler, name and name[0], notes, progress)
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"`scheduler` must be an address such as tcp://host:8786 or a Dask client, but is {scheduler!r}."
        )
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, AssertionError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({str(error).rstrip('.') or type(error).__name__}). "
            "Start one with `dask scheduler`, and give the address that it prints, such as tcp://host:8786."
        ) from None
    with client:
        yield Cluster(client, name and name[0], notes, progress)


class Cluster:
    """Every task can be made again from what the scheduler holds, so losing a worker loses nothing."""

    def __init__(self, client: Any, device: str | None, notes: list[str], progress: Progress) -> None:
        self._client, self._device, self._notes, self._progress = client, device, notes, progress
        # Programs are traced here only to identify saved chunks.
        self.device, self.wide = None, not (device or "cpu").startswith("cpu")
        self._platforms: set[str] = set()

    def facts(self) -> dict[str, Any]:
        return {"device": ", ".join(sorted(self._platforms)) or self._device or "unknown", "executor": "dask"}

    def run(
        self, work: Work, chunks: Iterable[Chunk], batch_of: Callable[[Chunk], Batch]
    ) -> Generator[tuple[int, Results]]:
        waiting = enumerate(chunks)
        shared, running = {}, {}
        last_worker, news = time.monotonic(), threading.Event()
        try:
            while True:
                with _reaching_scheduler():
                    threads = sum(self._client.nthreads().values())
                room = max(_CHUNKS_A_THREAD * max(threads, 2) - len(running), 0)
                for index, chunk in itertools.islice(waiting, room):
                    batch = batch_of(chunk)
                    if chunk.group not in shared:
                        shared[chunk.group] = shipped((work, batch.model))
                    future = self._submit(shared[chunk.group], pickle.dumps({**vars(batch), "model": None}))
                    future.add_done_callback(lambda _: news.set())
                    running[future] = index
                if not running:
                    return
                last_worker = time.monotonic() if threads else self._without_workers(last_worker)
                news.wait(1)
                news.clear()
                for future in [future for future in running if future.done()]:
                    if (found := _result(future)) is None:
                        continue
                    results, platform, slow = found
                    self._platforms.add(platform)
                    note = f"A worker ran several times slower than it could, because {slow}."
                    self._notes += [note] if slow and note not in self._notes else []
                    yield running.pop(future), results
        finally:
            for future in running:
                future.release()

    def _submit(self, shared: bytes, points: bytes) -> Any:
        """A task that needs no other's result, which would draw all chunks to the worker that held it."""
        call = operator.methodcaller(run_on_worker.__name__, __version__, self._device, shared, points)
        # Naming the function spares the scheduler from importing it.
        key = f"vaxjax-{uuid.uuid4().hex}"
        with _reaching_scheduler():
            return self._client.submit(toolz.pipe, __name__, importlib.import_module, call, key=key)

    def _without_workers(self, since: float) -> float:
        self._progress("Waiting for Dask workers", 0, 0)
        if time.monotonic() - since > _SECONDS_WITHOUT_WORKERS:
            raise InputError(
                f"The Dask scheduler has had no workers for {_SECONDS_WITHOUT_WORKERS} seconds. Start some "
                "with `dask worker ADDRESS`, and repeat the sweep."
            )
        return since


@contextlib.contextmanager
def _reaching_scheduler() -> Iterator[None]:
    try:
        yield
    except (OSError, distributed.CancelledError, ClosedClientError) as error:
        raise InputError(
            f"The Dask scheduler was lost ({type(error).__name__}). Start it again, and repeat the sweep."
        ) from None


def _result(future: Any) -> Any:
    """What a finished task gave or raised, or `None` if its worker has died since and it is made again."""
    with _reaching_scheduler():
        try:
            if (error := future.exception(timeout=5)) is None:
                return future.result(timeout=5)
        except TimeoutError:
            return None
    if isinstance(error, ImportError):
        raise InputError(
            f"A worker cannot run this sweep: {error}. Install vaxjax {__version__} on every worker, and "
            "any package that the model imports."
        )
    if isinstance(error, distributed.KilledWorker):
        raise InputError(
            "Workers keep dying on one chunk, perhaps for want of memory. Read their logs, and give them "
            "more memory or a smaller `chunk_size`."
        )
    raise error.with_traceback(future.traceback())


def run_on_worker(version: str, device: str | None, shared: bytes, points: bytes) -> tuple[Results, str, Any]:
    """A chunk's results, the kind of device used, and why the fast path was off, if it was."""
    if version != __version__:
        raise ImportError(f"it has vaxjax {__version__}")
    with jax.enable_x64(True):
        work, model = unshipped(shared)
        chosen = devices_named(device)[0]
        batch = dataclasses.replace(Batch(**pickle.loads(points)), model=model, device=chosen)
        # Chunks that were cut for a CPU should not be padded to a GPU's full width.
        width = min(batch.width, len(batch)) if is_wide(chosen) and not batch.wide else batch.width
        results = work(dataclasses.replace(batch, width=width, wide=is_wide(chosen)))
        check_files(shared)
    return results, chosen.platform, None if is_wide(chosen) else fast_path_off()
