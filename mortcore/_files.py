"""Writing files: whole or not at all, and with names from users' data kept as plain text."""

from __future__ import annotations

import os
import re
import secrets
import shutil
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
_LEAST_MONEY = 200  # a smaller number may be a rate or an age, and is shown as it is
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
# Control characters, and the code points that XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_DEVICE_NAME = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def check_output(path: PathLike, suffixes: Collection[str] = ()) -> Path:
    """Refuse a path that cannot be written, so that long work need not start. Follows links."""
    if not isinstance(path, str | os.PathLike):
        raise MortcoreError(f"The path is {path!r}. Give the name of a file.")
    try:
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if suffixes and Path(path).suffix.lower() not in suffixes:
            problem = f"its suffix names the format. End it with {' or '.join(suffixes)}"
        elif target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "not an ordinary file"
            problem = f"it is {kind}. Give the name of a file"
        elif not target.parent.is_dir():
            problem = f"there is no folder {target.parent}. Create it first"
        elif not all(os.access(part, os.W_OK) for part in (target.parent, target) if part.exists()):
            problem = "permission is denied. Choose another place"
        else:
            return target
    except (OSError, ValueError) as error:
        problem = f"{getattr(error, 'strerror', None) or error}. Choose another name"
    raise MortcoreError(f"Cannot write {os.fspath(path)}: {problem}.")


class _Held(NamedTuple):
    """What an `all_or_nothing` block has written so far."""

    files: dict[Path, Path]
    """Each hidden file, and the file that it will replace."""
    undo: ExitStack


_held: ContextVar[_Held] = ContextVar("held")


@contextmanager
def all_or_nothing() -> Iterator[None]:
    """Hold back the files that the block writes, and put them in place if it succeeds.

    Folders that it made and left empty are removed. An inner block settles its own files.
    """
    with ExitStack() as undo:
        held = _Held({}, undo)
        undo.callback(_held.reset, _held.set(held))
        yield
        for temporary, target in held.files.items():
            with _writing(target):
                temporary.replace(target)


def make_folder(path: PathLike) -> Path:
    """Create a folder, with its parents, unless it exists."""
    folder, held = Path(path).expanduser(), _held.get(None)
    try:
        for part in [*reversed(folder.parents), folder]:
            if held and not part.exists():
                held.undo.callback(_remove, part.absolute().rmdir)
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise MortcoreError(
            f"Cannot make the folder {os.fspath(path)}: {reason}. Choose another place."
        ) from error
    return folder


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a hidden file, with the same suffix, that replaces `path` if the block succeeds."""
    target = check_output(path)
    temporary = target.with_name(f".{secrets.token_hex(8)}.partial{Path(path).suffix[:16]}")
    with nullcontext() if _held.get(None) else all_or_nothing(), _writing(path):
        held = _held.get()
        held.undo.callback(_remove, temporary.unlink)
        temporary.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, temporary)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        held.files[temporary] = target


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MortcoreError(
            f"Cannot write {os.fspath(path)}: {error.strerror or error}. "
            "Free the file or some space, or choose another place."
        ) from error


def _remove(remover: Callable[[], None]) -> None:
    with suppress(OSError):
        remover()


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
    with atomic_path(path) as temporary:
        if suffix == ".csv":
            temporary.write_bytes(csv_text(table).encode())
        elif suffix == ".json":
            import json

            temporary.write_text(json.dumps(json_records(table), indent=1) + "\n")
        elif suffix == ".xlsx":
            _write_workbook({"table": table}, temporary, about or {})
        else:
            labelled = table.rename(columns=str)
            labelled.attrs = {key: plain_text(text) for key, text in (about or {}).items()}
            labelled.to_parquet(temporary, index=False)


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    """Write the columns of each table to a sheet of its own."""
    check_output(path, [".xlsx"])
    with atomic_path(path) as temporary:
        _write_workbook(sheets, temporary, {})


def _write_workbook(
    sheets: Mapping[str, pd.DataFrame], path: Path, about: Mapping[str, str]
) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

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
        text.data_type = "s"  # or "=1+1" would be stored as a formula
        return text

    book = Workbook(write_only=True)
    pages: dict[str, list[Any]] = {
        title: [table.columns.tolist(), *(row.values() for row in json_records(table))]
        for title, table in sheets.items()
    }
    for title, lines in (pages | {"about": list(about.items())}).items():
        if lines:
            sheet = book.create_sheet(title)
            for letter, *cells in zip(ascii_uppercase, *lines[:20], strict=False):
                width = max(len(each) if isinstance(each, str) else 12 for each in cells)
                sheet.column_dimensions[letter].width = min(width + 4, 80)  # or numbers show as ###
            for line in lines:
                sheet.append([cell(value) for value in line])
    book.save(path)
