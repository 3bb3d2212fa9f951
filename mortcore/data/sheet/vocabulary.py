"""The words that head columns, in the languages that all readers know."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from mortcore.data.labels import spaced


@dataclass(frozen=True)
class Role:
    """What a column may hold, and the words that say so.

    A name is a word or a regular expression, and spaces part the names. It is matched against a
    whole heading from which spaces, punctuation, case and accents have been taken out.
    """

    names: str
    likely: str = ""
    """Names that are tried only where no column has a sure one. Of two, the earlier is taken."""
    kind: Literal["text", "number", "date"] = "text"
    label: bool = False
    """Whether it says which row this is, as an age or a sex does, and is no quantity."""
    unit: bool = False
    """Whether the reader applies a unit that the heading states."""
    qualifiers: Mapping[str, str] = field(default_factory=dict)
    """Phrases that may accompany a name, as a pattern for each meaning, which the reader heeds."""

    def also(self, names: str = "", **qualifiers: str) -> "Role":
        """This role with further names and qualifiers."""
        return replace(
            self, names=f"{self.names} {names}", qualifiers={**self.qualifiers, **qualifiers}
        )


def phrases_in(text: object, phrases: Mapping[str, str]) -> list[str]:
    """The meanings of those `phrases` that a heading, a title or a note has."""
    text = spaced(text)
    return [meaning for meaning, words in phrases.items() if re.search(rf"\b(?:{words})\b", text)]


_EACH = r"(?:per|an?|each|pro|par|im|al|por)[ -]"
PERIODS = {
    "yearly": rf"annual(?:ly)?|yearly|p[./ ]?a|{_EACH}(?:annum|year|jaar|jahr|an|ano)|jahrlich"
    r"|jaarlijkse?|annuel(?:le)?|anual",
    "half-yearly": r"(?:half|semi|bi|six)[ -]?(?:yearly|annual(?:ly)?|monthly)|halbjahrlich",
    "quarterly": rf"quarter(?:ly)?|qtr(?:ly)?|p[./]?q"
    rf"|{_EACH}(?:quarter|kwartaal|quartal|trimestre)",
    "monthly": rf"(?:{_EACH})?(?:calendar )?(?:month|mth|maand|monat|mois|mes)|monthly|mthly|pcm"
    r"|p[./]?m|monatliche?|mtl|maandelijkse?|mensuel(?:le)?s?|mensual(?:es)?|mensil[ei]",
    "fortnightly": rf"(?:{_EACH})?fortnight(?:ly)?|(?:bi|two)[ -]?weekly",
    "weekly": rf"(?:{_EACH})?(?:week|wk|woche|semaine|semana)|weekly|wkly|p[./]?w|wochentlich",
}
"""How often an amount is paid. A text such as "half-yearly" has more than one of these."""

_YEAR_END = r"31(?:st|\.)? ?(?:de[cz]\w*|12)|(?:the )?(?:end of (?:the )?year|year.end)|arets slut"
AGE_DEFINITIONS = {
    "last birthday": r"(?:at )?last birthday|alb|(?:in )?completed(?: years)?|(?:en annees )?"
    r"revolue?s?|vollendete\w*|bij overlijden|laatste verjaardag",
    "nearest birthday": r"(?:at )?nearest birthday|(?<=age )nearest|(?<=age \()nearest|anb",
    "next birthday": r"(?:at )?next birthday|(?<=age )next|(?<=age \()next",
    "reached": r"atteint(?: dans l.annee| au 31 decembre)?|reached(?: (?:in|during) the year)?"
    r"|(?:en |par )?difference de millesimes?|bereikte?|erreichte[sn]?",
    "on 1 January": r"(?:at|on|op|au|am) (?:1(?:st|er|\.)? ?jan\w*|(?:the )?start of \w* ?year)",
    "on 31 December": rf"(?:at|on|op|au|am|vid) (?:{_YEAR_END})",
}
"""How an age is counted. "reached" and "on 31 December" both mean the year less that of birth."""

_CURRENCY = {"currency": "gbp|eur|euros?|usd|chf|aud|cad|[sdn][eko]k|pounds|dollars"}
_BIRTH = (
    "dob dateofbirth birthdate birthday born birth geburtsdatum geboortedatum datedenaissance "
    "fecha(?:de)?nacimiento data(?:di)?nascita fodelsedatum"
)

ROLES = {
    "age": Role(
        "age ages x agegroup agegrp ageband ageclass agelastbirthday attainedage ageinyears "
        "ageyears ageatdeath alter edad eta leeftijd alder",
        "agelabel singleyearages singleyearofage singleage fiveyearagegroups tenyearagegroups "
        "agegroups altersjahre altersjahr altersgruppe altersgruppen altersklasse edadsimple "
        "idade ika agestart agegrpstart agecode ageattimeofdeath",
        kind="number",
        label=True,
        qualifiers={"years": "(?:in )?(?:years?|yrs|jahren?|jaren|ans)"},
    ),
    "year": Role(
        "year years yr t period time timeperiod calendaryear yearofdeath annee jahr ano anno jaar",
        "timelabel refdate referenceperiod referencedate yearcode zeit stichtag ar aar vuosi tid "
        "periode perioden periodo date",
        label=True,
    ),
    "cohort": Role(
        "cohort cohorts birthcohort birthyear yearofbirth yob generation",
        "geburtsjahr geboortejaar anneedenaissance",
        label=True,
    ),
    "sex": Role(
        "sex gender sexe sexo sesso geschlecht geslacht",
        "kon kjønn køn sukupuoli",
        label=True,
        qualifiers={"codes": "m ?/ ?[fwv]|f ?/ ?m|male ?/ ?female"},
    ),
    "population": Role(
        "country countrycode countryname cntry popname populationname region state area geo "
        "location entity portfolio scheme name code iso3 pays land",
        "refarea geopoliticalentity countryorarea bundesland kanton canton county province "
        "regionsubregioncountryorarea",
        label=True,
        qualifiers={"reporting": "reporting"},
    ),
    **{
        name: Role(names, likely, kind="number", unit=True)
        for name, (names, likely) in {
            "deaths": (
                "deaths death d dx dxt dth dths deathcount deathcounts numberofdeaths ndeaths "
                "observeddeaths actualdeaths deces todesfalle sterbefalle gestorbene defunciones",
                "decessi morti obitos overledenen sterfte doda døde kuolleet todesfall",
            ),
            "rates": (
                "rate rates m mx mxt nmx deathrate deathrates mortalityrate mortalityrates "
                "centralrate centraldeathrate",
                "cruderate agespecificdeathrate sterberate sterbeziffer",
            ),
            "q": (
                "q qx qxt probabilityofdeath deathprobability",
                "probabilityofdying sterbewahrscheinlichkeit sterftekans",
            ),
            "exposures": (
                "exposure exposures e ex ext exp expo expos etr exposuretorisk exposedtorisk "
                "personyears pyears lifeyears exposition",
                "",
            ),
            "central": (
                "centralexposure centralexposures exposurecentral centralexposedtorisk ec ecx exc",
                "meanpopulation averagepopulation populationmoyenne mittlerebevolkerung "
                "durchschnittsbevolkerung gemiddeldebevolking medelfolkmangd middelfolkemengde",
            ),
            "initial": ("initialexposures? exposureinitial initialexposedtorisk", ""),
            "headcount": (
                "population populations pop pops midyearpopulation popn nx bevolkerung poblacion",
                "bevolkerungsstand bevoelkerungsstand bevoelkerung bestand wohnbevolkerung "
                "einwohner bevolking befolkning folkmangd folketal popolazione populacao "
                "inhabitants residents",
            ),
            "value": (
                "value values obsvalue count number n",
                "observationvalue wert anzahl valeur valor valore waarde",
            ),
        }.items()
    },
    "id": Role("(?:member|policy)?(?:id|no|number|ref|reference) member", label=True),
    "date_of_birth": Role(_BIRTH, kind="date"),
    "amount": Role(
        "(?:amount|pension|benefit|annuity)(?:amount)? rente betrag pensioen bedrag montant "
        "importe importo pensione belopp",
        kind="number",
        unit=True,
        qualifiers=PERIODS | _CURRENCY,
    ),
}
"""The roles that more than one reader has. Each reader's `Form` takes those that it needs."""
