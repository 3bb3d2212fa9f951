"""Files on disk or in zip archives: finding them, and reading them within limits."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from mortcore.errors import MortcoreError, Remedy

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 20_000_000_000
_FOLDER_DEPTH = 4
_BLOCK_BYTES = 1 << 18

_UNPACKING_ERRORS = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    KeyError,
    RuntimeError,
)
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = "mortcore.windows-1252"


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

    @property
    def name(self) -> str:
        """The file's own name, as it would be without gzip."""
        return re.sub(r"(?i)\.gz$", "", self.location.name)

    @property
    def stem(self) -> str:
        """That name without its suffix."""
        return Path(self.name).stem

    def read(self, most: int = -1) -> bytes:
        """The content, or the first `most` bytes of it."""
        with self.open() as stream:
            return stream.read(most)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, unpacked if it is gzipped, as a stream that can be rewound."""
        stream: IO[bytes]
        with _explained(self), ExitStack() as stack:
            if self.member:
                archive = stack.enter_context(zipfile.ZipFile(self.path))
                size = archive.getinfo(self.member).file_size
                stream = stack.enter_context(archive.open(self.member))
            else:
                stream = stack.enter_context(self.path.open("rb"))
                size = os.fstat(stream.fileno()).st_size
            check_size(self, size, MAX_FILE_BYTES, "holds")
            if not size:  # a pipe has none
                stream = self._in_memory(stream, "holds over")
            gzipped = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            if gzipped:
                stream = self._in_memory(gzip.GzipFile(fileobj=stream), "unpacks to over")
            yield stream

    def _in_memory(self, stream: IO[bytes] | gzip.GzipFile, verb: str) -> IO[bytes]:
        content = io.BytesIO()
        while content.write(stream.read(_BLOCK_BYTES)):
            check_size(self, content.tell(), MAX_FILE_BYTES, verb)
        content.seek(0)
        return content


@contextmanager
def _explained(file: File) -> Iterator[None]:
    """Turn a failure to read or unpack a file into an error that names it."""
    try:
        yield
    except _UNPACKING_ERRORS as error:
        raise MortcoreError(
            f"Cannot unpack {file}: {error}. Download the archive again, or unpack it yourself."
        ) from None
    except OSError as error:
        raise MortcoreError(
            f"Cannot read {file}: {error.strerror or error}. Check the path and its permissions."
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
    """The files in a folder and `depth` levels below it, but for hidden ones."""
    with _explained(File(folder)):
        entries = sorted(folder.iterdir())
    for entry in entries:
        if entry.name.startswith("."):
            continue
        if not os.path.isdir(entry):
            yield File(entry)
        elif depth and os.access(entry, os.R_OK):
            yield from _walk(entry, depth - 1)


def as_utf8(stream: IO[bytes], name: object, encoding: str | None) -> tuple[IO[bytes], bool]:
    """A stream of text in UTF-8, and whether its code page had to be guessed.

    Digits and separators are the same in all legacy code pages, so a guess can only spoil names.
    """
    encoding = _evident_encoding(stream.read(200)) or encoding
    stream.seek(0)
    if encoding is None:
        with suppress(UnicodeError):
            for _ in codecs.iterdecode(iter(lambda: stream.read(_BLOCK_BYTES), b""), "utf-8"):
                pass
            return stream, False
    stream.seek(0)
    try:
        text = stream.read().decode(*([encoding] if encoding else ["utf-8", _STRAY_BYTES]))
    except (LookupError, TypeError):
        raise MortcoreError(
            f"The encoding {encoding!r} is not known. Give a name such as 'cp1250' or 'shift_jis'."
        ) from None
    except UnicodeError as error:
        remedy = Remedy("Pass its {encoding}, or save it as UTF-8.", encoding=...)
        raise MortcoreError(f"{name} is not text in {encoding} ({error}).", remedy) from None
    return io.BytesIO(text.encode(errors="replace")), encoding is None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_STRAY_BYTES, _as_windows_1252)


def _evident_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or the pattern of zero bytes shows it."""
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", content[1:200:2]), ("utf-16-be", content[:200:2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) > 0:
            return encoding
    return None
