"""Files on disk or in zip archives: finding them, and reading them within limits."""

import codecs
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from mortcore.errors import MortcoreError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 20_000_000_000
_FOLDER_DEPTH = 4

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


@dataclass(frozen=True)
class File:
    """A file, or a `member` of the zip archive at `path`."""

    path: Path
    member: str = ""

    @property
    def location(self) -> Path:
        """The path, with an archive taken for a folder."""
        return self.path / self.member.replace("\\", "/").lstrip("/")

    def __str__(self) -> str:
        return str(self.location)

    def read(self) -> bytes:
        """The whole content."""
        with self._open() as (stream, size):
            check_size(self, size, MAX_FILE_BYTES, "holds")
            content = stream.read(size or MAX_FILE_BYTES + 1)  # a pipe has no size
        check_size(self, len(content), MAX_FILE_BYTES, "holds over")
        return content

    def head(self) -> bytes:
        """Enough of the beginning to tell what the file is."""
        with self._open() as (stream, _):
            return stream.read(2048)

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], int]]:
        with _explained(self):
            if self.member:
                with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as packed:
                    yield packed, archive.getinfo(self.member).file_size
            else:
                with self.path.open("rb") as stream:
                    yield stream, os.fstat(stream.fileno()).st_size


@contextmanager
def _explained(file: File) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MortcoreError(
            f"Cannot read {file}: {error.strerror or error}. Check the path and its permissions."
        ) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError) as error:
        raise MortcoreError(
            f"Cannot unpack {file}: {error}. Download the archive again, or unpack it yourself."
        ) from None


def check_size(name: object, size: int, limit: int, verb: str) -> None:
    """Refuse `size` bytes if that is past `limit`."""
    if size > limit:
        raise MortcoreError(
            f"{name} {verb} {size / 1e6:,.0f} MB, past the limit of {limit / 1e6:,.0f} MB. "
            "Check that it is the right file, or split it by population."
        )


def existing(path: object) -> Path:
    """`path`, if there is something there."""
    if not isinstance(path, str | os.PathLike) or path == "":
        shown = repr(path) if isinstance(path, str | None) else f"a {type(path).__name__}"
        raise MortcoreError(f"Expected the path of a file or folder, but got {shown}.")
    found = Path(os.path.expanduser(path))
    if not os.path.exists(found):
        raise MortcoreError(f"{found} does not exist. Check the path.")
    return found


def is_collection(path: Path) -> bool:
    """Whether `path` is a folder or a zip archive."""
    return path.is_dir() or path.suffix.lower() == ".zip"


def files_in(path: Path) -> list[File]:
    """The files of a folder or a zip archive, but for hidden ones."""
    if path.is_dir():
        return list(_walk(path, _FOLDER_DEPTH))
    with _explained(File(path)), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    check_size(path, sum(member.file_size for member in members), MAX_UNPACKED_BYTES, "unpacks to")
    files = [File(path, name) for name in sorted(m.filename for m in members if not m.is_dir())]
    return [file for file in files if not file.location.name.startswith(".")]


def _walk(folder: Path, depth: int) -> Iterator[File]:
    with _explained(File(folder)):
        entries = sorted(folder.iterdir())
    for entry in entries:
        if entry.name.startswith("."):
            continue
        if not os.path.isdir(entry):
            yield File(entry)
        elif depth and os.access(entry, os.R_OK):
            yield from _walk(entry, depth - 1)


def decode(content: bytes, name: object, encoding: str | None = None) -> tuple[str, bool]:
    """The text of a file, and whether its code page had to be guessed.

    Digits and separators are the same in all legacy code pages, so a guess can only spoil names.
    """
    encoding = _evident_encoding(content) or encoding
    if encoding is None:
        try:
            return content.decode("utf-8-sig"), False
        except UnicodeDecodeError:
            return content.decode("utf-8-sig", "surrogateescape").translate(_STRAY_BYTES), True
    try:
        return content.decode(encoding).lstrip("\ufeff"), False
    except LookupError:
        raise MortcoreError(
            f"encoding={encoding!r} is not known. Give a name such as 'cp1250' or 'shift_jis'."
        ) from None
    except UnicodeError as error:
        raise MortcoreError(
            f"{name} is not text in {encoding} ({error}). Pass its encoding=, or save it as UTF-8."
        ) from None


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", content[1:200:2]), ("utf-16-be", content[:200:2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) > 0:
            return encoding
    return None
