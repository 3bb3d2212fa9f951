"""Turns text, workbooks, archives, Parquet and DataFrames into one thing: a `Sheet`."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mortcore.data import files
from mortcore.data.files import File
from mortcore.data.labels import text_of
from mortcore.data.sheet.cells import Sheet, check_cells
from mortcore.data.sheet.columns import ArrowColumn, Column, DateColumn
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.text import text_readings
from mortcore.data.sheet.workbook import Pages, workbook_pages
from mortcore.errors import MortcoreError, Remedy

_WORKBOOK, _PARQUET = (b"PK", b"\xd0\xcf\x11\xe0"), b"PAR1"
_TABLE_NAME = re.compile(r".*\.(csv|tsv|txt|tab|dat|xls[xm]?|parquet)", re.IGNORECASE)
_LONG_FRAME = 50_000
_PACKED_KEYS = re.compile(r"(\w+(?:,\w+)+)\\\w+")


def load_sheet(source: Any, has_table: Callable[[Sheet], bool], options: SheetOptions) -> Sheet:
    """Load a path, a `File` or a DataFrame, and keep the cells that the options choose.

    `has_table` sees the first rows. It picks among delimiters, and among sheets if none is named.
    """

    def prepared(sheet: Sheet) -> Sheet:
        return _unpack_keys(sheet if options.cells is None else sheet.crop(options.cells))

    def recognised(read: Callable[[bool], Sheet]) -> bool:
        try:
            return has_table(prepared(read(bool(options.cells or options.heading_rows))))
        except MortcoreError:
            return False

    def read_file(file: File, whole: bool, name: str | None = None) -> Sheet:
        """Read a file by the format that its first bytes show."""
        with file.open() as stream:
            start = stream.read(4)
            stream.seek(0)
            if start.startswith(_WORKBOOK):
                return chosen(file, workbook_pages(file, stream.read()), name)(whole)
            _refuse_sheet(file, name, options)
            if start == _PARQUET:
                return _from_parquet(file, stream.read())
            readings = list(text_readings(file, stream, options.encoding))
            candidates = filter(recognised, readings) if len(readings) > 1 else iter(readings)
            return next(candidates, readings[0])(whole)

    def chosen(file: File, pages: Pages, name: str | None) -> Callable[[bool], Sheet]:
        """The sheet that the user names, or else the only one that has a table."""
        titles = list(pages)
        if name is not None:
            titles = [t for t in pages if text_of(t).casefold() == text_of(name).casefold()]
        elif len(pages) > 1:
            titles = [title for title in pages if recognised(pages[title])]
        if len(titles) == 1:
            return pages[titles[0]]
        problem = f"no sheet {name!r}" if name is not None else f"{len(titles)} sheets with tables"
        offer = titles or list(pages)
        advice = f"Choose from {', '.join(map(repr, offer))}, as with {{sheet}}."
        remedy = options.remedy(advice, sheet=offer[0]) if offer else "Check that it is the file."
        raise MortcoreError(f"{file} has {problem}.", remedy)

    if hasattr(source, "iloc") and hasattr(source, "columns"):
        _refuse_sheet("A DataFrame", options.sheet, options)
        return prepared(_from_frame(source, "The DataFrame", ""))
    file = source if isinstance(source, File) else File(files.existing(source))
    if file.member or not files.is_collection(file.path):
        return prepared(read_file(file, True, options.sheet))
    if file.path.is_dir():
        raise MortcoreError(f"{file} is a folder. Name the table in it, or use read_hmd.")
    # The files in an archive are chosen among as a workbook's sheets are.
    members = [each for each in files.files_in(file.path) if _TABLE_NAME.fullmatch(each.name)]
    if len(members) == 1 and options.sheet != members[0].member:
        return prepared(read_file(members[0], True, options.sheet))
    pages: Pages = {each.member: partial(read_file, each) for each in members}
    return prepared(chosen(file, pages, options.sheet)(True))


def _refuse_sheet(name: object, sheet: str | None, options: SheetOptions) -> None:
    if sheet is not None:
        remedy: Remedy = options.remedy("Leave out {sheet}.", sheet=...)
        raise MortcoreError(f"{name} is not a workbook.", remedy)


def _unpack_keys(sheet: Sheet) -> Sheet:
    r"""Eurostat packs several columns into one, under a name such as "sex,age,geo\time"."""
    for at, column in enumerate(sheet.columns[:2] if len(sheet) else []):
        if match := _PACKED_KEYS.fullmatch(text_of(sheet.names[at] if sheet.names else column[0])):
            names, (packed, codes) = match[1].split(","), column.encoded
            parts = [
                text_of(cell).partition("\\")[0].split(",") + [""] * len(names) for cell in packed
            ]
            keys = np.array([each[: len(names)] for each in parts], object).T
            numbers = list(sheet.column_numbers)
            return replace(
                sheet,
                columns=[
                    *sheet.columns[:at],
                    *(Column(key, codes) for key in keys),
                    *sheet.columns[at + 1 :],
                ],
                column_numbers=numbers[:at] + [numbers[at]] * len(names) + numbers[at + 1 :],
                names=sheet.names and [*sheet.names[:at], *names, *sheet.names[at + 1 :]],
                fields=None if sheet.fields is None else sheet.fields + (len(names) - 1),
            )
    return sheet


def _from_parquet(file: File, content: bytes) -> Sheet:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        stored = parquet.ParquetFile(pa.BufferReader(content))
        check_cells(file, stored.metadata.num_rows, stored.metadata.num_columns)
        frame = stored.read(use_threads=False).to_pandas(use_threads=False)
    except MortcoreError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise MortcoreError(f"{file} is damaged Parquet ({error}). Export it again.") from None
    return _from_frame(frame, str(file), file.stem)


def _from_frame(frame: Any, name: str, title: str) -> Sheet:
    """The levels of the index come first, as columns."""
    check_cells(name, *frame.shape)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    names = [None if label in frame.columns else label for label in frame.index.names]
    if frame.columns.name == "cohort" and len(levels) == 1:
        names = ["age by cohort"]
    for label in frame.columns:
        names.append(" ".join(map(text_of, label)) if isinstance(label, tuple) else label)
    columns = [_column(series) for series in (*levels, *(series for _, series in frame.items()))]
    lines = np.arange(1, len(frame) + 1, dtype=np.uint32)
    return Sheet(name, title, columns, lines, range(1, len(columns) + 1), names)


def _column(series: Any) -> Column:
    """Numbers stay as they are. Other labels repeat, so they are stored once each."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind == "M":
        return DateColumn(series.to_numpy().astype("datetime64[D]"))
    if series.dtype.kind in "iuf":
        if isinstance(series.dtype, np.dtype):  # A long id would lose digits as a float.
            return Column(series.to_numpy())
        exact = None if series.hasnans else getattr(series.dtype, "numpy_dtype", None)
        return Column(series.to_numpy(exact) if exact else series.to_numpy(float, na_value=np.nan))
    if series.dtype == object and len(series) > _LONG_FRAME and (texts := _as_arrow(series)):
        return texts
    try:
        codes, cells = series.factorize()
    except (TypeError, NotImplementedError):  # lists and the like
        codes, cells = series.map(str).factorize()
    values = cells.to_numpy(object)
    if (codes < 0).any():  # An empty cell's code is −1, which is the place of the last value.
        values = np.append(values, np.array([None], values.dtype))
    return Column(values, (codes % max(len(values), 1)).astype(np.min_scalar_type(len(values))))


def _as_arrow(series: Any) -> ArrowColumn | None:
    """Text that seldom repeats, such as ids, is searched far faster by Arrow than by Python."""
    import pyarrow as pa

    if len({*map(str, series.to_numpy()[:1000])}) <= 500:
        return None
    try:
        texts = pa.array(series.to_numpy(), pa.string(), from_pandas=True).fill_null("")
    except (pa.ArrowException, UnicodeError):  # Some cells are not text.
        return None
    return ArrowColumn(texts) if isinstance(texts, pa.StringArray) else None
