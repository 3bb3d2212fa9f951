"""How people write ages, years, sexes and the names of columns."""

import math
import re
import unicodedata
from datetime import date
from typing import NamedTuple

OLDEST_AGE = 150
SEXES = ("female", "male", "total")

_INVISIBLE = dict.fromkeys([*range(9), *range(14, 32), 0x200B, 0x200E, 0x200F, 0xFEFF])
_DASHES = dict.fromkeys(map(ord, "‐‑‒–—−"), "-")
_SUPERSCRIPTS = dict.fromkeys(map(ord, "⁰¹²³⁴⁵⁶⁷⁸⁹"), "*")  # footnote marks, not digits
_PLAIN = _INVISIBLE | _DASHES | _SUPERSCRIPTS


def _lookup(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_SEX = _lookup(
    female="f w female females woman women girls femme femmes frauen weiblich mujeres vrouwen",
    male="m male males man men boys homme hommes manner mannlich hombres mannen",
    total="t b total both bothsexes all persons people combined unisex ensemble insgesamt",
)
# Spaces, punctuation, case and accents are taken out of a name before it is looked up.
_ROLE = _lookup(
    age="age ages x agegroup agegrp ageband ageclass agelastbirthday attainedage ageinyears "
    "ageyears ageatdeath alter edad eta leeftijd alder",
    year="year years yr t period time timeperiod calendaryear yearofdeath annee jahr ano anno jaar",
    cohort="cohort cohorts birthcohort birthyear yearofbirth yob generation",
    sex="sex gender sexe sexo sesso geschlecht geslacht",
    population="country countrycode countryname cntry popname populationname region state area "
    "geo location entity portfolio scheme name code iso3 pays land",
    deaths="deaths death d dx dxt dth dths deathcount deathcounts numberofdeaths ndeaths "
    "observeddeaths actualdeaths deces todesfalle sterbefalle gestorbene defunciones",
    rates="rate rates m mx mxt nmx deathrate deathrates mortalityrate mortalityrates "
    "centralrate centraldeathrate",
    q="q qx qxt probabilityofdeath deathprobability",
    exposures="exposure exposures e ex ext exp expo expos etr exposuretorisk exposedtorisk "
    "personyears pyears lifeyears exposition",
    central="centralexposure centralexposures exposurecentral centralexposedtorisk ec ecx exc",
    initial="initialexposure initialexposures exposureinitial initialexposedtorisk",
    headcount="population populations pop pops midyearpopulation popn nx bevolkerung poblacion",
    value="value values obsvalue count number n",
)
_TOTAL = re.compile(r"\b((sub)?totals?|tot|sum|all|overall|ensemble|insgesamt|gesamt|summe)\b")
_UNKNOWN = re.compile(r"unk(nown)?( age)?|age unknown|not (stated|known|specified)")

_NOTE = r"(?: ?(?:\*+|†|\[[^\]]*\]|\((?:[a-z]+|\d)\)))?"
_WHOLE = r"(\d{1,9})(?:[.,]0*)?"
_UNIT = r"(?: ?(?:years?(?: old)?|yrs?|y|ans?|jahre?))?"
_AGED = r"(?:(?:age[ds]?|x|y)[ _.]?)?"
_SINGLE_AGE = re.compile(rf"{_AGED}{_WHOLE}{_UNIT}{_NOTE}")
_AGE_BAND = re.compile(rf"{_AGED}(\d{{1,9}}) ?(?:-|to|_) ?(\d{{1,9}}){_UNIT}{_NOTE}")
_INTERVAL = re.compile(r"\[(\d{1,9}), ?(\d{1,9})\)")
_FIRST_AGES = re.compile(rf"{_AGED}(?:<|under|less than|lt) ?(\d{{1,9}}){_UNIT}{_NOTE}")
_OVER = r"\+|_?plus|(?:and|or|&) (?:over|older|above|more|up)|et plus|und (?:mehr|älter)"
_OPEN_AGE = re.compile(
    rf"{_AGED}(?:(?:>=|≥|ge) ?{_WHOLE}|{_WHOLE}{_UNIT} ?(?:{_OVER})){_UNIT}{_NOTE}"
)
_YEAR = re.compile(rf"(?:(?:x|y|yr|year|mid)[ _.-]?)?{_WHOLE}(?: ?[pr])?{_NOTE}")
_GROUPED_YEAR = re.compile(r"([12])[, ](\d{3})")
_DATE = re.compile(r"(\d{4})-\d\d-\d\d(?:[ t][\d:.]+)?")
_EXPONENT = re.compile(r"\d[.,]?\d*e[-+]?\d{1,2}")
_PERIOD = re.compile(r"\d{4} ?[-/] ?(\d{4}|\d\d)")


class Age(NamedTuple):
    """A row of ages."""

    first: int
    last: float
    """The same as `first` for a bare number, and infinite for an open group."""


def text_of(cell: object) -> str:
    """A cell as trimmed text, with one spelling of spaces, dashes and accents."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else str(cell)
    return " ".join(unicodedata.normalize("NFKC", str(cell).translate(_PLAIN)).split())


def words_of(cell: object) -> list[str]:
    """The words of a name, in lower case and without accents."""
    letters = unicodedata.normalize("NFD", text_of(cell).casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def _label_text(cell: object) -> str:
    text = text_of(cell).lower()
    return text_of(float(text.replace(",", "."))) if _EXPONENT.fullmatch(text) else text


def age_of(cell: object) -> Age | None:
    """Read "65", "65.00", "0 years", "1-4", "under 1", "105+" or "90 and over"."""
    text = _label_text(cell)
    if match := _SINGLE_AGE.fullmatch(text):
        return Age(int(match[1]), int(match[1]))
    if match := _OPEN_AGE.fullmatch(text):
        return Age(int(match[1] or match[2]), math.inf)
    if (match := _AGE_BAND.fullmatch(text)) and int(match[1]) <= int(match[2]):
        return Age(int(match[1]), int(match[2]))
    if (match := _INTERVAL.fullmatch(text)) and int(match[1]) < int(match[2]):
        return Age(int(match[1]), int(match[2]) - 1)
    if (match := _FIRST_AGES.fullmatch(text)) and int(match[1]):
        return Age(0, int(match[1]) - 1)
    return None


def year_of(cell: object) -> int | None:
    """Read "1961", "1961.0", "X1961", "2020*" or a date."""
    if isinstance(cell, date):
        return cell.year
    text = _label_text(cell)
    if match := _GROUPED_YEAR.fullmatch(text):
        return int(match[1] + match[2])
    match = _YEAR.fullmatch(text) or _DATE.fullmatch(text)
    return int(match[1]) if match else None


def is_period(cell: object) -> bool:
    """Whether a cell names several years, as "1921-1929" does."""
    return bool(_PERIOD.fullmatch(text_of(cell)))


def is_total(cell: object) -> bool:
    """Whether a cell labels a sum of other rows or columns."""
    return bool(_TOTAL.search(text_of(cell).lower()))


def is_unknown(cell: object) -> bool:
    """Whether a cell labels those whose age is not known."""
    return bool(_UNKNOWN.fullmatch(text_of(cell).lower()))


def sex_of(cell: object) -> str:
    """One of `SEXES`, or the text itself if it is a code such as "1"."""
    return _SEX.get("".join(words_of(cell)), text_of(cell))


def sex_named_in(name: str) -> str | None:
    """The sex that the name of a file or sheet spells out, if it spells out just one."""
    named = {_SEX.get(word) for word in words_of(name) if len(word) > 1 and word != "man"}
    named &= {"female", "male"}
    return named.pop() if len(named) == 1 else None


def role_of(header: object) -> tuple[str | None, str | None]:
    """What a column holds, and for which sex: "Male deaths" gives ("deaths", "male")."""
    text = text_of(header)
    for words in (words_of(text), words_of(re.sub(r"\(.*?\)|\[.*?\]", "", text))):
        if role := _ROLE.get("".join(words)):
            return role, None
        if sex := _SEX.get("".join(words)):
            return "value", sex
        for word, rest in ((words[:1], words[1:]), (words[-1:], words[:-1])):
            role, sex = _ROLE.get("".join(rest)), _SEX.get("".join(word))
            if role and sex:
                return role, sex
    return None, None
