"""Reads delimited text. Python splits a short file, and Arrow the regular middle of a long one."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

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
_END_BYTES = 1 << 15
"""So much at each end of a long file may be titles and notes."""
_OTHER_FORMATS = {
    b"%pdf": "a PDF. Save its table as CSV or .xlsx",
    b"<!doctype html": "a web page, as a download that needed a login leaves. Download it again",
    b"<html": "a web page, as a download that needed a login leaves. Download it again",
}


def text_readings(
    file: File, content: bytes, encoding: str | None
) -> Iterator[Callable[[bool], Sheet]]:
    """For each likely delimiter, a function that reads the text: whole, or only its first rows."""
    for start, advice in _OTHER_FORMATS.items():
        if content[:100].lstrip().lower().startswith(start):
            raise MortcoreError(f"{file} is {advice}.")
    content, guessed = files.as_utf8(content, file, encoding)
    sample = content[:_END_BYTES].decode(errors="ignore")
    if not sample.strip():
        raise MortcoreError(f"{file} is empty. Export or download it again.")
    if sample.count("\0", 0, 1000) > 2 and not sample[:1000].replace("\0", "").isascii():
        raise MortcoreError(f"{file} is not text. Give a CSV or TSV file, a workbook or Parquet.")

    for delimiter in _likely_delimiters(sample):

        def read(whole: bool, delimiter: str = delimiter) -> Sheet:
            long = whole and len(content) > _LONG_BYTES
            sheet = _read_long(file, content, delimiter) if long else None
            sheet = sheet or _read(file, content, delimiter, None if whole else HEAD_ROWS)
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


def _read(file: File, content: bytes, delimiter: str, most: int | None = None) -> Sheet:
    """A sheet of the lines that are not blank, or of the first `most` of them."""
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
    stream, latest = io.BytesIO(content), ""

    def lines() -> Iterator[str]:
        nonlocal latest
        for count, line in enumerate(io.TextIOWrapper(stream, "utf-8"), 1):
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


def _read_long(file: File, content: bytes, delimiter: str) -> Sheet | None:
    """None unless every line between the two ends is one row, and all are equally long."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    start, stop = (content.find(b"\n", at) + 1 for at in (_END_BYTES, len(content) - _END_BYTES))
    head, tail = content[:start], content[stop:]
    padded = delimiter == " " or f'{delimiter} "'.encode() in head
    if padded or not 0 < start < stop or head.count(b'"') % 2 or tail.count(b'"') % 2:
        return None
    try:
        top, bottom = _read(file, head, delimiter), _read(file, tail, delimiter)
    except MortcoreError:
        return None
    if top.fields is None or bottom.fields is None or not len(top):
        return None
    names = [str(at) for at in range(top.fields[-1])]
    count, width = content.count(b"\n", start, stop), max(len(top.columns), len(bottom.columns))
    check_cells(file, count, width)
    chunks: list[list[pa.Array]] = [[] for _ in names]
    rows = 0
    try:
        for batch in arrow_csv.open_csv(
            pa.BufferReader(pa.py_buffer(content)[start:stop]),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        ):
            for chunk, cells in zip(chunks, batch.columns, strict=True):
                chunk.append(cells)
            rows += len(batch)
            watcher.get().progress(str(file), 0.99 * rows / count)
    except pa.ArrowInvalid:
        return None
    if rows != count:
        return None

    def column(at: int) -> Column:
        first, last = (
            pa.array(end.columns[at].take(slice(None)), pa.string())
            if at < len(end.columns)
            else pa.repeat("", len(end))
            for end in (top, bottom)
        )
        middle = chunks.pop(0) if chunks else [pa.repeat("", rows)]
        return ArrowColumn(pa.concat_arrays([first, *middle, last]))

    above = head.count(b"\n")
    middle = np.arange(above + 1, above + rows + 1, dtype=np.uint32)
    return replace(
        top,
        columns=[column(at) for at in range(width)],
        column_numbers=range(1, width + 1),
        lines=np.concatenate([top.lines, middle, bottom.lines + (above + rows)]),
        fields=np.concatenate([top.fields, np.full(rows, len(names), np.int32), bottom.fields]),
    )
