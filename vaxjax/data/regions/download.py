"""Files of the papers' repositories, at pinned commits and checked against `checksums.txt`."""

import functools
import hashlib
import logging
import os
from importlib import resources
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from ..._compiler.settings import cache_folder
from ..._errors import InputError
from ..._model.region import Source

_GITHUB = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 20


class Repository(NamedTuple):
    """A GitHub repository, named `<owner>/<repo>`, at one commit."""

    name: str
    commit: str
    authors: str


def fetch(repository: Repository, path: str, credit: str) -> Source:
    """A checked local copy of `path`, from `VAXJAX_DATA` if that is set and else from the cache."""
    name = f"{repository.name}/{path}"
    checksum = _checksums()[name]
    if folder := os.environ.get("VAXJAX_DATA"):
        file = Path(folder).expanduser().absolute() / name
        _check_local(file, checksum, repository)
    else:
        file = cache_folder() / "data" / name
        _download(file, checksum, repository, path)
    return Source(name, checksum, str(file), f"{credit}; compiled by {repository.authors}")


@functools.cache
def _checksums() -> dict[str, str]:
    lines = resources.files(str(__package__)).joinpath("checksums.txt").read_text("utf-8").splitlines()
    return {name: checksum for checksum, name in (line.split(maxsplit=1) for line in lines)}


def _how_to_copy(repository: Repository) -> str:
    return (
        f"put commit {repository.commit} of https://github.com/{repository.name} "
        f"in $VAXJAX_DATA/{repository.name}"
    )


def _check_local(file: Path, checksum: str, repository: Repository) -> None:
    remedy = f"Either {_how_to_copy(repository)}, or unset VAXJAX_DATA to download it."
    try:
        found = hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(
            f"VAXJAX_DATA is set, but {file} cannot be read: {error.strerror}. {remedy} "
            "The region `example` needs no files."
        ) from None
    if found != checksum:
        raise InputError(
            f"{file} fails its checksum: SHA-256 {found[:12]}... where {checksum[:12]}... is expected. "
            f"It was edited, or its line ends were converted. {remedy}"
        )


def _download(file: Path, checksum: str, repository: Repository, path: str) -> None:
    import pooch  # Slow to import, and not needed with VAXJAX_DATA.

    base = (os.environ.get("VAXJAX_MIRROR") or _GITHUB).rstrip("/")
    url = f"{base}/{repository.name}/{repository.commit}/{quote(path)}"
    offline = (
        f"To work offline, set VAXJAX_DATA to a folder and {_how_to_copy(repository)}. "
        "The region `example` needs no files."
    )
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        pooch.retrieve(url, f"sha256:{checksum}", file.name, file.parent, downloader=downloader)  # pyright: ignore[reportArgumentType]
    except OSError as error:  # The errors of `requests` are among these.
        if error.strerror:
            raise InputError(
                f"Cannot save a download in {file.parent}: {error.strerror}. "
                "Set VAXJAX_CACHE to a folder that can be written."
            ) from None
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"the server answered {status}" if status else "no connection"
        raise InputError(f"Cannot download {url} ({cause}). {offline}") from None
    except ValueError:
        raise InputError(
            f"The download of {url} fails its checksum and was thrown away. Try again. {offline}"
        ) from None
    finally:
        logger.setLevel(level)
