"""Writes XTbML, the XML in which the Society of Actuaries publishes its tables."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from mortcore import __version__
from mortcore._arrays import FloatArray, IntArray
from mortcore._files import PathLike, atomic_path, plain_text, write_table
from mortcore.errors import MortcoreError

Content = Literal["Unknown", "Generational Mortality", "Projection Scale"]

# The format gives each of its fixed terms a type code, "tc".
_CODES = {
    "Unknown": 0,
    "Floating Point": 2,
    "Ordinal Date": 2,
    "Age": 3,
    "Generational Mortality": 3,
    "Projection Scale": 22,
}


def write_by_age(
    frame: Any, path: PathLike, about: dict[str, str], content: Content, name: str
) -> None:
    """Write a DataFrame of ages, and then of q or of years, as XTbML or as any plain table."""
    if Path(path).suffix.lower() != ".xml":
        return write_table(frame.rename_axis(columns=None), path, about=about)
    years = None if "q" in frame else frame.columns[1:].to_numpy(int)
    values = frame["q"] if years is None else frame.iloc[:, 1:]
    comments = "".join(text for key, text in about.items() if key.startswith("manifest"))
    texts: Any = {"name": name, "description": about["table"], "comments": comments}
    ages = frame.iloc[:, 0].to_numpy()
    return write_xtbml(path, values.to_numpy(), ages, years, content=content, **texts)


def write_xtbml(
    path: PathLike,
    values: FloatArray,
    ages: IntArray,
    years: IntArray | None,
    *,
    content: Content,
    name: str,
    description: str,
    comments: str,
    select: tuple[FloatArray, IntArray] | None = None,
) -> None:
    """Write `values` by age, or by age and year. Every number reads back exactly.

    `select` has rates by issue age and duration, with those ages, and goes first.
    """
    if len(set(np.diff(ages))) > 1:
        raise MortcoreError(
            "XTbML needs evenly spaced ages, and these bands differ in width. "
            "Select ages of one width, or write .csv, .xlsx or .parquet."
        )
    root = Element("XTbML")
    _add_fields(
        SubElement(root, "ContentClassification"),
        TableIdentity=0,
        ProviderDomain="Unknown",
        ProviderName="Unknown",
        TableReference=f"Projected with mortcore {__version__}",
        ContentType=content,
        TableName=name,
        TableDescription=description,
        Comments=comments,
        KeyWord=content,
    )
    if select is not None:
        _add_table(root, description, *select, np.arange(select[0].shape[1]) + 1, "Duration")
    _add_table(root, description, values, ages, years, "Year")
    ElementTree.indent(root)
    with atomic_path(path) as temporary:
        # ASCII with character references survives readers that ignore the declared encoding.
        body = ElementTree.tostring(root, encoding="us-ascii")
        temporary.write_bytes(b'<?xml version="1.0" encoding="utf-8"?>\n' + body + b"\n")


def _add_table(
    root: Element,
    description: str,
    values: FloatArray,
    ages: IntArray,
    columns: IntArray | None,
    across: str,
) -> None:
    table = SubElement(root, "Table")
    metadata, cells = SubElement(table, "MetaData"), SubElement(table, "Values")
    _add_fields(
        metadata,
        ScalingFactor=0,
        DataType="Floating Point",
        Nation="Unknown",
        TableDescription=description,
    )
    _add_axis_definition(metadata, "Age", "Age", ages)
    if columns is None:
        _add_values(cells, ages, values)
    else:
        _add_axis_definition(metadata, across, "Ordinal Date", columns)
        for age, row in zip(ages, values, strict=True):
            _add_values(SubElement(cells, "Axis", t=str(age)), columns, row)


def _add_fields(parent: Element, **fields: object) -> None:
    for tag, value in fields.items():
        field = SubElement(parent, tag)
        field.text = plain_text(str(value))
        if tag in ("ContentType", "DataType", "Nation", "ScaleType"):
            field.set("tc", str(_CODES[field.text]))


def _add_axis_definition(metadata: Element, name: str, scale: str, labels: IntArray) -> None:
    _add_fields(
        SubElement(metadata, "AxisDef", id=name),
        ScaleType=scale,
        AxisName=name,
        MinScaleValue=labels[0],
        MaxScaleValue=labels[-1],
        Increment=labels[1] - labels[0] if len(labels) > 1 else 1,
    )


def _add_values(parent: Element, labels: IntArray, values: FloatArray) -> None:
    axis = SubElement(parent, "Axis")
    for label, value in zip(labels, values, strict=True):
        text = np.format_float_positional(value, trim="0") if np.isfinite(value) else None
        SubElement(axis, "Y", t=str(label)).text = text
