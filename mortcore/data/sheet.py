"""Turns text, workbooks, Parquet and DataFrames into one thing: columns of raw cells."""

from __future__ import annotations

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import IntArray
from mortcore.data import files
from mortcore.data.files import File
from mortcore.data.labels import text_of
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

Column = NDArray[Any]
NumberedRows = Iterable[tuple[int, Sequence[Any]]]

MAX_TABLE_CELLS = 200_000_000
HEAD_ROWS = 200
"""How far down a header is looked for."""

_DELIMITERS = "\t;,| "
_CHUNK_ROWS = 1_000
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as plain .xlsx",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"%PDF": "a PDF. Save its table as CSV or .xlsx",
    b"<!doctype html": "a web page, as a download that needed a login leaves. Download it again",
    b"<html": "a web page, as a download that needed a login leaves. Download it again",
}


@dataclass(frozen=True)
class Sheet:
    """The rows of a table that are not blank, titles and notes included."""

    name: str
    """The file, and the sheet if any, for messages."""
    title: str
    """The bare name of the file or sheet."""
    columns: list[Column]
    lines: IntArray
    """The number by which the user knows each row."""
    names: list[Any] | None = None
    """The names of the columns, where the format keeps them apart from the rows."""
    fields: IntArray | None = None
    """In text, how many fields each line has."""
    delimiter: str | None = None
    guessed_encoding: bool = False

    def row(self, row: int) -> list[Any]:
        """The cells of a row."""
        return [column[row] for column in self.columns]

    def where(self, row: int) -> str:
        """A row, for a message."""
        return f"{self.name}, {self.line(row)}"

    def line(self, row: int) -> str:
        """A row, for a message that has already named the table."""
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"


def load(
    table: File | pd.DataFrame,
    sheet: str | None,
    option: str,
    encoding: str | None,
    has_header: Callable[[Sheet], bool],
) -> Sheet:
    """Load a table. `has_header` picks among delimiters, and among sheets if none is named."""
    content = table.read() if isinstance(table, File) else b""
    if isinstance(table, File) and content.startswith(b"PK"):
        return _from_workbook(table, content, sheet, option, has_header)
    if sheet is not None:
        name = table if isinstance(table, File) else "A DataFrame"
        raise MortcoreError(f"{name} is not an .xlsx workbook. Leave out {option}=.")
    if not isinstance(table, File):
        return _from_frame(table, "The DataFrame", "")
    if content.startswith(b"PAR1"):
        return _from_parquet(table, content)
    for start, advice in _OTHER_FORMATS.items():
        if content[:100].lstrip().lower().startswith(start.lower()):
            raise MortcoreError(f"{table} is {advice}.")
    return _from_text(table, content, encoding, has_header)


def distinct(column: Column) -> tuple[list[Any], IntArray]:
    """The different cells of a column, and the place of each cell among them."""
    if column.dtype != object:
        values, places = np.unique(column, return_inverse=True)
        return values.tolist(), places
    cells = column.tolist()
    place = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
    return list(place), np.fromiter(map(place.__getitem__, cells), np.int64, len(cells))


