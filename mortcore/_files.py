"""Writing files: whole or not at all, and with names from users' data kept as plain text."""

from __future__ import annotations

import errno
import json
import os
import re
import secrets
import shutil
import stat
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from string import ascii_uppercase
from typing import TYPE_CHECKING, Any, NamedTuple

from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

TABLE_SUFFIXES = (".csv", ".xlsx", ".parquet", ".json")
_LEAST_MONEY = 200  # A smaller number may be a rate or an age, so it is not rounded to cents.
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_REMEDIES = {
    errno.EACCES: "Close it if it is open in a program such as Excel, or choose another place.",
    errno.ENOSPC: "Free some space, or choose another place.",
}
# Control characters, and the code points that XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_DEVICE_NAME = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def check_output(path: PathLike, suffixes: Collection[str] = ()) -> Path:
    """Refuse a path that cannot be written, so that long work need not start. Follows links."""
    if not isinstance(path, str | os.PathLike):
        raise MortcoreError(f"The path is {path!r}. Give the name of a file.")
    try:
        target = Path(os.path.realpath(os.path.expanduser(path)))
        mode = None
        with suppress(FileNotFoundError, NotADirectoryError):
            mode = target.stat().st_mode  # `exists` would hide a name that is too long.
        if suffixes and Path(path).suffix.lower() not in suffixes:
            problem = f"its suffix names the format. End it with {' or '.join(suffixes)}"
        elif mode and not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "not an ordinary file"
            problem = f"it is {kind}. Give the name of a file"
        elif not target.parent.is_dir():
            problem = f"there is no folder {target.parent}. Create it first"
        elif not os.access(target.parent, os.W_OK):
            problem = "permission is denied. Choose another place"
        else:
            if mode:
                target.open("rb+").close()  # This fails on Windows if Excel has the file open.
            return target
    except (OSError, ValueError) as error:
        raise _cannot("write", path, error) from error
    raise MortcoreError(f"Cannot write {os.fspath(path)}: {problem}.")


def _cannot(action: str, path: PathLike, error: Exception) -> MortcoreError:
    remedy = _REMEDIES.get(getattr(error, "errno", 0), "Choose another name or place.")
    reason = getattr(error, "strerror", None) or error
    return MortcoreError(f"Cannot {action} {os.fspath(path)}: {reason}.", remedy)


class _Pending(NamedTuple):
    """What an `all_or_nothing` block has written so far."""

    files: dict[Path, Path]
    """Each hidden file, and the file that it will replace."""
    undo: ExitStack
    """Removes the hidden files, and any new folder that is still empty."""


_pending: ContextVar[_Pending] = ContextVar("pending")


@contextmanager
def all_or_nothing() -> Iterator[None]:
    """Hold back the files that the block writes, and put them in place if it succeeds.

    Folders that it made and left empty are removed. An inner block settles its own files.
    """
    with ExitStack() as undo:
        pending = _Pending({}, undo)
        undo.callback(_pending.reset, _pending.set(pending))
        yield
        # If one file cannot be put in place, those that were are taken back.
        with ExitStack() as take_back:
            for temporary, target in pending.files.items():
                with _writing(target):
                    if not target.exists():
                        take_back.callback(_quietly, target.unlink)
                    elif len(pending.files) > 1:
                        old = temporary.with_name(f"{temporary.name}.old")
                        undo.callback(_quietly, old.unlink)
                        shutil.copy2(target, old)
                        take_back.callback(_quietly, old.replace, target)
                    temporary.replace(target)
            take_back.pop_all()


