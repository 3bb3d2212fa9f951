"""What the name of a column says that it holds."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from mortcore.data.labels import SEX_WORDS, plain, text_of, vocabulary, words_of
from mortcore.data.options import MEASURES
from mortcore.data.tabular.units import without_units

AXES = ("age", "year", "cohort")
EXPOSURES = ("central", "exposures", "initial", "headcount")
"""Columns that serve as exposures, the best first."""

# Spaces, punctuation, case and accents are taken out of a name before it is looked up.
_SURE = vocabulary(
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
# Tried only where no column has a sure name for the role. Of two, the earlier is taken.
_LIKELY = vocabulary(
    age="agelabel singleyearages singleyearofage singleage fiveyearagegroups tenyearagegroups "
    "agegroups altersjahre altersjahr altersgruppe altersgruppen altersklasse edadsimple idade "
    "ika agestart agegrpstart agecode ageattimeofdeath",
    year="timelabel refdate referenceperiod referencedate yearcode zeit stichtag ar aar vuosi tid "
    "periode perioden periodo date",
    cohort="geburtsjahr geboortejaar anneedenaissance",
    sex="kon kjønn køn sukupuoli",
    population="refarea geopoliticalentity countryorarea bundesland kanton canton county province "
    "regionsubregioncountryorarea",
    deaths="decessi morti obitos overledenen sterfte doda døde kuolleet todesfall",
    rates="cruderate agespecificdeathrate sterberate sterbeziffer",
    q="probabilityofdying sterbewahrscheinlichkeit",
    central="meanpopulation averagepopulation populationmoyenne mittlerebevolkerung "
    "durchschnittsbevolkerung gemiddeldebevolking medelfolkmangd middelfolkemengde",
    headcount="bevolkerungsstand bevoelkerungsstand bevoelkerung bestand "
    "wohnbevolkerung einwohner bevolking befolkning folkmangd "
    "folketal popolazione populacao inhabitants residents",
    value="observationvalue wert anzahl valeur valor valore waarde",
)
_DOUBT = {name: place for place, name in enumerate(_LIKELY, 2)} | dict.fromkeys(_SURE, 0)
_ROLES = _LIKELY | _SURE
_LETTER = re.compile(r"[^\W\d_]")
_FILLERS = re.compile(
    r"\b(number|no|of|the|total|all|causes?|registered|resident|permanent|estimated?s?|mid|years?"
    r"|count|values|antal|aantal|anzahl|nombre|de|on|at|as|am|au|al|op|den|start|beginning|end|standige"
    r"|(by|nach|par|efter) .*|\w*\d\w*|(jan|genn|dec|dez|dic|jul)[a-z]*(?<!deces)(?<!decessi))\b"
)


class Heading(NamedTuple):
    """What a column holds, and for which sex."""

    role: str | None = None
    sex: str | None = None
    doubt: int = 0
    """0 for a usual name. Of two columns with one role, the less doubtful is meant."""


def role_of(header: object) -> Heading:
    """Read a name: "Male deaths", "PopFemale", "Number of deaths (thousands)"."""
    return _role_of(text_of(header))


@lru_cache(maxsize=4096)
def _role_of(text: str) -> Heading:
    bare = re.sub(r"\(.*?\)|\[.*?\]|^[A-Z\d]{6}__", "", text)  # the last is Destatis's code
    for words in (words_of(text), words_of(bare)):
        if found := _look_up(words):
            return found
    spaced = without_units(plain(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", bare)))
    found = _look_up(words_of(spaced))
    if not found:
        found = _look_up(words_of(_FILLERS.sub("", spaced)))
        if not found or found.role in (*AXES, "sex", "population") or len(words_of(bare)) < 2:
            return Heading()
    return found._replace(doubt=found.doubt or 1)


def _look_up(words: list[str]) -> Heading | None:
    whole = "".join(words)
    if whole in _ROLES:
        return Heading(_ROLES[whole], None, _DOUBT[whole])
    if whole in SEX_WORDS:
        return Heading("value", SEX_WORDS[whole])
    for word, rest in ((words[:1], words[1:]), (words[-1:], words[:-1])):
        name, sex = "".join(rest), SEX_WORDS.get("".join(word))
        if name in _ROLES and sex:
            return Heading(_ROLES[name], sex, _DOUBT[name])
    return None


def roles_of(names: Sequence[object], columns: Mapping[str, str] | None) -> list[Heading]:
    """Read the names of one table, where one that is chosen in `columns`, or surer, wins a role."""
    texts = [text_of(name).casefold() for name in names]
    roles = [role_of(name) if has_letters(name) else Heading() for name in names]
    if "m" in texts and "f" in texts:  # not the rate m
        roles[texts.index("m")] = Heading("value", "male")
    chosen = {text_of(name).casefold(): role for role, name in (columns or {}).items()}
    taken = {chosen[text] for text in texts if text in chosen}
    sure = {each.role for each in roles if not each.doubt}
    for family in (MEASURES, EXPOSURES):
        taken |= set(family) if taken & set(family) else set()
        sure |= set(family) if sure & {"value", *family} else set()
    sure |= {"year", "cohort"} if sure & {"year", "cohort"} else set()
    exact = {text for text in texts if text in AXES} - taken - set(chosen)
    least = {each[:2]: each.doubt for each in sorted(roles, key=lambda each: -each.doubt)}
    for at, (text, (role, sex, doubt)) in enumerate(zip(texts, roles, strict=True)):
        if text in chosen:
            says_initial = role == "initial" or "initial" in words_of(text)
            initial = chosen[text] == "exposures" and says_initial
            roles[at] = Heading("initial" if initial else chosen[text], sex)
        elif (
            role in taken
            or (role in exact and text != role)
            or (doubt and (role in sure or doubt > least[role, sex]))
        ):
            roles[at] = Heading()
    return roles


def has_letters(cell: object) -> bool:
    """Whether a cell is text with a letter in it."""
    return isinstance(cell, str) and _LETTER.search(cell) is not None
