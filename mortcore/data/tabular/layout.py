"""Finds a table's header among its titles."""

from typing import Any

from mortcore.data.labels import text_of
from mortcore.data.options import Options
from mortcore.data.tabular.header import Header, Layout, past_row_names, stacked
from mortcore.data.tabular.headings import AXES, has_letters, roles_of
from mortcore.data.tabular.long import long_layout, refuse_life_table
from mortcore.data.tabular.numbers import is_number
from mortcore.data.tabular.sheet import Sheet
from mortcore.data.tabular.wide import wide_layout
from mortcore.errors import MortcoreError


def has_header(sheet: Sheet, options: Options) -> bool:
    """Whether some row is a header, be it one with faults."""
    try:
        return _search(sheet, options) is not None
    except MortcoreError:
        return True


def find_layout(sheet: Sheet, options: Options) -> Layout:
    """Read the first row that is the header of a long or a wide table."""
    if layout := _search(sheet, options):
        return layout
    for cells, _ in sheet.headers():
        found = {each.role for each in roles_of(cells, options.columns)} - {None}
        if len(found) > 1 and found & {*AXES}:
            refuse_life_table(sheet, cells, options)
            axis = "year" if "age" in found else "age"
            raise MortcoreError(
                f"{sheet.name} has no column of {axis}s (its columns are {listing(cells)}). "
                f"Add one, or name it with columns={{{axis!r}: ...}}."
            )
    first = listing(sheet.headers()[0][0][:8] if sheet.headers() else [])
    raise MortcoreError(
        f"{sheet.name} has no header that says where ages and years are (it begins {first!r}). "
        "A long table needs columns called age and year, or named with columns=. A wide table "
        "needs ages down and years across, or the reverse."
    )


def listing(cells: list[Any]) -> str:
    """Headings, for a message."""
    return ", ".join([text[:40] for text in map(text_of, cells) if text][:40])


def _search(sheet: Sheet, options: Options) -> Layout | None:
    """Names are surer signs than runs of numbers, so a long table's header is sought first."""
    if len(sheet.columns) < 2:
        return None
    headers = [stacked(Header(sheet, *each)) for each in sheet.headers()]
    worded = [header for header in headers if sum(map(has_letters, header.cells)) > 1]
    named = None
    for header in worded:
        layout = long_layout(past_row_names(header), options, by_content=False)
        if layout and layout.values:
            return layout
        named = named or layout
    for header in headers:
        if named and header.first_row > named.first_row + 1:
            break
        if layout := wide_layout(header, options):
            return layout
    bare = [] if named else [each for each in worded if not any(map(is_number, each.cells))]
    layouts = filter(None, (long_layout(header, options, by_content=True) for header in bare))
    return max(layouts, key=lambda layout: bool(layout.values), default=named)
