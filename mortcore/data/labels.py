"""How people write ages, years and sexes."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

OLDEST_AGE = 150
SEXES = ("female", "male", "total")

_INVISIBLE = dict.fromkeys([*range(9), *range(14, 32), 0x200B, 0x200E, 0x200F, 0xFEFF])
_DASHES = dict.fromkeys(map(ord, "‐‑‒–—−"), "-")
_SUPERSCRIPTS = dict.fromkeys(map(ord, "⁰¹²³⁴⁵⁶⁷⁸⁹"), "*")  # footnote marks, not digits
_PLAIN = _INVISIBLE | _DASHES | _SUPERSCRIPTS


def vocabulary(**spellings: str) -> dict[str, str]:
    """The meaning of each word, from the words for each meaning."""
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


# Every word and pattern below is matched against `plain` text.
SEX_WORDS = vocabulary(
    female="f w female females woman women girls femme femmes feminin frau frauen weiblich "
    "mujer mujeres mulheres donne femmine vrouw vrouwen kvinnor kvinner kvinder naiset",
    male="m male males man men boys homme hommes masculin mann manner mannlich hombre hombres "
    "varones homens uomini maschi mannen menn mænd miehet",
    total="t b total both bothsexes all persons people combined unisex ensemble insgesamt",
)
_TOTAL = re.compile(
    r"\b((sub)?totals?|tot|totaa?l[et]?|sum|all|alle|todas|todos|tous|toutes|overall|ensemble"
    r"|insgesamt|gesamt|zusammen|summe|samtliga|alla|i alt|yhteensa|kaikki|tutt[ei]|_t)\b"
)
_UNKNOWN = re.compile(
    r"(age[a-z ]*,? )?(unk(nown)?|ns|not (stated|known|specified))( age| \d)?"
    r"|(alter )?unbekannt|onbekend|(age )?inconnu|no consta|okand|_u"
)

_NOTE = r"(?: ?(?:\*+|†|\[[^\]]*\]|\((?:[a-z]+|\d)\)))?"
_WHOLE = r"(\d{1,9})(?:[.,]0*)?"
_UNIT = (
    r"(?:[ -]?(?:years?(?:[ -]olds?| of age)?|yrs?|y|ans?|jahre?n?|jahrige|jaar|jarigen|anos?"
    r"|ann[io]|aa?r|vuotta))?"
)
_AGED = r"(?:(?:age[a-z ]+,|age[ds]?|x|y|from|de|da|von|van)[ _.]?)?"
_UNDER = r"(?:<|under|less than|lt|unter|moins d[e']|menos de|meno di|jonger dan|menores de)"
_OVER = (
    r"\+|-w?|_?p(?:lus)?|(?:and|or|&|et|ou|und|oder|en|of|y|o|e|og|och|eller) "
    r"(?:over|older|above|more|up|plus|mehr|alter|ouder|meer|mas|mais|piu|oltre|d[ae]rover|aldre"
    r"|eldre|mer|\+)"
)
_SINGLE_AGE = re.compile(rf"{_AGED}{_WHOLE}{_UNIT}{_NOTE}")
_AGE_BAND = re.compile(
    rf"{_AGED}(\d{{1,9}}){_UNIT} ?(?:(?:-|to|_|t|a|bis|t/m|tot en met)|(tot|(?:to|bis) {_UNDER}))"
    rf" ?(\d{{1,9}}){_UNIT}{_NOTE}"
)
_INTERVAL = re.compile(r"\[(\d{1,9}), ?(\d{1,9})\)")
_FIRST_AGES = re.compile(rf"{_AGED}{_UNDER} ?(\d{{1,9}}){_UNIT}{_NOTE}")
_OPEN_AGE = re.compile(
    rf"{_AGED}(?:(?:>=|≥|ge) ?{_WHOLE}|{_WHOLE}{_UNIT} ?(?:{_OVER})){_UNIT}{_NOTE}"
    r"|\[(\d{1,9}), ?inf[)\]]"
)
_CODE_AND_AGE = re.compile(r"^(?:0\d\d|1\d\d\+?) (?=\d+ [a-z])")
_THE_REST = re.compile(r"y_open|open[ -]ended age class")
_YEAR = re.compile(rf"(?:(?:x|y|yr|year|mid)[ _.-]?)?{_WHOLE}(?: ?[pr]|jj00)?{_NOTE}")
_GROUPED_YEAR = re.compile(r"([12])[, ](\d{3})")
_DATE = re.compile(
    r"x?(?P<iso>\d{4})[-/.]\d\d[-/.]\d\d(?:[ t][\d:.]+)?"
    r"|x?(?:\d\d?[-/.]\d\d?[-/.]|\d\d?(?:\.|st|er|°)? (?:de )?[a-z]{3,10}\.? (?:de )?"
    r"|[a-z]{3,10} \d\d?, )(?P<last>\d{4})"
)
_EXPONENT = re.compile(r"\d[.,]?\d*e[-+]?\d{1,2}")
_PERIOD = re.compile(r"\d{4} ?[-/] ?(\d{4}|\d\d)")


class Age(NamedTuple):
    """A row of ages."""

    first: int
    last: float
    """The same as `first` for a bare number, and infinite for an open group."""


THE_REST = Age(-1, math.inf)
"""An open group that starts wherever the other ages end, as Eurostat's Y_OPEN does."""


