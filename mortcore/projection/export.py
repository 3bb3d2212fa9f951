"""A forecast as the tables that valuation engines take."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore import __version__
from mortcore._arrays import FloatArray
from mortcore._checks import one_of, spans
from mortcore._files import PathLike, check_output
from mortcore.actuarial.basis import SUFFIXES
from mortcore.actuarial.closure import OPEN_AGE
from mortcore.actuarial.manifest import Manifest
from mortcore.actuarial.xtbml import Content, write_by_age
from mortcore.errors import MortcoreError, Remedy
from mortcore.projection.gaussian import from_rates, to_rates

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.projection.forecast import Forecast

IMPROVEMENTS = ("improvement", "scale")
DESCRIPTIONS = {
    "q": "One-year death probabilities q by age and year",
    "long": "Central rates m with their 95% limits, and q, one row for each age and year",
    "cohort": "One-year death probabilities q of the cohort born in {cohort}",
    "improvement": "Yearly improvements, 1 - q(x, t) / q(x, t - 1)",
    "scale": "Smoothed yearly improvements in q, past and projected, by single age",
    "closed": "One-year death probabilities q by single age and year, closed at the top age",
    "expectancy": "Period and cohort life expectancy, with 95% limits",
}


def export_forecast(
    forecast: Forecast,
    path: PathLike,
    table: str,
    *,
    cohort: int | None = None,
    manifest: bool = False,
    **closing: Any,
) -> None:
    """Write one of the forecast's tables in the format that the suffix names.

    `closing` holds the keywords of `Forecast.table` or, for a cohort, of `Forecast.life_table`.
    """
    check_export(path, table, cohort, **closing)
    frame = forecast_table(forecast, table, cohort, **closing)
    options = vars(forecast.options) | closing
    about = {
        "table": DESCRIPTIONS[table].format(cohort=cohort),
        "fit": forecast.past.title(),
        "forecast": ", ".join(f"{name}={value!r}" for name, value in options.items()),
        "data fingerprint": forecast.data.fingerprint(),
        "written by": f"mortcore {__version__}",
    }
    content: Content = "Projection Scale" if table in IMPROVEMENTS else "Generational Mortality"
    record = manifest_of({"basis": forecast}, table, cohort, **closing)
    with record.accompanying(path, manifest):
        write_by_age(frame, path, about | record.about(), content, about["fit"])


def manifest_of(
    forecasts: Mapping[str, Forecast], table: str, cohort: int | None, **closing: Any
) -> Manifest:
    """The manifest of one kind of table from each of these forecasts."""
    asked = {"table": table, "cohort": cohort, **closing}
    return Manifest({name: asked | {"basis": forecast} for name, forecast in forecasts.items()})


def check_export(path: PathLike | None, table: str, cohort: int | None, **closing: Any) -> None:
    """Refuse a request that no forecast could meet."""
    one_of("table", table, DESCRIPTIONS)
    if table == "cohort" and cohort is None:
        remedy = Remedy("Give it as {cohort}.", cohort=1950)
        raise MortcoreError("The cohort table follows one year of birth.", remedy)
    for name, value in {"cohort": cohort, **closing}.items():
        closed = ["closed", "expectancy"]
        takers = {"cohort": ["cohort"], "years": closed}.get(name, ["cohort", *closed])
        if table not in takers and value is not None:
            advice = f"{{{name}}} applies only to {{table}}" + "".join(
                f" or {t}" for t in takers[1:]
            )
            remedy = Remedy(f"{advice}. Leave it out.", table=takers[0], **{name: ...})
            raise MortcoreError(f"The {table} table takes no {name}.", remedy)
    if path is not None:
        check_output(path, SUFFIXES)
        if table in ("long", "expectancy") and Path(path).suffix.lower() == ".xml":
            remedy = Remedy("Write {table}, or another format.", table="q")
            raise MortcoreError(f"XTbML has no {table} form.", remedy)


def forecast_table(
    forecast: Forecast, table: str, cohort: int | None = None, **closing: Any
) -> pd.DataFrame:
    """The table with its labels as columns, as it is written."""
    import pandas as pd

    if table == "cohort":
        life = forecast.life_table(cohort=cohort, **closing)
        return life[["q", "l"]].reset_index().set_axis(["x", "q", "lx"], axis=1)
    if table == "closed":
        closing = {"years": lifetime_years(forecast), **closing}
        return forecast.table(**closing).rename_axis(columns=None).reset_index()
    if table == "expectancy":
        return forecast.expectancy(**closing)
    rates = forecast.rate_array
    _require_finite(forecast, "rates", rates)
    if table == "scale":
        by_year = pd.DataFrame(forecast.improvement_scale().rates)
        return by_year.rename_axis(columns=None).reset_index()
    if table == "long":
        lower, upper = forecast.limits(0.95)
        if forecast.has_interval:
            _require_finite(forecast, "upper limits", upper)
        ages, years = np.meshgrid(forecast.ages, forecast.years, indexing="ij")
        cells = {"age": ages, "year": years, "m": rates, "m_lower": lower, "m_upper": upper}
        cells["q"] = _q(rates)
        return pd.DataFrame({name: values.ravel() for name, values in cells.items()})
    values = _q(rates) if table == "q" else improvements(forecast)
    _require_finite(forecast, "improvements", values)
    return forecast.data.labelled(values, forecast.years).rename_axis(columns=None).reset_index()


def lifetime_years(forecast: Forecast) -> range:
    """The projected years, and any more that the youngest age needs to reach the open one."""
    first, lifetime = int(forecast.years[0]), OPEN_AGE + 1 - int(forecast.ages[0])
    return range(first, first + max(lifetime, forecast.horizon))


def _require_finite(forecast: Forecast, what: str, values: FloatArray) -> None:
    if (bad := ~np.isfinite(values)).any():
        raise MortcoreError(
            f"The forecast from {forecast.past.title()} has {what} that are not finite, at ages "
            f"{spans(forecast.ages[bad.any(axis=1)])} in {spans(forecast.years[bad.any(axis=0)])}, "
            "so it is not exported. Try other years or ages, or a steadier model."
        )


def _q(rates: FloatArray) -> FloatArray:
    return -np.expm1(-rates)


def improvements(forecast: Forecast) -> FloatArray:
    """The yearly fall in q. The first year improves on the rates that the forecast starts from.

    From an observed jump-off those are not the fitted rates, whose error would otherwise count
    as a year's improvement.
    """
    link, centre = forecast.projection.link, forecast.projection.centre
    from_fitted = forecast
    if forecast.options.jump_off != "fitted":
        options = dataclasses.replace(forecast.options, jump_off="fitted")
        from_fitted = forecast.past.forecast_quietly(forecast.horizon, options)
    shift = centre[:, 0] - from_fitted.projection.centre[:, 0]
    last_fitted = from_fitted.joined_rates[:, -forecast.horizon - 1]
    start = to_rates(link, from_rates(link, last_fitted) + shift)
    q = _q(np.column_stack([start, forecast.rate_array]))
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 - q[:, 1:] / q[:, :-1]
