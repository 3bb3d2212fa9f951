"""Reads XTbML, the XML in which the Society of Actuaries publishes its tables."""

import io
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from mortcore.actuarial.tables.document import Document, Part, axes_named
from mortcore.data import files
from mortcore.data.labels import text_of
from mortcore.errors import MortcoreError

MAX_XML_BYTES = 20_000_000
"""Thirty times the largest file that the Society publishes."""


def is_xml(file: files.File) -> bool:
    """Whether a file is named as XML, or begins as XML does."""
    start = file.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    return file.name.lower().endswith(".xml") or start.startswith((b"<?xml", b"<XTbML"))


def read_xml(file: files.File) -> Document:
    """Every table of an XTbML file. The values say what the ages are, as the limits often err."""
    content = file.read(MAX_XML_BYTES + 1)
    if len(content) > MAX_XML_BYTES:
        raise MortcoreError(
            f"It is past the limit of {MAX_XML_BYTES / 1e6:g} MB for XML. Check that it is the "
            "right file, or give the table as CSV."
        )
    stream = files.as_utf8(io.BytesIO(content), file, None)[0]
    stream.seek(0)
    root = _parse(stream.read().decode().lstrip("\ufeff \t\r\n"))
    if root.tag != "XTbML" or root.find("Table") is None:
        raise MortcoreError(
            f"This is XML that starts with <{root.tag[:40]}>, and has no XTbML table. Download the "
            "table again as XTbML, or give CSV or .xlsx."
        )
    about = {field.tag: text_of(field.text) for field in root.iterfind("ContentClassification/*")}
    return Document([_part(table) for table in root.iterfind("Table")], about)


def _parse(text: str) -> Element:
    """The root element of XML that declares no entities."""

    def refuse_doctype(*_: object) -> NoReturn:
        # Entities and outside references can be declared nowhere else.
        raise MortcoreError(
            "It has a <!DOCTYPE>, which XTbML never needs and which is not followed. If it is a "
            "web page, download the table again; otherwise delete the declaration."
        )

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise MortcoreError(f"The XML is broken ({error}). Download the file again.") from None
    return builder.close()


def _part(table: Element) -> Part:
    """One <Table>, whose values lie along one axis or along two that are nested."""
    ages: list[str | None] = []
    columns: list[str | None] = []
    values: list[str] = []
    for axis in table.iterfind("Values/Axis"):
        cells = list(axis.iter("Y"))
        labels = [cell.get("t") for cell in cells]
        if "t" in axis.attrib:
            ages += [axis.get("t")] * len(cells)
            columns += labels
        else:
            ages += labels
        values += [(cell.text or "").strip() or "nan" for cell in cells]
    # Some tables declare a second axis and then do not use it.
    names = [axis.findtext("AxisName", "") for axis in table.iterfind("MetaData/AxisDef")]
    if len(names) < 1 + bool(columns) or len(columns) not in (0, len(ages)):
        raise MortcoreError("A table's values do not follow its <AxisDef>s. Download it again.")
    return Part(
        table.findtext("MetaData/TableDescription", ""),
        axes_named(names if columns else names[:1]),
        _numbers(ages, int, "label"),
        _numbers(columns, int, "label") if columns else 0,
        _numbers(values, float, "value"),
        table.findtext("MetaData/ScalingFactor", ""),
    )


def _numbers(texts: list[str] | list[str | None], kind: type, what: str) -> np.ndarray:
    try:
        return np.fromiter(map(kind, texts), kind, len(texts))
    except (TypeError, ValueError, OverflowError) as error:
        raise MortcoreError(f"A {what} is not a plain number ({error}). Correct it.") from None
