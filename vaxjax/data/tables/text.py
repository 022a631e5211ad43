"""From a file's bytes to text, however it was saved."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from ..._errors import InputError
from ..._model.region import Source
from .options import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# `surrogateescape` keeps each byte that is not UTF-8 at this offset.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_CODE_FENCE = re.compile(r"\A(\s*)```\w*(\n.*\n)```\s*\Z", re.DOTALL)
_STRING_OR_ODD_SPACE = re.compile(r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|[\u00a0\u202f]""")


def read_text(path: str | Path) -> str:
    """The text of a TOML file, with plain line ends, and plain spaces outside its strings."""
    text, _ = decode(read_bytes(Path(path)), str(path), None)
    return _STRING_OR_ODD_SPACE.sub(lambda match: match[1] or " ", text)


def source_of(path: str | Path) -> Source:
    """The record of a user's file: its name, checksum and place."""
    path = Path(path)
    return Source(path.name, hashlib.sha256(read_bytes(path)).hexdigest(), str(path.absolute()))


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        check_size(str(path), path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)  # A pipe has no size to ask for.
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    check_size(str(path), len(content))
    return content


def unpacked(name: str, content: bytes) -> bytes:
    """What a gzip, bzip2 or xz file holds, or a zip archive of one file. Anything else is left as it is."""
    try:
        if (file := _opened(name, content)) is None:
            return content
        with file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Download or save it again.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"Unpacked, {name} is over the limit of {MAX_FILE_BYTES / 1e6:.0f} MB. "
            "Save only the rows and columns that are needed."
        )
    return content


def _opened(name: str, content: bytes) -> IO[bytes] | io.BufferedIOBase | None:
    for mark, module in {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}.items():
        if re.match(mark, content):
            return module.open(io.BytesIO(content))
    if not content.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [part for part in archive.namelist() if not part.endswith("/") and "__MACOSX" not in part]
    if {"[Content_Types].xml", "content.xml"} & set(members):  # A workbook is a zip archive too.
        return None
    if len(members) != 1:
        raise InputError(f"{name} holds {len(members)} files. Unpack it, and name the one to read.")
    return archive.open(members[0])


def check_size(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds {size / 1e6:,.0f} MB, and the limit is {MAX_FILE_BYTES / 1e6:.0f} MB. "
            "Save only the rows and columns that are needed."
        )


def decode(content: bytes, name: str, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page was guessed. A wrong guess changes letters, never digits."""
    encoding = _marked_encoding(content) or encoding
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(
                f"{name} is not valid {encoding} ({error}). Save it as UTF-8, or set `encoding`."
            ) from None
        text, guessed = content.decode(encoding or "utf-8", "surrogateescape").translate(_STRAY_BYTES), True
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:2000])) > 2 + len(text[:2000]) / 15:
        raise InputError(f"{name} is not a text file. Save it as plain text, or a table as CSV or xlsx.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    return _CODE_FENCE.sub(r"\1\2", text), guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows itself by a zero in every other byte.
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        every_other = content[offset:400:2]
        if every_other.count(0) > 0.7 * len(every_other):
            return encoding
    return None
