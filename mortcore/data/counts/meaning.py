"""Decides what a table's figures are (deaths or rates, which exposure, in what unit), or asks."""

import re

import numpy as np

from mortcore.data import grid, labels
from mortcore.data.counts.entries import Entries, Items, check_values, checked
from mortcore.data.counts.layout import life_table
from mortcore.data.counts.remarks import (
    Remark,
    day_in,
    find_age_definition,
    find_day,
    find_unit,
    is_central,
    sex_stated_in,
    subjects_of,
    unit_in_doubt,
)
from mortcore.data.counts.repeats import settle_repeats
from mortcore.data.counts.table import CountsTable, Key
from mortcore.data.hmd import titles
from mortcore.data.options import EXPOSURES, MEASURES
from mortcore.data.pairing import Block
from mortcore.data.reading_log import ReadingLog
from mortcore.data.sheet.header import has_letters
from mortcore.data.sheet.units import Unit, unit_in
from mortcore.data.sheet.vocabulary import AGE_DEFINITIONS
from mortcore.errors import MortcoreError, Note, Remedy

_SUBJECTS = {"deaths": "deaths", "rates": "rates", "q": "rates"} | dict.fromkeys(
    EXPOSURES, "exposures"
)
_UN_HEADING = re.compile(r"(Death|Pop)(Male|Female|Total)")
_LONGEST_EXPECTANCY = 110
_IN_A_YEAR = {"months": 12, "days": 365.25}
_SHORT_TIMES = re.compile(r"(?:person|life|member|exposures? (?:is |are )?in)\W(months|days)", re.I)
WHAT_IT_HOLDS = Remedy(
    'Pass {holds} for central rates, "q" for probabilities, or "deaths" for counts.', holds="rates"
)