def _check_cells(name: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_TABLE_CELLS:
        raise MortcoreError(
            f"{name} has at least {rows:,} rows of {columns:,} columns, past the limit of "
            f"{MAX_TABLE_CELLS:,} cells. Delete what is not needed, or split it by population."
        )


def _from_rows(name: str, title: str, numbered: NumberedRows) -> Sheet:
    """Works in chunks and shares equal cells, so that a long table takes little memory."""
    chunks: list[Column] = []
    lines: list[int] = []
    fields: list[int] = []
    width = 0
    filled = (pair for pair in numbered if any(pair[1]) or 0 in pair[1])
    while chunk := list(islice(filled, _CHUNK_ROWS)):
        numbers, rows = zip(*chunk, strict=True)
        lines += numbers
        fields += map(len, rows)
        width = max(width, *fields[-len(rows) :])
        _check_cells(name, len(lines), width)
        shared: dict[Any, Any] = {}
        columns = [list(map(shared.setdefault, cells, cells)) for cells in zip_longest(*rows)]
        chunks.append(np.array(columns, dtype=object))
    table = np.full((width, len(lines)), None, dtype=object)
    for start, part in zip(range(0, len(lines), _CHUNK_ROWS), chunks, strict=True):
        table[: len(part), start : start + _CHUNK_ROWS] = part
    return Sheet(name, title, list(table), np.array(lines), fields=np.array(fields))


def _from_text(
    file: File, content: bytes, encoding: str | None, has_header: Callable[[Sheet], bool]
) -> Sheet:
    text, guessed = files.decode(content, file, encoding)
    if not text or text.isspace():
        raise MortcoreError(f"{file} is empty. Export or download it again.")
    if text.count("\0", 0, 1000) > 2 and not text[:1000].replace("\0", "").isascii():
        raise MortcoreError(f"{file} is not text. Give a CSV, TSV, .xlsx or Parquet file.")

    def split(delimiter: str, most: int | None) -> Sheet:
        part = text if most is None else text[:2_000_000]
        rows = islice(_split_lines(file, part, delimiter, strict=most is None), most)
        sheet = _from_rows(str(file), file.location.stem, rows)
        return replace(sheet, delimiter=delimiter, guessed_encoding=guessed)

    for delimiter in _DELIMITERS:
        if has_header(split(delimiter, HEAD_ROWS)):
            return split(delimiter, None)
    return split(max(_DELIMITERS[:-1], key=text[:10_000].count), HEAD_ROWS)


def _split_lines(
    file: File, text: str, delimiter: str, *, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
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
    file: File, content: bytes, name: str | None, option: str, has_header: Callable[[Sheet], bool]
) -> Sheet:
    import openpyxl

    def read(title: str, most: int | None = None) -> Sheet:
        page = book[title]
        page.reset_dimensions()  # many programs write them wrongly
        rows = islice(enumerate(page.iter_rows(values_only=True), 1), most)
        return replace(_from_rows(f"{file}, sheet {title!r}", title, rows), fields=None)

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        files.check_size(file, unpacked, files.MAX_FILE_BYTES, "unpacks to")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            if name is not None:
                wanted = text_of(name).casefold()
                chosen = [title for title in titles if text_of(title).casefold() == wanted]
            elif len(titles) > 1:
                chosen = [title for title in titles if has_header(read(title, HEAD_ROWS))]
            else:
                chosen = titles
            if len(chosen) == 1:
                return read(chosen[0])
    except MortcoreError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise MortcoreError(
            f"{file} is not an .xlsx workbook that can be opened ({error}). Save it again as "
            ".xlsx or CSV. An archive of HMD files is for read_hmd."
        ) from None
    problem = f"no sheet {name!r}" if name is not None else f"{len(chosen)} sheets with tables"
    also = ", and the exposures with exposures_sheet=" if option == "sheet" else ""
    raise MortcoreError(
        f"{file} has {problem}. Choose from {', '.join(map(repr, chosen or titles))} "
        f"with {option}={also}."
    )


def _from_parquet(file: File, content: bytes) -> Sheet:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        stored = parquet.ParquetFile(pa.BufferReader(content))
        _check_cells(str(file), stored.metadata.num_rows, stored.metadata.num_columns)
        frame = stored.read(use_threads=False).to_pandas(use_threads=False)
    except MortcoreError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise MortcoreError(f"{file} is damaged Parquet ({error}). Export it again.") from None
    return _from_frame(frame, str(file), file.location.stem)


def _from_frame(frame: pd.DataFrame, name: str, title: str) -> Sheet:
    _check_cells(name, *frame.shape)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    names = [None if label in frame.columns else label for label in frame.index.names]
    if frame.columns.name == "cohort" and len(levels) == 1:
        names = ["age by cohort"]
    for label in frame.columns:
        names.append(" ".join(map(text_of, label)) if isinstance(label, tuple) else label)
    columns = [_cells(series) for series in (*levels, *(series for _, series in frame.items()))]
    return Sheet(name, title, columns, np.arange(1, len(frame) + 1), names)


def _cells(series: Any) -> Column:
    if series.dtype.kind in "iuf":
        return series.to_numpy(float, na_value=np.nan)
    cells = np.array(series.astype(object), dtype=object)
    cells[np.asarray(series.isna())] = None
    if any(isinstance(cell, list | dict | np.ndarray) for cell in cells[:HEAD_ROWS]):
        return np.array([str(cell) for cell in cells], dtype=object)
    return cells
