"""Where a long command keeps its finished work, so that the same command resumes from it."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from typer import Exit, echo

from .._compiler.settings import cache_folder


@contextlib.contextmanager
def resumable() -> Iterator[Callable[[Path], Path]]:
    """Gives the checkpoint for a result's folder. It is removed once the result is saved."""
    from .._batch.checkpoint import discard

    folders: list[Path] = []

    def checkpoint_for(result: Path) -> Path:
        folders.append(_chunk_folder(result))
        return folders[0]

    try:
        yield checkpoint_for
    except Exit:  # The result is saved, though it is not to be trusted.
        discard(folders[0])
        raise
    except KeyboardInterrupt:
        if folders and folders[0].exists():
            echo(f"Finished chunks are in {folders[0]}. The same command resumes from them.", err=True)
        raise
    discard(folders[0])


def _chunk_folder(result: Path) -> Path:
    """Beside the result, which is replaced whole, or in the cache if nothing can be written there."""
    if os.access(next(folder for folder in (*result.parents, result) if folder.exists()), os.W_OK):
        return result.parent / f".{result.name}.chunks"
    return cache_folder() / "chunks" / hashlib.sha256(os.fsencode(result)).hexdigest()[:16]
