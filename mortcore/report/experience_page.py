"""The page on a portfolio's deaths against a basis. It holds sums, and no person's row."""

from matplotlib.figure import Figure

from mortcore._columns import Column
from mortcore.actuarial.experience.comparison import Experience, review
from mortcore.actuarial.experience.factors import Factors
from mortcore.report.blocks import Facts, Notes, Page, Section, picture, table_of
from mortcore.report.experience_plots import plot_experience
from mortcore.report.style import DIVERGING, panels, styled

_FORMATS = {
    "": "lives sex age year test factor level",
    ",.0f": "exposure deaths actual degrees_of_freedom",
    ",.1f": "expected",
    ".3f": "statistic ratio multiplier lower upper p_value",
    "+.1f": "z",
}
COLUMNS = {
    name: Column(name.replace("_", " ").capitalize(), style)
    for style, names in _FORMATS.items()
    for name in names.split()
}


def experience_page(subject: Experience | Factors) -> Page:
    """The ratio by age, year and factor, with the residuals and the tests."""
    found, factors = (
        (subject.experience, subject) if isinstance(subject, Factors) else (subject, None)
    )
    facts, tables, notes = review(found, factors)
    sections = [
        Section("Data and basis", [Facts([*facts.items()])]),
        Section("The ratios", [picture(plot_experience, found)]),
    ]
    for name in (name for name in tables if name != "exposure"):
        block = (
            picture(_residuals, found) if name == "residuals" else table_of(tables[name], COLUMNS)
        )
        sections.append(Section(name.capitalize(), [block]))
    lower, upper = found.interval()
    finding = (
        f"By {facts['Weighted by']}, the deaths are {found.ratio:.1%} of those expected, with "
        f"{facts['Limits']} limits of {lower:.1%} and {upper:.1%}."
    )
    return Page("Actual and expected deaths", finding, sections, [Notes(notes)])


@styled
def _residuals(found: Experience) -> Figure:
    """Actual less expected deaths, in standard deviations. Red is for more than expected."""
    z = found.table["z"].unstack()
    figure, (axes,) = panels("Residuals")
    image = axes.pcolormesh(
        z.columns.astype(str), z.index.astype(str), z, cmap=DIVERGING, clim=(-4, 4)
    )
    figure.colorbar(image, extend="both", label="z")
    axes.set(xlabel="year", ylabel="first age of the band")
    axes.set_xticks(axes.get_xticks()[:: len(z.columns) // 6 + 1])
    return figure
