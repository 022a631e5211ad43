"""Writing a result folder so that it is never half overwritten, and nothing of the user's is lost."""

import contextlib
import errno
import itertools
import json
import os
import shutil
import signal
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import InputError

SUMMARY = "summary.json"
# What file managers leave in a folder that its owner takes to be empty.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
_STAGE = ".vaxjax-partial-"

Content = bytes | Callable[[BinaryIO], object]


def our_summary(folder: Path) -> dict[str, Any] | None:
    """The folder's summary, if vaxjax wrote it."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        ours = "format" in summary and "vaxjax" in summary["provenance"]["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return summary if ours else None


def check_destination(folder: str | Path) -> Path:
    """The absolute path of `folder`, once it is known that a result can be written there."""
    try:
        target = Path(folder).expanduser().resolve()
        nearest = next(path for path in (target, *target.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"Cannot write results to {folder}: {nearest} is a file. Choose another folder.")
        if nearest == target and our_summary(target) is None:
            theirs = [name for name in os.listdir(target) if not name.startswith((*_LITTER, _STAGE))]  # noqa: PTH208
            if theirs:
                raise InputError(
                    f"{folder} holds files such as {min(theirs)} and is not a vaxjax result, so it was left "
                    "alone. Choose a new or empty folder."
                )
        probe = _new_stage(nearest)
        try:
            (probe / "probe").write_bytes(bytes(4096))
        finally:
            shutil.rmtree(probe, ignore_errors=True)
    except OSError as error:
        raise _cannot_write(folder, error) from None
    return target


def write_folder(folder: str | Path, files: Mapping[str, Content]) -> Path:
    """Write all `files` beside `folder`, then swap them in for the earlier result's."""
    target = check_destination(folder)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        whole = not target.exists() or _can_be_renamed(target)
        stage = _new_stage(target.parent if whole else target)
    except OSError as error:
        raise _cannot_write(folder, error) from None
    new, old = stage / "new", stage / "old"
    swapped = False
    try:
        for name, content in files.items():
            _write(new / name, content)
        with _uninterrupted():
            _move_all(_whole(target, new, old) if whole else _file_by_file(target, new, old))
            swapped = True
    except OSError as error:
        raise _cannot_write(folder, error) from None
    finally:
        # If even moving it back failed, the stage holds the only copy of the earlier result.
        if swapped or not any(path.is_file() for path in old.rglob("*")):
            shutil.rmtree(stage, ignore_errors=True)
    return target


def _new_stage(parent: Path) -> Path:
    """On Windows, `tempfile` takes a refusal for a name in use, and tries others almost for ever."""
    stage = parent / f"{_STAGE}{uuid.uuid4().hex[:12]}"
    stage.mkdir()
    return stage


def _write(path: Path, content: Content) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        if isinstance(content, bytes):
            file.write(content)
        else:
            content(file)
        file.flush()
        os.fsync(file.fileno())  # Some file systems admit only now that they are full.


def _can_be_renamed(folder: Path) -> bool:
    """Whether the folder can be swapped in one step, with nothing in it that should stay where it is."""
    written = _written_by_us(folder)
    return (
        all(path in written for path in _files_in(folder))
        and all(any(path.iterdir()) for path in folder.rglob("*") if path.is_dir())
        and os.access(folder.parent, os.W_OK)
        and not os.path.ismount(folder)
        and not Path.cwd().is_relative_to(folder)
    )


def _whole(target: Path, new: Path, old: Path) -> list[tuple[Path, Path]]:
    if not target.exists():
        return [(new, target)]
    shutil.copymode(target, new)
    return [(target, old), (new, target)]


def _file_by_file(target: Path, new: Path, old: Path) -> list[tuple[Path, Path]]:
    """The summary leaves first and arrives last, so that a mixture is never taken for a result."""
    leaving = sorted(_written_by_us(target), key=lambda name: name != Path(SUMMARY))
    arriving = sorted(_files_in(new), key=lambda name: name == Path(SUMMARY))
    in_the_way = [
        target / name for name in arriving if name not in leaving and os.path.lexists(target / name)
    ]
    return [
        *((target / name, old / name) for name in leaving),
        *((path, _spare_name(path)) for path in in_the_way),
        *((new / name, target / name) for name in arriving),
    ]


def _spare_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.kept-{count}{path.suffix}") for count in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _written_by_us(folder: Path) -> set[Path]:
    listed = (our_summary(folder) or {}).get("provenance", {}).get("files", [])
    return {name for name in _files_in(folder) if name.as_posix() in listed}


def _files_in(folder: Path) -> list[Path]:
    return [path.relative_to(folder) for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()]


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or none."""
    with contextlib.ExitStack() as undo:
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            source.rename(destination)
            undo.callback(destination.rename, source)
        undo.pop_all()


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Let the swap finish whatever is pressed. It takes a moment, and the work is then done."""
    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                restore.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        yield


def _cannot_write(folder: str | Path, error: OSError) -> InputError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cause = error.strerror or error
    remedy = "Free some space, or choose another disk." if full else "Choose another folder."
    return InputError(f"Cannot write results to {folder}: {cause}. Earlier results are unchanged. {remedy}")
