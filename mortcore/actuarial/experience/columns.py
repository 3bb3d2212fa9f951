"""The columns of a table of records, and the levels into which a column sorts people."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import whole_number
from mortcore.actuarial.terms import numbers
from mortcore.data.labels import sexes_of, text_of
from mortcore.data.sheet.form import Form
from mortcore.data.sheet.money import yearly_amounts
from mortcore.data.sheet.numbers import number_in
from mortcore.data.sheet.table import Table
from mortcore.data.sheet.vocabulary import ROLES, Role
from mortcore.errors import MortcoreError, Note

if TYPE_CHECKING:
    import pandas as pd

Bands = int | Sequence[float]
"""A number of bands with about as many rows in each, or the values at which bands start."""
Starts = Mapping[str, FloatArray]
"""For each column that is in bands, the values at which those after the first start."""

AXES = ("age", "year", "duration")
"""What changes while a person is observed, and so is worked out and never read."""

_ENTRY = (
    "entry|entered|start|join(?:ed|ing)?|issued?|commencement|commenced|inception"
    "|eintritts?|entree|ingangs?"
)
_EXIT = "exit(?:ed)?|end|left|leaving|termination|terminated|cessation|ceased|austritts?|sortie"
_DEATH = "death|died|sterbe|todes|deces|overlijdens?"
_ON = "(?:date(?:of|de?)?)?(?:{})(?:date|datum|on)?"
FORM = Form(
    {
        **{role: ROLES[role] for role in ("id", "sex", "date_of_birth", "amount")},
        "entry": Role(f"{_ON.format(_ENTRY)} doe", kind="date"),
        "exit": Role(f"{_ON.format(_EXIT)} termdate dox", kind="date"),
        "date_of_death": Role(f"{_ON.format(_DEATH)} dod", kind="date"),
        "status": Role("(?:exit|vital)?status exit(?:reason|cause|type) dead deceased", "event"),
    },
    required=[
        ("date_of_birth",),
        ("entry",),
        ("date_of_death", "status"),
        ("date_of_death", "exit"),
    ],
    fillers="gross|current|dd|mm|yy|yyyy",
    missing=["-"],
)
_LIKE_A_DATE = re.compile(
    r"\d+[-/. ]\w+[-/. ]\d+.*|\d\d?[A-Za-z]{3}\d{2,4}|(?:19|20)\d\d(?:\.\d+|[01]\d[0-3]\d)"
)


class Columns:
    """The columns that a study can be split by. Each is read when it is asked for."""

    def __init__(self, table: Table, source: Any) -> None:
        self._table = table
        self.source = table.name
        for role in table.options.columns or ():
            table.place(role)  # This refuses a heading that the user named and the table lacks.
        self.roles = {h.role: h.text for h in table.layout.headings[::-1] if h.role}
        """The heading of each role that the records have."""
        self.places = {
            heading.text: at
            for at, heading in enumerate(table.layout.headings)
            if heading.text and not heading.role and heading.text.casefold() not in AXES
        }
        self.places |= {r: table.place(r) for r in ("id", "sex", "amount", "status") if r in table}
        dtypes = getattr(source, "dtypes", {}).items()
        self._orders = {text_of(n): [*t.categories] for n, t in dtypes if hasattr(t, "categories")}

    def account(self) -> list[Note]:
        """Notes on all that was not used. Dates are no factor while they may be exits or deaths."""
        table, headings = self._table, self._table.layout.headings
        places = [at for at, heading in enumerate(headings) if heading.role == "id"]
        for at in self.places.values():
            column = table.sheet.columns[at]
            first = column[table.rows[column.filled[table.rows].argmax()]]
            has_dates = not headings[at].role and _LIKE_A_DATE.fullmatch(text_of(first))
            if not has_dates or {"exit", "date_of_death"} <= {*self.roles}:
                places.append(at)
        return table.account(places, words_too=True)

    def read(self, name: str) -> pd.Categorical[Any]:
        """Each row's value. Numbers and words are put in order, unless a DataFrame gave one."""
        import pandas as pd

        table = self._table
        places = {text_of(table.layout.headings[at].text): at for at in self.places.values()}
        places = {key.casefold(): at for key, at in (places | self.places).items()}
        if (at := places.get(text_of(name).casefold())) is None:
            choices = ", ".join(map(repr, [*AXES, "entry_age", *self.places]))
            raise MortcoreError(f"The study has no factor {name!r}.", f"Choose from {choices}.")
        heading = table.layout.headings[at]
        if heading.role == "amount":
            return pd.Categorical(yearly_amounts(table, "amount"))
        cells, codes = table.distinct(at)
        values: list[Any] = [number_in(cell, table.body.numbers.mark) for cell in cells]
        if heading.role == "sex" or values.count(None) > cells.count(None):
            both = [*cells, *self._orders.get(heading.text, ())]
            texts = sexes_of(both, heading.text) if heading.role == "sex" else [*map(text_of, both)]
            values = [text or None for text in texts[: len(cells)]]
            order = [*dict.fromkeys(texts[len(cells) :])]
            return pd.Categorical(values, [x for x in order if x in values] or None)[codes]
        whole = all(value is None or value % 1 == 0 for value in values)
        return pd.Categorical([int(x) if whole and x is not None else x for x in values])[codes]


def band_starts(name: str, figures: FloatArray, bands: Bands) -> FloatArray:
    """The values at which the bands after the first start. Quantiles are rounded to be readable."""
    if np.ndim(bands):
        return np.unique(numbers(f"The bands of {name}", bands))
    count = whole_number(f"The number of bands of {name}", bands, 2, 100)
    spread = np.ptp(np.nanquantile(figures, [0.1, 0.9])) or 1
    quantiles = np.nanquantile(figures, np.arange(1, count) / count)
    return np.unique(quantiles.round(1 - int(np.floor(np.log10(spread)))))


def levels_of(values: Any, starts: FloatArray | None = None) -> pd.Categorical:
    """The values, or their bands such as "50 to under 65", with "missing" as a level of its own."""
    import pandas as pd

    if starts is not None:
        edges = [f"{start:.10g}" for start in starts]
        middle = (f"{low} to under {high}" for low, high in pairwise(edges))
        names = pd.Index([f"under {edges[0]}", *middle, f"{edges[-1]} or over"])
        figures = np.asarray(values, float)
        codes = np.where(np.isnan(figures), -1, starts.searchsorted(figures, "right"))
        values = pd.Categorical.from_codes(codes, names)
    if (values.codes < 0).any():
        values = values.add_categories([*{"missing"} - {*values.categories}]).fillna("missing")
    return values
