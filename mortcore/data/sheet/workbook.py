"""Reads .xlsx and .xls workbooks, keeping what a cell's format and place say about it."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache, partial
from itertools import islice, product
from typing import Any

import numpy as np

from mortcore.data import files
from mortcore.data.files import File
from mortcore.data.labels import text_of
from mortcore.data.sheet import cells
from mortcore.data.sheet.cells import (
    ErrorCell,
    LabelledNumber,
    MergedCell,
    Percentage,
    Sheet,
    Unreadable,
    UnsavedFormula,
)
from mortcore.data.sheet.columns import Column
from mortcore.data.sheet.units import unit_in
from mortcore.data.sheet.vocabulary import PERIODS, phrases_in
from mortcore.data.watching import watcher
from mortcore.errors import MortcoreError

Pages = dict[str, Callable[[bool], Sheet]]
"""For each sheet's name, a function that reads it: whole, or only its first rows."""

# Strict Open XML differs from the usual kind, for our purpose, only in its namespaces.
_STRICT = re.compile(rb"http://purl.oclc.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')


@lru_cache
def _unit_shown(number_format: str) -> str:
    """A format's label, if it changes the meaning. After a comma, "k" only restores the value."""
    label = re.sub(r'_.|\*.|["\\]', "", "".join(_LITERALS.findall(number_format))).strip(" £€$")
    scaled = unit_in(f"£{label}") and not re.search(r"[0#],+(?![0#])", number_format)
    return label if scaled or {*phrases_in(label, PERIODS)} - {"yearly"} else ""


@dataclass
class _Page:
    """A worksheet's filled cells by column and line, both counted from 1."""

    epoch: date
    columns: dict[int, dict[int, Any]] = field(default_factory=lambda: defaultdict(dict))
    hidden_lines: list[int] = field(default_factory=list)
    hidden_columns: list[int] = field(default_factory=list)

    def put(self, line: int, column: int, value: Any, number_format: str) -> None:
        """Keep a cell. A quoted % in its format is only a label, and scales nothing."""
        if isinstance(value, bool):
            value = str(value)
        elif "%" in number_format and isinstance(value, int | float):
            value = Percentage(value) if "%" in _LITERALS.sub("", number_format) else value
        elif isinstance(value, int | float) and (label := _unit_shown(number_format)):
            value = LabelledNumber(f"{value:g} {label}")
        if value is not None and value != "":
            self.columns[column][line] = value

    def sheet(self, file: File, title: str, merged: Iterable[tuple[int, int, int, int]]) -> Sheet:
        """Only the columns in use are kept, since a stray cell may lie in the 16,384th."""
        lines = sorted({line for column in self.columns.values() for line in column})
        # One empty column stays for each gap, because a gap may part two tables.
        numbers = sorted({near for at in self.columns for near in (at - 1, at)})[1:]
        cells.check_cells(file, len(lines), len(numbers))
        for left, top, right, bottom in merged:
            if text := text_of(self.columns[left].get(top)):
                down = lines[lines.index(top) : np.searchsorted(lines, bottom, "right")]
                across = [at for at in numbers if left <= at <= right]
                for at, line in islice(product(across, down), 1, None):
                    self.columns[at][line] = MergedCell(text if at == left else "")
        columns = []
        for column in map(self.columns.__getitem__, numbers):
            kinds = {*map(type, column.values())}
            plain = not any(issubclass(kind, Percentage | Unreadable) for kind in kinds)
            columns.append(Column(np.array([*map(column.get, lines)], object), plain=plain))
        return Sheet(
            *(f"{file}, sheet {title!r}", title, columns, np.array(lines, np.uint32), numbers),
            epoch=self.epoch,
            hidden_lines=self.hidden_lines,
            hidden_columns=self.hidden_columns,
        )


def workbook_pages(file: File, content: bytes) -> Pages:
    """The sheets of a workbook of either kind."""

    def guarded(read: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts
                return read(*arguments)
        except (MortcoreError, MemoryError):
            raise
        except Exception as error:  # Both libraries pass on whatever their parsers raise.
            raise MortcoreError(
                f"{file} is not an .xlsx workbook or an .xls one that can be opened ({error}). "
                "Save it as plain .xlsx, without a password, or as CSV."
            ) from None

    pages = guarded(_xlsx_pages if content.startswith(b"PK") else _xls_pages, file, content)
    return {title: partial(guarded, read) for title, read in pages.items()}


def _xlsx_pages(file: File, content: bytes) -> Pages:
    """The sheets of an .xlsx workbook, none of which is parsed until it is asked for."""
    import openpyxl

    stream = io.BytesIO(content)
    with zipfile.ZipFile(stream) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        files.check_size(file, unpacked, files.MAX_FILE_BYTES, "unpacks to")
        if _STRICT.search(archive.read("_rels/.rels")):
            with zipfile.ZipFile(stream := io.BytesIO(), "w") as usual:
                for name in archive.namelist():
                    usual.writestr(name, _STRICT.sub(_USUAL, archive.read(name)))
    book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    return {page.title: partial(_xlsx_sheet, file, book, page) for page in book.worksheets}


def _xlsx_sheet(file: File, book: Any, source: Any, whole: bool) -> Sheet:
    """openpyxl's parser is used directly, since its rows tell nothing of formulas or merging."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS
    from openpyxl.utils import column_index_from_string
    from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

    def parse_cell(element: Any) -> Any:
        # Most cells are plain numbers, which need none of openpyxl's slower general reading.
        place, kind, text = element.get("r"), element.get("t", "n"), element.findtext(VALUE_TAG)
        if place and kind == "n" and element.get("s", "0") in plain and text:
            parser.col_counter = column_index_from_string(place.rstrip("0123456789"))
            number = int(text) if text.isdigit() else float(text)
            return {"column": parser.col_counter, "value": number, "style_id": None}
        cell = WorkSheetParser.parse_cell(parser, element)
        if cell["value"] is None and (formula := element.find(FORMULA_TAG)) is not None:
            if element.get("t") != "str" or element.find(VALUE_TAG) is None:  # not a saved ""
                cell["value"] = UnsavedFormula(f"={formula.text or ''}")
        elif cell["data_type"] == "e" and cell["value"]:
            cell["value"] = ErrorCell(cell["value"])
        return cell

    known = BUILTIN_FORMATS | dict(enumerate(book._number_formats, 164))
    formats = {at: known.get(style.numFmtId, "") for at, style in enumerate(book._cell_styles)}
    plain = {
        str(at)
        for at in formats.keys() - book._date_formats
        if "%" not in formats[at] and not _unit_shown(formats[at])
    }
    page, size = _Page(book.epoch.date()), book._archive.getinfo(source._worksheet_path).file_size
    with source._get_source() as xml:
        parser = WorkSheetParser(xml, source._shared_strings, True, book.epoch, book._date_formats)
        parser.parse_cell = parse_cell
        for line, row in islice(parser.parse(), None if whole else cells.HEAD_ROWS):
            for cell in row:
                page.put(line, cell["column"], cell["value"], formats.get(cell["style_id"], ""))
            if parser.row_dimensions.pop(str(line), {}).get("hidden") in ("1", "true"):
                page.hidden_lines.append(line)
            if line % 5_000 == 0:
                watcher.get().progress(str(file), 0.99 * xml.tell() / size)
    watcher.get().progress(str(file), 1)
    for span in parser.column_dimensions.values():
        if span.get("hidden") in ("1", "true"):
            page.hidden_columns += range(int(span["min"]), min(int(span["max"]), 2**14) + 1)
    merged = parser.merged_cells.mergeCell if parser.merged_cells else ()
    return page.sheet(file, source.title, [each.bounds for each in merged])


def _xls_pages(file: File, content: bytes) -> Pages:
    """The sheets of a workbook in Excel's older format."""
    import xlrd

    def read(source: Any, _whole: bool) -> Sheet:
        page = _Page(date(1904, 1, 1) if book.datemode else Sheet.epoch)
        for line, row in enumerate(source.get_rows(), 1):
            for column, cell in enumerate(row, 1):
                value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
                if cell.ctype == xlrd.XL_CELL_DATE:
                    value = xlrd.xldate_as_datetime(value, book.datemode)
                elif cell.ctype == xlrd.XL_CELL_ERROR:  # Its value is a code, like a count.
                    value = ErrorCell(xlrd.error_text_from_code[value])
                style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
                page.put(line, column, value, (style and style.format_str) or "")
        page.hidden_lines += [at + 1 for at, row in source.rowinfo_map.items() if row.hidden]
        page.hidden_columns += [at + 1 for at, each in source.colinfo_map.items() if each.hidden]
        merged = [(left + 1, top + 1, right, end) for top, end, left, right in source.merged_cells]
        return page.sheet(file, source.name, merged)

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )
    return {source.name: partial(read, source) for source in book.sheets()}
