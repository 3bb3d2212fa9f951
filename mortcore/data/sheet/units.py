"""Units such as "per 1,000", "in thousands" and "£k"."""

import re
from typing import NamedTuple

from mortcore.data.labels import spaced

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
    # "£k", "EUR m" and "pence"
    r"|(?:[£€$]|\b(?:gbp|eur|usd)) ?(?P<money>k|mn?)\b|\b(?P<kilo>k)(?:[£€$]|eur\b)"
    r"|(?P<cents>\b(?:pence|cents)\b|¢)"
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
        size = f"10^{times['digits']}" if times["digits"] else times[str(times.lastgroup)]
        return Unit(0.01 if times["cents"] else _size(size), times[0].strip("("))
    return None


def bare_power_in(text: object) -> Unit | None:
    """A power of ten among words that are not understood, which may be a unit all the same."""
    power = _BARE_POWER.search(text := spaced(text))
    if power is None or _A_QUANTITY.search(text[: power.start()]):
        return None
    return Unit(_size(power[0]), power[0])


def _size(text: str) -> float:
    if digits := re.fullmatch(r"(?:10\^|1e)[-+]?(\d+)", text):
        return 10.0 ** int(digits[1])
    thousand = rf"k$|\b({_THOUSAND}|{_THOUSANDS})\b"
    words = {"^ten\\b": 1, "hundred": 2, thousand: 3, "lakh": 5, f"^mn?$|{_MILLION}": 6}
    return 10.0 ** (text.count("0") + sum(n for word, n in words.items() if re.search(word, text)))


def without_units(text: str) -> str:
    """A heading less its unit, and less what follows a "per"."""
    if (per := _PER.search(text)) and per["size"]:
        return text[: per.start()]
    return _TIMES.sub("", re.sub(rf"\b({_POWER})|\bin\b|[%‰]|\b(per ?cent|pct)\b", "", text))
