"""Finished chunks on disk, in a folder named by a checksum of all that their numbers depend on."""

import contextlib
import hashlib
import os
import re
import shutil
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .. import __version__
from .._compiler.fingerprint import fingerprints
from .._errors import InputError
from .batch import Results
from .rows import Group

_OURS = re.compile(r"sweep-[0-9a-f]{32}")


class Checkpoint:
    """Other settings use another folder, so their chunks are neither reused nor lost."""

    def __init__(
        self, parent: Any, groups: Sequence[Group], settings: Sequence[Any], notes: list[str]
    ) -> None:
        numbers, shape = [axis.numbers for axis in groups[0].axes], [axis.length for axis in groups[0].axes]
        digest = hashlib.sha256(repr([__version__, jax.__version__, shape, *settings]).encode())
        digest.update(repr([list(columns) for columns in numbers]).encode())
        for leaf in jax.tree.leaves([numbers, [(group.model, group.places) for group in groups]]):
            digest.update(repr(np.shape(leaf)).encode())
            digest.update(np.ascontiguousarray(leaf).data)
        self._folder, self._notes = Path(parent).expanduser() / f"sweep-{digest.hexdigest()[:32]}", notes
        self._model, self._at_start = groups[0].model, fingerprints(groups[0].model)
        try:
            self._is_new = not self._folder.parent.exists()
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot keep finished chunks in {parent}: {error.strerror}. Choose another folder."
            ) from None

    def read(self, chunk: Sequence[int]) -> Results | None:
        """The chunk's results, unless they are missing or damaged."""
        try:
            with self._path(chunk).open("rb") as file, np.load(file) as saved:
                return {name.removeprefix("_"): saved[name] for name in saved.files} or None
        except (OSError, ValueError, EOFError, KeyError, NotImplementedError, zipfile.BadZipFile):
            return None

    def write(self, chunk: Sequence[int], results: Results) -> None:
        if fingerprints(self._model) != self._at_start:
            # It may have been edited before this chunk ran, which then does not belong in this folder.
            return
        partial = self._path(chunk).with_suffix(f".{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                # The underscore keeps an outcome's name from being taken for an option.
                np.savez(file, allow_pickle=False, **{f"_{name}": item for name, item in results.items()})
            partial.replace(self._path(chunk))
        except OSError as error:
            with contextlib.suppress(OSError):
                partial.unlink()
            note = f"Finished chunks could not be saved ({error.strerror}). The results are complete."
            self._notes += [] if note in self._notes else [note]

    def close(self) -> None:
        """Leave nothing behind if nothing was saved."""
        with contextlib.suppress(OSError):
            self._folder.rmdir()
            if self._is_new:
                self._folder.parent.rmdir()

    def _path(self, chunk: Sequence[int]) -> Path:
        return self._folder / f"{'-'.join(map(str, chunk))}.npz"


def discard(parent: Path) -> None:
    """Remove the chunks saved in `parent`, and the folder itself if nothing else is in it."""
    with contextlib.suppress(OSError):
        for folder in parent.iterdir():
            if _OURS.fullmatch(folder.name):
                shutil.rmtree(folder)
        parent.rmdir()