def text_of(cell: object) -> str:
    """A cell as trimmed text, with one spelling of spaces, dashes and accents."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else str(cell)
    if type(cell) is str and cell.isascii() and cell.isalnum():
        return cell
    return " ".join(unicodedata.normalize("NFKC", str(cell).translate(_PLAIN)).split())


def plain(cell: object) -> str:
    """A cell's text in lower case and without accents."""
    text = text_of(cell).casefold()
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


def spaced(text: object) -> str:
    """`plain` text in which "popJan1" and "per_1000" are parted into words."""
    return plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z\d])|_", " ", str(text)))


def words_of(cell: object) -> list[str]:
    """The words of a name, in lower case and without accents."""
    return re.findall(r"[^\W_]+", plain(cell))


def _label(cell: object) -> str:
    if isinstance(cell, str) and cell.isascii() and cell.isdigit():
        return cell
    text = re.sub(r"^(y\w[\w-]*|unk): ?\w.*", r"\1", plain(cell))  # SDMX writes "code: name"
    return text_of(float(text.replace(",", "."))) if _EXPONENT.fullmatch(text) else text


def age_of(cell: object) -> Age | None:
    """Read "65", "65.00", "0 years", "1-4", "under 1", "105+" or "90 and over"."""
    text = re.sub(r"(?:un|one)(?= )", "1", _CODE_AND_AGE.sub("", _label(cell)))
    if match := _SINGLE_AGE.fullmatch(text):
        return Age(int(match[1]), int(match[1]))
    if match := _OPEN_AGE.fullmatch(text):
        return Age(int(match[1] or match[2] or match[3]), math.inf)
    if match := _AGE_BAND.fullmatch(text):
        age = Age(int(match[1]), int(match[3]) - bool(match[2]))
    elif match := _INTERVAL.fullmatch(text):
        age = Age(int(match[1]), int(match[2]) - 1)
    elif match := _FIRST_AGES.fullmatch(text):
        age = Age(0, int(match[1]) - 1)
    else:
        return None
    return age if age.first <= age.last else None


def age_or_rest_of(cell: object) -> Age | None:
    """As `age_of`, but the label of an open group that names no age gives `THE_REST`."""
    return THE_REST if _THE_REST.fullmatch(_label(cell)) else age_of(cell)


def year_of(cell: object) -> int | None:
    """Read "1961", "1961.0", "X1961", "2020*" or a date."""
    if isinstance(cell, date):
        return cell.year
    text = _label(cell)
    if match := _GROUPED_YEAR.fullmatch(text):
        return int(match[1] + match[2])
    if match := _YEAR.fullmatch(text):
        return int(match[1])
    match = _DATE.fullmatch(text)
    return int(match["iso"] or match["last"]) if match else None


def is_period(cell: object) -> bool:
    """Whether a cell names several years, as "1921-1929" does."""
    return bool(_PERIOD.fullmatch(text_of(cell)))


def is_total(cell: object) -> bool:
    """Whether a cell labels a sum of other rows or columns."""
    return bool(_TOTAL.search(plain(cell)))


def is_unknown(cell: object) -> bool:
    """Whether a cell labels those whose age is not known."""
    return bool(_UNKNOWN.fullmatch(_label(cell)))


def sex_of(cell: object) -> str:
    """One of `SEXES`, or the text itself if it is a code such as "1"."""
    without_code = re.sub(r"^(.*:|\d+ )", "", text_of(cell))
    spellings = ("".join(words_of(text)) for text in (cell, without_code))
    spelt = next(filter(None, map(SEX_WORDS.get, spellings)), None)
    return spelt or ("total" if is_total(cell) else text_of(cell))


def m_means_women(cells: Sequence[object], heading: str = "") -> bool:
    """Whether a column of sexes is Spanish or Portuguese: H or V for men, and M for women."""
    letters = {*map(plain, cells)}
    return "f" not in letters and ("h" in letters or ("v" in letters and "sexo" in plain(heading)))


def sexes_of(cells: Sequence[object], heading: str = "") -> list[str]:
    """`sex_of` each cell of a column, in which a letter's meaning may depend on the others."""
    letters = {"h": "male", "k": "female", "v": "male" if "sexo" in plain(heading) else "female"}
    letters["m"] = "female" if m_means_women(cells, heading) else "male"
    return [letters.get(plain(cell)) or sex_of(cell) for cell in cells]


def sex_named_in(name: str) -> str | None:
    """The sex that a name or a title spells out, if it spells out just one."""
    named = {SEX_WORDS.get(word) for word in words_of(name) if len(word) > 1 and word != "man"}
    named &= {"female", "male"}
    return named.pop() if len(named) == 1 else None
