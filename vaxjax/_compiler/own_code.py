"""Which code is the user's own, and which files it opens."""

import collections
import contextlib
import functools
import os
import site
import sys
import sysconfig
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

from .settings import cache_folder

_INSTALLED = tuple(
    f"{Path(folder)}{os.sep}"
    for folder in (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
)
_LIBRARIES = {"vaxjax", "jax", "jaxlib", "numpy", "equinox", "diffrax", "builtins"}
_SYSTEM = (*_INSTALLED, "/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/zoneinfo/")
# What these open is code, a cache or a scenario, and never a model's table.
_NOT_READERS = (
    *("importlib", "_frozen_importlib", "linecache", "jax._src.compil"),
    *("vaxjax._compiler", "vaxjax.scenario", "vaxjax._results"),
)
# Compiled libraries open these formats themselves, where Python does not see it.
_OPENED_UNSEEN = (".h5", ".hdf5", ".nc", ".parquet", ".feather", ".arrow", ".db", ".sqlite")

# By the `id` of a module's globals, which are held so that it stays theirs.
_opened: dict[int, tuple[dict, dict[CodeType, dict[str, Path]]]] = {}


def is_own(namespace: dict[str, Any]) -> bool:
    """Whether these are the globals of a script, a notebook, or a module that is not installed."""
    name, file = str(namespace.get("__name__")), namespace.get("__file__")
    if name.partition(".")[0] in _LIBRARIES:
        return False
    if isinstance(file, str) and "__vaxjax_origin__" not in namespace:
        return file.endswith(".py") and not file.startswith(_INSTALLED)
    return isinstance(file, str) or getattr(namespace.get("__spec__"), "origin", None) is None


def opened_in(namespace: dict[str, Any]) -> dict[CodeType, dict[str, Path]]:
    """What each function of a module has read so far, itself or through others, by the path as given."""
    return _opened.setdefault(id(namespace), (namespace, collections.defaultdict(dict)))[1]


def tables_named(value: object, source: str) -> dict[str, Path]:
    """The file that `value` names, here or beside `source`, if it is one whose opening would go unseen."""
    if not (isinstance(value, str | Path) and str(value).endswith(_OPENED_UNSEEN)):
        return {}
    places = (str(Path(source).parent / value), str(value))
    return {place: Path(os.path.abspath(place)) for place in places if os.path.isfile(place)}  # noqa: PTH100, PTH113


@functools.cache
def notice_opened_files() -> None:
    """Start to fill `opened_in`. Python has no way to stop, so this waits until there is a user's model."""

    def hook(event: str, arguments: tuple) -> None:
        if event == "open":
            # An error here would stop the file from opening.
            with contextlib.suppress(Exception):
                _notice(arguments[0], arguments[2], sys._getframe(1))

    sys.addaudithook(hook)


def _notice(path: Any, flags: int, frame: FrameType | None) -> None:
    if isinstance(path, int) or flags & (os.O_WRONLY | os.O_CREAT):
        return
    readers = []
    while frame is not None and not str(frame.f_globals.get("__name__")).startswith(_NOT_READERS):
        if is_own(frame.f_globals):
            readers.append(frame)
        frame = frame.f_back
    if readers:
        given = os.fsdecode(path)
        file = Path(os.path.abspath(given))  # noqa: PTH100 - `resolve` would follow links.
        if file.is_file() and not str(file).startswith((*_SYSTEM, f"{cache_folder()}{os.sep}")):
            for reader in readers:
                opened_in(reader.f_globals)[reader.f_code][given] = file
