"""Care of the folder of programs: damaged entries are replaced, and those longest unused make room."""

import contextlib
import importlib
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from .._errors import InputError
from .settings import programs_folder

_DEFAULT_MEGABYTES = 1000
# Listing the folder is slow, so it is done at the first write and then after each of this share of the limit.
_UNCHECKED_SHARE = 0.05
_unchecked = math.inf


def note_use(path: Path) -> None:
    with contextlib.suppress(OSError):
        os.utime(path)


def note_write(path: Path) -> None:
    """Keep the folder of `path` within its limit."""
    global _unchecked
    limit = _limit()
    with contextlib.suppress(OSError):
        _unchecked += path.stat().st_size
        if _unchecked > _UNCHECKED_SHARE * limit:
            _unchecked = 0
            _prune(path.parent, (1 - _UNCHECKED_SHARE) * limit)


def _limit() -> float:
    text = os.environ.get("VAXJAX_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return 1e6 * float(text)
    raise InputError(f"VAXJAX_CACHE_MB must be a number of megabytes, such as 500, but is {text!r}.")


def _prune(folder: Path, room: float) -> None:
    entries = []
    for path in folder.iterdir():
        # Another process may be pruning too.
        with contextlib.suppress(OSError):
            if path.name.startswith("traced-") or path.name.endswith("-cache"):
                entries.append((path.stat(), path))
    for state, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        room -= state.st_size
        if room < 0:
            path.unlink(missing_ok=True)


def _entry(key: str) -> Path | None:
    """The file of one of JAX's compiled programs, unless the user has given JAX a cache of their own."""
    folder = programs_folder()
    is_ours = folder is not None and jax.config.values["jax_compilation_cache_dir"] == str(folder)
    return folder / f"{key}-cache" if folder and is_ours else None


def _repairing(read: Callable[..., tuple]) -> Callable[..., tuple]:
    """JAX warns of a damaged entry, and never writes over one. Once it is gone, it is written anew."""

    def repaired(key: str, *arguments: Any, **options: Any) -> tuple:
        if (entry := _entry(key)) is None:
            return read(key, *arguments, **options)
        note_use(entry)
        try:
            return read(key, *arguments, **options)
        except Exception:
            entry.unlink(missing_ok=True)
            return None, None

    return repaired


def _bounding(write: Callable[..., None]) -> Callable[..., None]:
    def bounded(key: str, *arguments: Any, **options: Any) -> None:
        write(key, *arguments, **options)
        if (entry := _entry(key)) is not None:
            note_write(entry)

    return bounded


with contextlib.suppress(ImportError, AttributeError):
    _compiled: Any = importlib.import_module("jax._src.compilation_cache")
    _compiled.get_executable_and_time = _repairing(_compiled.get_executable_and_time)
    _compiled.put_executable_and_time = _bounding(_compiled.put_executable_and_time)
