"""Units such as "per 1,000" and "in thousands", and which figures they belong to."""

import re
from typing import NamedTuple

from mortcore.data.labels import spaced
from mortcore.data.tabular.remarks import Remark, clauses, subjects_of
from mortcore.errors import MortcoreError

_POWER = r"1(?:[ ,.'’_]?0){2,6}(?![ ,.]?\d)|10\^\d|1e\+?0?\d|10{0,2}k"
_THOUSAND = r"thousands?|tausend|mille|mil|duizend|tusen|tusind|ths|tsd"
_THOUSANDS = r"milliers|en miles|i tusen|miles de|migliaia|milhares|tusental|duizendtallen"
_MILLION = r"millions?|millionen|millones|miljoen|milioni|mio"
_PER = re.compile(
    # "per 1,000", "je 100 000", "/1000", "per hundred thousand"
    r"(?:\b(?:per|for every|je|pro|pour|por|pr\.?|par|sur|auf)(?: cada)?|(?<!\d)/)[ -]?"
    rf"(?P<size>(?:(?:10*|one|ten|hundred)[ -])*(?:{_THOUSAND}|{_MILLION})|{_POWER}|hundred|lakh)\b"
    # "1000 qx", "rate x 1000"
    rf"|\b(?P<before>{_POWER}) ?[*x×·]? ?(?:n?[qm]x?\b)"
    rf"|\b(?:n?[qm]x?|[qm]\(x\)|rates?) ?\(?[*x×] ?(?P<after>{_POWER})"
    # signs and Eurostat's codes, but not "95%"
    r"|(?<!\d)(?<!\d )(?:(?P<permille>‰|\b[o0]/(?:oo|00)\b|\bpromille\b|\bp thab\b)"
    r"|(?P<hthab>\bp hthab\b)|%|\b(?:per ?cent(?:ages?)?|pct|prozent|unit: pc)\b)"
)
_TIMES = re.compile(
    # "in 1000", "x 1,000", "(1 000)", "1000s"
    r"(?:\b(?:in|en|i)(?: units of)? |[x×] ?|\(|\bunit: |^|(?=1[ ,]?000\W?s\b))"
    r"(?P<size>1[ ,.'’]?000(?:[ ,.'’]?000)?)(?![ ,.]?\d)(?:'?s)?(?!\w)"
    # "'000", and SDMX's power of ten
    r"|(?<!\w)(?<!\d[ ,.])['’]?(?P<zeros>000)(?:['’]?s)?(?!\w)|\bunit mult: (?P<digits>[1-9])\b"
    # "thousands", but not "5 million" or "the nearest thousand"
    r"|(?<!\d )(?<!nearest )(?<!several )\b(?P<word>"
    rf"thousands?|tausend|ths|tsd|duizend|(?<=in )hundreds|{_THOUSANDS}|{_MILLION})\b"
)
_BARE_POWER = re.compile(
    r"(?<![\w$£€])(?<!\d[ ,.])(?:1(?:[ ,.'’]?0){3,6}(?![ ,.]?\d)|10\^-?\d|1e[-+]?0?\d|10{0,2}k)\b"
)
_A_QUANTITY = re.compile(r"\b(?:over|under|above|below|than|least|radix|tab[a-z]*|sample)\b")


class Unit(NamedTuple):
    """What a 1 in the table stands for, and the words that say so."""

    factor: float
    words: str


def unit_in(text: object) -> Unit | None:
    """The unit in "per 1,000", "1000 qx", "%", "‰", "in thousands" or "'000"."""
    text = spaced(text)
    if per := _PER.search(text):
        size = per["size"] or per["before"] or per["after"]
        fixed = 1e3 if per["permille"] else 1e5 if per["hthab"] else 100
        return Unit(1 / (_size(size) if size else fixed), per[0])
    if times := _TIMES.search(text):
        size = times["size"] or times["zeros"] or times["word"] or f"10^{times['digits']}"
        return Unit(_size(size), times[0].strip("("))
    return None


def _size(text: str) -> float:
    if digits := re.fullmatch(r"(?:10\^|1e)[-+]?(\d+)", text):
        return 10.0 ** int(digits[1])
    thousand = rf"k$|\b({_THOUSAND}|{_THOUSANDS})\b"
    words = {"^ten\\b": 1, "hundred": 2, thousand: 3, "lakh": 5, _MILLION: 6}
    return 10.0 ** (text.count("0") + sum(n for word, n in words.items() if re.search(word, text)))


def without_units(text: str) -> str:
    """A heading less its unit, and less what follows a "per"."""
    if (per := _PER.search(text)) and per["size"]:
        return text[: per.start()]
    return _TIMES.sub("", re.sub(rf"\b({_POWER})|\bin\b|[%‰]|\b(per ?cent|pct)\b", "", text))


def find_unit(
    remarks: list[Remark], what: str, others: set[str], source: str, *, whole: bool
) -> tuple[Unit, Remark] | None:
    """The unit of the deaths, rates, q or exposures in a table, and the remark that gives it.

    `others` are the other subjects that the table holds, and `whole` says that the figures could
    be counts. A "per" that is found for deaths means that they are really rates.
    """
    subject = "rates" if what == "q" else what
    headings = (text for text, place in remarks if place in ("heading", "title"))
    counts = whole and {"deaths"} in map(subjects_of, headings)
    found: dict[float, tuple[Unit, Remark]] = {}
    for remark in clauses(remarks):
        if (unit := unit_in(remark.text)) is None:
            continue
        if remark.place == "heading":
            return unit, remark
        about = subjects_of(remark.text)
        if unit.factor > 1:
            applies = subject != "rates" and (subject in about or not about)
            if applies and others - {"rates"} and about != {subject}:
                raise unit_in_doubt(source, remark, what, unit)
        elif subject == "deaths":
            of_another_table = counts and remark.place == "note" and "rates" in about
            applies = "rates" not in others and not of_another_table
        else:
            applies = subject == "rates" or (not others and about <= {subject})
        if applies:
            found.setdefault(unit.factor, (unit, remark))
    if len(found) > 1:
        unit, remark = found.popitem()[1]
        raise unit_in_doubt(source, remark, what, unit)
    if not found and not (whole and subject == "deaths"):
        _doubt_bare_powers(remarks, what, others, source)
    return next(iter(found.values()), None)


def _doubt_bare_powers(remarks: list[Remark], what: str, others: set[str], source: str) -> None:
    """A power of ten in words that are not understood is likely to be a unit all the same."""
    for remark in clauses(remarks):
        text = spaced(remark.text)
        ours = remark.place == "heading" or (remark.place != "name" and not others)
        understood = what not in ("rates", "q") and unit_in(text)
        power = _BARE_POWER.search(text) if ours and not understood else None
        if power and not _A_QUANTITY.search(text[: power.start()]):
            factor = _size(power[0]) ** (-1 if what in ("rates", "q") else 1)
            raise unit_in_doubt(source, remark, what, Unit(factor, power[0]))


def unit_in_doubt(source: str, remark: Remark, key: str, unit: Unit) -> MortcoreError:
    """The refusal of a unit that may or may not apply."""
    rates = " If they are rates, pass holds='rates'." if key == "deaths" else ""
    return MortcoreError(
        f"{source} says {remark.text[:100]!r}, so it may be that the {key} are scaled "
        f"({unit.words}). If they are, pass units={{{key!r}: {unit.factor:g}}}; if not, "
        f"units={{{key!r}: 1}}.{rates}"
    )