def make_folder(path: PathLike) -> Path:
    """Create a folder, with its parents, unless it exists."""
    folder, pending = Path(path).expanduser(), _pending.get(None)
    try:
        for part in [*reversed(folder.parents), folder]:
            if pending and not part.exists():
                pending.undo.callback(_quietly, part.absolute().rmdir)
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise _cannot("make the folder", path, error) from error
    return folder


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a hidden file, with the same suffix, that replaces `path` if the block succeeds."""
    target = check_output(path)
    temporary = target.with_name(f".{secrets.token_hex(8)}.partial{Path(path).suffix[:16]}")
    with nullcontext() if _pending.get(None) else all_or_nothing(), _writing(path):
        pending = _pending.get()
        pending.undo.callback(_quietly, temporary.unlink)
        temporary.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, temporary)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        pending.files[temporary] = target


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _cannot("write", path, error) from error


def _quietly(tidy: Callable[..., object], *arguments: Path) -> None:
    """Tidy up without raising an error that would hide the one being handled."""
    with suppress(Exception):
        tidy(*arguments)


def plain_text(text: str) -> str:
    """One line that is legal in XML and cannot steer a terminal."""
    return _UNPRINTABLE.sub(" ", text)


def spreadsheet_text(text: str) -> str:
    """A CSV field that a spreadsheet shows as text: an apostrophe goes before a formula."""
    text = plain_text(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def file_stem(name: str) -> str:
    """A name reduced to letters, digits and dashes, so that it is one harmless file name."""
    stem = "-".join(re.findall(r"\w+", name))[:48].strip("-")
    return stem if stem and not _DEVICE_NAME.fullmatch(stem) else f"_{stem}"


def csv_text(table: pd.DataFrame) -> str:
    """The columns of `table` as CSV, with numbers in full."""

    def safe(value: Any) -> Any:
        return spreadsheet_text(value) if isinstance(value, str) else value

    table = table.rename(columns=safe)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(safe)
    return table.to_csv(index=False, lineterminator="\n")


def json_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows of `table` as JSON objects, with null for what is missing or not finite."""
    known = table.notna() & ~table.isin([float("inf"), -float("inf")])
    return table.astype(object).where(known, None).rename(columns=str).to_dict("records")  # type: ignore[return-value]


def write_table(
    table: pd.DataFrame, path: PathLike, *, about: Mapping[str, str] | None = None
) -> None:
    """Write the columns of `table` in the format that the suffix names.

    `about` becomes a second sheet of a workbook, or a Parquet file's metadata.
    """
    check_output(path, TABLE_SUFFIXES)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        write_workbook({"table": table}, path, about)
        return
    with atomic_path(path) as temporary:
        if suffix == ".csv":
            temporary.write_bytes(csv_text(table).encode())
        elif suffix == ".json":
            temporary.write_text(json.dumps(json_records(table), indent=1) + "\n")
        else:
            labelled = table.rename(columns=str)
            labelled.attrs = {key: plain_text(text) for key, text in (about or {}).items()}
            labelled.to_parquet(temporary, index=False)


def write_workbook(
    sheets: Mapping[str, pd.DataFrame], path: PathLike, about: Mapping[str, str] | None = None
) -> None:
    """Write the columns of each table to a sheet of its own, and `about` to a last sheet."""
    from zipfile import ZIP_DEFLATED, ZipFile

    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.writer.excel import ExcelWriter

    check_output(path, [".xlsx"])
    for table in sheets.values():
        if len(table) >= _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
            raise MortcoreError(
                f"A worksheet cannot hold {len(table):,} rows by {table.shape[1]:,} columns. "
                "Write .csv or .parquet."
            )

    def cell(value: Any) -> Any:
        if isinstance(value, float) and abs(value) >= _LEAST_MONEY:
            money = WriteOnlyCell(sheet, value)
            money.number_format = "#,##0.00"
            return money
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, plain_text(value))
        text.data_type = "s"  # Otherwise "=1+1" would be stored as a formula.
        return text

    book = Workbook(write_only=True)
    pages: dict[str, list[Any]] = {
        title: [table.columns.tolist(), *(row.values() for row in json_records(table))]
        for title, table in sheets.items()
    }
    pages |= {"about": list(about.items())} if about else {}
    # openpyxl leaves its sheets and its archive open after an error or Ctrl-C, and they print
    # tracebacks when they are collected. So they are closed here.
    with atomic_path(path) as temporary, ExitStack() as close:
        for title, lines in pages.items():
            sheet = book.create_sheet(title)
            close.callback(_quietly, sheet.close)
            for letter, *cells in zip(ascii_uppercase, *lines[:20], strict=False):
                width = max(len(each) if isinstance(each, str) else 12 for each in cells)
                sheet.column_dimensions[letter].width = min(width + 4, 80)  # Narrower shows ###.
            for line in lines:
                sheet.append([cell(value) for value in line])
        with ZipFile(temporary, "w", ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()
