"""Turns text, workbooks, Parquet and DataFrames into one thing: a `Sheet`."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, count, islice, repeat
from operator import is_not
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from mortcore.data import files
from mortcore.data.files import File, PathLike
from mortcore.data.labels import text_of
from mortcore.data.tabular.sheet import HEAD_ROWS, Column, Sheet, check_cells, from_rows
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

_Pages = dict[str, Callable[[], Iterable[Sequence[Any]]]]
_HasHeader = Callable[[Sheet], bool]

_DELIMITERS = "\t;,| "
_XLSX, _XLS, _PARQUET = b"PK", b"\xd0\xcf\x11\xe0", b"PAR1"
_OTHER_FORMATS = {
    b"%pdf": "a PDF. Save its table as CSV or .xlsx",
    b"<!doctype html": "a web page, as a download that needed a login leaves. Download it again",
    b"<html": "a web page, as a download that needed a login leaves. Download it again",
}
_PACKED_KEYS = re.compile(r"(\w+(?:,\w+)+)\\\w+")
_WIDEST_GAP = 16


def load_sheet(
    table: PathLike | File | pd.DataFrame,
    has_header: _HasHeader,
    sheet: str | None = None,
    encoding: str | None = None,
    option: str = "sheet",
) -> Sheet:
    """Load a table. `has_header` picks among delimiters, and among sheets if none is named.

    `option` is the name under which the user gives `sheet`.
    """
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        _refuse_sheet("A DataFrame", sheet, option)
        return _unpack_keys(_from_frame(table, "The DataFrame", ""))
    file = table if isinstance(table, File) else File(files.existing(table))
    if not file.member and files.is_collection(file.path):
        raise MortcoreError(
            f"{file} is a folder or an archive. Name the table in it, or for HMD files use "
            "read_hmd."
        )
    with file.open() as stream:
        start = stream.read(100)
        stream.seek(0)
        if start.startswith((_XLSX, _XLS)):
            pages = _xlsx_pages if start.startswith(_XLSX) else _xls_pages
            return _from_workbook(file, partial(pages, file, stream), sheet, option, has_header)
        _refuse_sheet(file, sheet, option)
        if start.startswith(_PARQUET):
            return _from_parquet(file, stream)
        for mark, advice in _OTHER_FORMATS.items():
            if start.lstrip().lower().startswith(mark):
                raise MortcoreError(f"{file} is {advice}.")
        text, guessed = files.as_text(stream, file, encoding)
        with text:
            return _from_text(file, text, guessed, has_header)


def _refuse_sheet(name: object, sheet: str | None, option: str) -> None:
    if sheet is not None:
        raise MortcoreError(f"{name} is not a workbook. Leave out {option}=.")


def _unpack_keys(sheet: Sheet) -> Sheet:
    r"""Eurostat packs several columns into one, under a name such as "sex,age,geo\time"."""
    header, first_row = sheet.headers()[0] if sheet.headers() else ([], 0)
    for at, name in enumerate(header[:2]):
        if match := _PACKED_KEYS.fullmatch(text_of(name)):
            names, packed = match[1].split(","), sheet.columns[at]
            rows = (
                (row, names if row < first_row else [*text_of(packed[row]).split(","), "?"])
                for row in range(len(sheet))
            )
            keys = from_rows(sheet.name, "", rows, text=True).columns[: len(names)]
            return replace(
                sheet,
                columns=[*sheet.columns[:at], *keys, *sheet.columns[at + 1 :]],
                names=sheet.names and [*header[:at], *names, *header[at + 1 :]],
                fields=None if sheet.fields is None else sheet.fields + np.int32(len(keys) - 1),
            )
    return sheet


def _from_text(file: File, text: IO[str], guessed: bool, has_header: _HasHeader) -> Sheet:
    head = text.read(100_000)
    if not head.strip():
        raise MortcoreError(f"{file} is empty. Export or download it again.")
    if head.count("\0", 0, 1000) > 2 and not head[:1000].replace("\0", "").isascii():
        raise MortcoreError(f"{file} is not text. Give a CSV or TSV file, a workbook or Parquet.")

    def split(delimiter: str, most: int | None) -> Sheet:
        text.seek(0)
        rows = islice(_split_lines(file, text, delimiter, strict=most is None), most)
        sheet = from_rows(str(file), file.stem, rows, text=True)
        return _unpack_keys(replace(sheet, delimiter=delimiter, guessed_encoding=guessed))

    for delimiter in _DELIMITERS:
        if has_header(split(delimiter, HEAD_ROWS)):
            return split(delimiter, None)
    likeliest = max(_DELIMITERS[:-1], key=head[:10_000].count)
    return split(likeliest if likeliest in head else " ", HEAD_ROWS)


def _split_lines(
    file: File, text: IO[str], delimiter: str, *, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    if text.read(1) != "\ufeff":
        text.seek(0)
    lines = (" ".join(line.split()) for line in text) if delimiter == " " else text
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise MortcoreError(
                f"{file}, line {line} cannot be split into fields ({error}). "
                "Look for a quotation mark without its partner."
            ) from None


def _from_workbook(
    file: File, opened: Callable[[], _Pages], name: str | None, option: str, has_header: _HasHeader
) -> Sheet:
    def read(title: str, most: int | None = None) -> Sheet:
        return _unpack_keys(_from_page(file, title, islice(pages[title](), most)))

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts
            pages = opened()
            chosen = list(pages)
            if name is not None:
                wanted = text_of(name).casefold()
                chosen = [title for title in pages if text_of(title).casefold() == wanted]
            elif len(pages) > 1:
                chosen = [title for title in pages if has_header(read(title, HEAD_ROWS))]
            if len(chosen) == 1:
                return read(chosen[0])
    except MortcoreError:
        raise
    except Exception as error:  # both libraries pass on whatever their parsers raise
        raise MortcoreError(
            f"{file} is not an .xlsx workbook or an .xls one that can be opened ({error}). Save "
            "it as plain .xlsx, without a password, or as CSV. An archive of HMD files is for "
            "read_hmd."
        ) from None
    problem = f"no sheet {name!r}" if name is not None else f"{len(chosen)} sheets with tables"
    raise MortcoreError(
        f"{file} has {problem}. Choose from {', '.join(map(repr, chosen or pages))} with {option}=."
    )


def _xlsx_pages(file: File, stream: IO[bytes]) -> _Pages:
    import openpyxl

    with zipfile.ZipFile(stream) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    files.check_size(file, unpacked, files.MAX_FILE_BYTES, "unpacks to")
    book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    for page in book.worksheets:
        page.reset_dimensions()  # many programs write them wrongly
    return {page.title: partial(page.iter_rows, values_only=True) for page in book.worksheets}


def _xls_pages(_file: File, stream: IO[bytes]) -> _Pages:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:  # whose value is a code that looks like a count
            return xlrd.error_text_from_code[cell.value]
        return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(page: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in page.get_rows())

    book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO(), ragged_rows=True)
    return {page.name: partial(rows, page) for page in book.sheets()}


def _from_page(file: File, title: str, rows: Iterable[Sequence[Any]]) -> Sheet:
    """Stores only the columns that are used, since a stray cell may lie in the 16,384th."""
    used: dict[int, None] = {}

    def squeezed() -> Iterator[tuple[int, list[Any]]]:
        for line, row in enumerate(rows, 1):
            used.update(dict.fromkeys(compress(count(), map(is_not, row, repeat(None)))))
            yield line, [row[at] if at < len(row) else None for at in used]

    sheet = from_rows(f"{file}, sheet {title!r}", title, squeezed(), text=False)
    columns = dict(zip(used, sheet.columns, strict=False))
    blank = Column([None], np.zeros(len(sheet), np.uint8))
    kept = {near for at in columns for near in range(max(at - _WIDEST_GAP, 0), at + 1)}
    return replace(sheet, columns=[columns.get(at, blank) for at in sorted(kept)])


def _from_parquet(file: File, stream: IO[bytes]) -> Sheet:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        stored = parquet.ParquetFile(pa.BufferReader(stream.read()))
        check_cells(str(file), stored.metadata.num_rows, stored.metadata.num_columns)
        frame = stored.read(use_threads=False).to_pandas(use_threads=False)
    except MortcoreError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise MortcoreError(f"{file} is damaged Parquet ({error}). Export it again.") from None
    return _from_frame(frame, str(file), file.stem)


def _from_frame(frame: Any, name: str, title: str) -> Sheet:
    check_cells(name, *frame.shape)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    names = [None if label in frame.columns else label for label in frame.index.names]
    if frame.columns.name == "cohort" and len(levels) == 1:
        names = ["age by cohort"]
    for label in frame.columns:
        names.append(" ".join(map(text_of, label)) if isinstance(label, tuple) else label)
    columns = [_column(series) for series in (*levels, *(series for _, series in frame.items()))]
    return Sheet(name, title, columns, np.arange(1, len(frame) + 1), names)


def _column(series: Any) -> Column:
    if series.dtype.kind in "iuf" and len(series.array[:1000].unique()) > 500:  # no labels
        return Column(series.to_numpy(float, na_value=np.nan), np.arange(len(series)))
    try:
        codes, cells = series.factorize()
    except (TypeError, NotImplementedError):  # lists and the like
        codes, cells = series.map(str).factorize()
    codes = (codes + 1).astype(np.min_scalar_type(len(cells)))  # an empty cell's code was -1
    if series.dtype.kind in "iuf":
        return Column(np.append(np.nan, cells.to_numpy(float)), codes)
    return Column([None, *cells], codes)