class Figures:
    """One quantity of one population in a table, with all that the table says about it."""

    def __init__(self, table: CountsTable, key: Key, quantity: str) -> None:
        self.table, self.key, self._quantity, self._options = table, key, quantity, table.options
        self._part = table.parts[key][quantity]
        self._heading = self._part.values.heading
        self._remarks = table.remarks(self._part)
        self._items = table.items(self._part)
        self._titles = " ".join(text for text, place in self._remarks if place == "title")

    def _says(self, words: set[str]) -> bool:
        texts = (text for text, place in self._remarks if place != "note")
        return any(words.intersection(labels.words_of(text)) for text in texts)

    def speaks_of_exposures(self) -> bool:
        """Whether the table's name and titles mention exposures, and no other quantity."""
        texts = (text for text, place in self._remarks if place != "note")
        return subjects_of(" ".join(texts)) == {"exposures"}

    def sex(self) -> str | None:
        """The sex in the table's rows or headings, or else in its name or titles."""
        notes = [text for text, place in self._remarks if place == "note" and text.count(" ") < 5]
        stated = {sex_stated_in(text) for text in (self.table.sheet.title, self._titles)}
        both = "total" if "both sexes" in self._titles.lower() else None
        if self.key[1] is None and stated >= {"female", "male"}:
            raise MortcoreError(
                f"The name and the title of {self.table.name} give different sexes. Correct one."
            )
        signs = self.key[1], *stated, both, labels.sex_named_in(" ".join(notes))
        return next(filter(None, signs), None)

    def holds(self) -> str:
        """Whether these are deaths, rates or q."""
        name, options = self.table.name, self._options
        if options.holds:
            return options.holds
        holds = self._quantity if self._quantity in MEASURES else None
        holds = holds or titles.stated_quantity(self.table.sheet, MEASURES)
        found = None if holds in ("rates", "q") else self._stated_unit("deaths")
        per = found if found and found[0].factor < 1 else None
        if holds and per and per[1].place == "heading":
            return "rates"
        texts = (text for text, place in self._remarks if place != "note")
        if per or (holds is None and any("rates" in subjects_of(text) for text in texts)):
            unit = f" {per[0].words} ({per[1].text[:100]!r})" if per else ""
            sign = "notes" if per and per[1].place == "note" else "name or title"
            raise MortcoreError(f"By its {sign}, {name} holds rates{unit}.", WHAT_IT_HOLDS)
        unit_known = found or "deaths" in (options.units or {})
        if holds is None and not unit_known and grid.looks_like_rates(self._items.values):
            text = f"{name} looks like rates: most of its values are fractions below 1."
            raise MortcoreError(text, WHAT_IT_HOLDS)
        return holds or "deaths"

    def exposure_type(self, counts: "Figures") -> tuple[str, str]:
        """The `exposure_type` of these exposures, and the words that date them, if any do."""
        if self._options.exposure_type:
            return self._options.exposure_type, ""
        if self._quantity in ("central", "initial"):
            return self._quantity, ""
        titled = re.search(r"initial\W+expos|exposures? (?:are|is) initial", self._titles, re.I)
        if titled or (self._quantity == "value" and self._says({"initial"})):
            raise MortcoreError(
                f"By its name or title, {self.table.name} holds initial exposures.",
                Remedy('Pass {exposure_type} if so, or else "central".', exposure_type="initial"),
            )
        if found := find_day(self._remarks):
            return found[0], repr(found[1].text[:100])
        # Where the deaths have such dates too, they only stand for years.
        label, theirs = (labels.text_of(f.table.time_label(f._part)) for f in (self, counts))
        day = day_in(label)
        if day and day != day_in(theirs) and not is_central(f"{self._heading} {self._titles}"):
            return day, f"the date {label[:10]}"
        return "central", ""

    def age_definition(self) -> str | None:
        """How the heading of the ages, or else a title or a note, says that they are counted."""
        ages = self.table.layout.axes.get("age")
        phrases = () if ages is None else self.table.heading(ages).qualifiers
        stated = next((phrase for phrase in phrases if phrase in AGE_DEFINITIONS), None)
        return stated or find_age_definition(self._remarks)

    def _stated_unit(self, what: str) -> tuple[Unit, Remark] | None:
        """The unit that the table gives these figures, with the remark that gives it."""
        table, subject = self.table, _SUBJECTS[what]
        if what in (self._options.units or {}):
            return None
        if self._signed():
            return Unit(0.01, "with % or ‰"), Remark(self._heading, "heading")
        others = {
            _SUBJECTS.get(each, subject) for each in table.parts[self.key] if each != self._quantity
        }
        if any("rates" in subjects_of(name) for name in table.names if has_letters(name)):
            others.add("rates")
        return find_unit(self._remarks, what, others - {subject}, table.name, whole=self._whole())

    def _whole(self) -> bool:
        return not (self._items.values > np.floor(self._items.values)).any()

    def _signed(self) -> bool:
        return not self.table.body.numbers.signed.isdisjoint(self._part.values.columns)

    def _factor(self, what: str, log: ReadingLog) -> float:
        """What a 1 in the table stands for."""
        name, values = self.table.name, self._items.values
        if what in (units := self._options.units or {}):
            log.tell("Units", f"{what} are multiplied by {units[what]:g}, as the user says")
            return units[what]
        if not (found := self._stated_unit(what)):
            for remark in self._remarks if what == "exposures" else ():
                if (short := _SHORT_TIMES.search(remark.text)) and remark.place != "heading":
                    unit = Unit(1 / _IN_A_YEAR[short[1].lower()], short[0])
                    raise unit_in_doubt(name, remark, what, unit)
            if _UN_HEADING.fullmatch(self._heading) and not self._whole():
                found = Unit(1000, "in thousands, as the UN's are"), Remark(self._heading, "name")
            else:
                return 1
        unit, remark = found
        if unit.factor < 1 and what == "deaths":  # The user has said that they are counts.
            return 1
        if self._signed() and what != "exposures":
            self._refuse_mixed_signs()
            log.tell("Units", f"{what} are written with % or ‰, which is applied")
            return 1
        # A workbook holds 1.1% as 0.011 or as 1.1, by its format.
        stored = unit.factor == 0.01 and self.table.sheet.delimiter is None
        if (unit.factor < 1 and what == "exposures") or (stored and not (values > 1).any()):
            raise unit_in_doubt(name, remark, what, unit)
        said = (
            f"{what} are multiplied by {unit.factor:g}, for {unit.words!r} in {remark.text[:100]!r}"
        )
        if remark.place == "heading":
            log.tell("Units", said)
        else:
            remedy = Remedy("If that is wrong, pass {units}.", units={what: 1})
            log.warn(Note("unit-applied", f"{name}: the {said}.", remedy))
        return unit.factor

    def _refuse_mixed_signs(self) -> None:
        """Where a unit is stated, 1.2 among percentages could be that or 120%."""
        table, (values, rows) = self.table, self._part
        for at in values.columns if any(unit_in(text) for text, _ in self._remarks) else ():
            bare = ~table.body.numbers.signs(at, rows) & (table.numbers(at, rows) > 0)
            if bare.any():
                where = table.sheet.where(rows[bare][0])
                raise MortcoreError(f"{where} has no % or ‰, as others do. Write all one way.")

    def items(self, what: str, log: ReadingLog) -> Items:
        """The figures, ready to be added up in each cell. `what` is their quantity."""
        table, items = self.table, self._items
        table.tell(what if what == "q" else what.title(), self.key, self._part, log)
        check_values(items.entries(items.values < 0), table.sheet, what)
        return settle_repeats(items, table, what, self._options.duplicates, log)

    def entries(self, items: Items, what: str, log: ReadingLog) -> Entries:
        """Each cell's plain deaths, rate, q or exposure."""
        entries, factor = items.added_up(), self._factor(what, log)
        if factor != 1:  # by way of decimal digits, so that 9.91 thousands are exactly 9,910
            scaled = [float(f"{value * factor:.15g}") for value in entries.values.tolist()]
            entries = entries._replace(values=np.array(scaled))
        return checked(entries, self.table.sheet, self.table.by, what, log)

    def refuse_expectancies(self, block: Block) -> None:
        """In a life table, ex is no exposure: it is small, and falls by under a year each year."""
        named = "exposures" in (self._options.columns or {}) or self._options.exposure_type
        heading = "".join(labels.words_of(self._heading))
        if not named and (heading in ("e", "ex", "ext") or self._says({"expectancy", "ex"})):
            falls = -np.diff(block.values, axis=0) / np.array(block.bands.widths)[:-1, None]
            falls = falls[~np.isnan(falls)]
            gentle = np.count_nonzero((falls > 0) & (falls <= 1.1)) > 0.7 * falls.size
            if gentle and np.nanmax(block.values) <= _LONGEST_EXPECTANCY:
                raise life_table(self.table.name, "whose ex is life expectancy and no exposure")
