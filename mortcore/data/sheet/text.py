"""Reads delimited text. Python splits a short file, and Arrow the regular middle of a long one."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import IO, Any

import numpy as np

from mortcore.data import files
from mortcore.data.files import File
from mortcore.data.sheet.cells import HEAD_ROWS, Sheet, check_cells
from mortcore.data.sheet.columns import ArrowColumn, Column
from mortcore.data.watching import watcher
from mortcore.errors import MortcoreError

_DELIMITERS = "\t;,| "
_LONG_BYTES = 1 << 20
"""For less than this, importing Arrow would take longer than it saves."""
_BLOCK_BYTES = 1 << 18
_END_BYTES = 1 << 15
"""So much at each end of a long file may be titles and notes."""
_OTHER_FORMATS = {
    "%pdf": "a PDF. Save its table as CSV or .xlsx",
    "<!doctype html": "a web page, as a download that needed a login leaves. Download it again",
    "<html": "a web page, as a download that needed a login leaves. Download it again",
}


def text_readings(
    file: File, stream: IO[bytes], encoding: str | None
) -> Iterator[Callable[[bool], Sheet]]:
    """For each likely delimiter, a function that reads the text: whole, or only its first rows."""
    stream, guessed = files.as_utf8(stream, file, encoding)
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    sample = stream.read(_END_BYTES).decode("utf-8-sig", "ignore")
    for start, advice in _OTHER_FORMATS.items():
        if sample[:100].lstrip().lower().startswith(start):
            raise MortcoreError(f"{file} is {advice}.")
    if not sample.strip():
        raise MortcoreError(f"{file} is empty. Export or download it again.")
    if sample.count("\0", 0, 1000) > 2 and not sample[:1000].replace("\0", "").isascii():
        raise MortcoreError(f"{file} is not text. Give a CSV or TSV file, a workbook or Parquet.")

    for delimiter in _likely_delimiters(sample):

        def read(whole: bool, delimiter: str = delimiter) -> Sheet:
            long = whole and size > _LONG_BYTES
            sheet = _read_long(file, stream, size, delimiter) if long else None
            sheet = sheet or _read(file, stream, delimiter, None if whole else HEAD_ROWS)
            if long:
                watcher.get().progress(str(file), 1)
            return replace(sheet, guessed_encoding=guessed)

        yield read


def _likely_delimiters(sample: str) -> list[str]:
    """Those that set a figure apart on many lines, so that the commas of a title do not count."""
    lines, votes = sample.splitlines()[:HEAD_ROWS], {}
    figure = r'"?[-£€$]?\d(?:[\d.,/\'-]|[ \xa0]\d{3})*(?:%| [a-z]{1,3})?"?'
    for mark in filter(sample.__contains__, _DELIMITERS):
        beside_figure = re.compile(rf"^ *{figure} *[{mark}]|[{mark}] *{figure} *(?:[{mark}]|$)")
        votes[mark] = sum(1 for line in lines if mark in line and beside_figure.search(line))
    return [mark for mark in votes if 3 * votes[mark] >= max(votes.values())] or [","]


def _read(file: File, stream: IO[bytes], delimiter: str, most: int | None = None) -> Sheet:
    """A sheet of the lines that are not blank, or of the first `most` of them."""
    stream.seek(0)
    content = stream.read(_LONG_BYTES if most else -1)
    numbered = list(islice(_split_lines(file, content, delimiter, whole=most is None), most))
    fields = np.array([len(row) for _, row in numbered], np.int32)
    width = int(fields.max(initial=0))
    check_cells(file, len(numbered), width)
    grid = np.full((len(numbered), width), "", object)
    for place, (_, row) in enumerate(numbered):
        grid[place, : len(row)] = row
    lines = np.array([line for line, _ in numbered], np.uint32)
    columns = [Column(cells) for cells in grid.T]
    return Sheet(str(file), file.stem, columns, lines, range(1, width + 1), None, fields, delimiter)


def _split_lines(
    file: File, content: bytes, delimiter: str, *, whole: bool
) -> Iterator[tuple[int, list[str]]]:
    """The fields of each row, with its first line. Only a `whole` reading refuses bad quotes."""
    stream, latest = io.BytesIO(content), ""

    def lines() -> Iterator[str]:
        nonlocal latest
        for count, line in enumerate(io.TextIOWrapper(stream, "utf-8-sig", "replace"), 1):
            if count % 50_000 == 0:
                watcher.get().progress(str(file), stream.tell() / len(content))
            latest = " ".join(line.split()) if delimiter == " " else line
            yield latest

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        line = reader.line_num + 1
        try:
            row = next(reader, None)
        except csv.Error as error:
            # Footnotes quote titles without doubling the marks, which harms no other line.
            if reader.line_num == line and "expected after" in str(error):
                row = next(csv.reader([latest.rstrip()], delimiter=delimiter))
            elif whole:
                raise MortcoreError(
                    f"{file}, line {line} cannot be split into fields ({error}). "
                    "Look for a quotation mark without its partner."
                ) from None
            else:
                return
        if row is None:
            return
        if any(row):
            yield line, row


def _read_long(file: File, stream: IO[bytes], size: int, delimiter: str) -> Sheet | None:
    """None unless every line between the two ends is one row, and all are equally long."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    stream.seek(size - _END_BYTES)
    stop, tail = size - _END_BYTES + len(stream.readline()), stream.read()
    stream.seek(0)
    head = stream.read(_END_BYTES) + stream.readline()
    padded = delimiter == " " or f'{delimiter} "'.encode() in head
    if padded or len(head) >= stop or head.count(b'"') % 2 or tail.count(b'"') % 2:
        return None
    try:
        top, bottom = (_read(file, io.BytesIO(end), delimiter) for end in (head, tail))
    except MortcoreError:
        return None
    if top.fields is None or bottom.fields is None or not len(top):
        return None
    names = [str(at) for at in range(top.fields[-1])]
    width = max(len(top.columns), len(bottom.columns))
    pool = pa.system_memory_pool()
    letters, offsets = [bytearray() for _ in range(width)], [bytearray(4) for _ in range(width)]

    def append(columns: list[Any], rows: int) -> None:
        """Each column grows in its own buffers, since joining pieces would double the memory."""
        for at, cells in enumerate(columns + [pa.repeat("", rows, pool)] * (width - len(columns))):
            ends = np.frombuffer(cells.buffers()[1], np.int32, rows + 1)
            offsets[at] += (ends[1:] + len(letters[at])).tobytes()
            letters[at] += memoryview(cells.buffers()[2])[: ends[-1]]

    def append_end(end: Sheet) -> None:
        append(
            [
                pa.array(column.take(slice(None)), pa.string(), memory_pool=pool)
                for column in end.columns
            ],
            len(end),
        )

    append_end(top)
    reading = arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**30)
    parsing = arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False)
    as_text = arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
    rows = 0
    while (left := stop - stream.tell()) > 0:
        lines = stream.read(min(_BLOCK_BYTES, left - 1)) + stream.readline()
        try:
            block = arrow_csv.read_csv(pa.py_buffer(lines), reading, parsing, as_text, pool)
        except pa.ArrowInvalid:
            return None
        if len(block) != lines.count(b"\n"):
            return None
        check_cells(file, rows := rows + len(block), width)
        append([column.chunk(0) for column in block.columns], len(block))
        watcher.get().progress(str(file), stream.tell() / (size + 1))
    append_end(bottom)

    def column() -> Column:
        buffers = pa.py_buffer(offsets.pop(0)), pa.py_buffer(letters.pop(0))
        cells = ArrowColumn(pa.StringArray.from_buffers(len(top) + rows + len(bottom), *buffers))
        # Labels, which repeat, take far less room as codes.
        sample = cells.take(np.arange(0, rows, 1 + rows // 2000))
        return Column(*cells.encoded) if len(set(sample)) < len(sample) / 8 else cells

    above = head.count(b"\n")
    middle = np.arange(above + 1, above + rows + 1, dtype=np.uint32)
    return replace(
        top,
        columns=[column() for _ in range(width)],
        column_numbers=range(1, width + 1),
        lines=np.concatenate([top.lines, middle, bottom.lines + (above + rows)]),
        fields=np.concatenate(
            [top.fields, np.broadcast_to(len(names), rows), bottom.fields],
            dtype=np.int16 if width < 2**14 else np.int32,
        ),
    )
