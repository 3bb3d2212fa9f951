"""The choices that a user makes when forecasting.

Each is written here alone: methods, `Forecaster` and the command take theirs from these fields.
The command's help reads them, so this module imports no numerical library.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal, ParamSpec, Protocol, TypeVar

from mortcore._calls import explained
from mortcore._checks import one_of, true_or_false, whole_number
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    from mortcore.projection.index_models import IndexModel

Keywords = ParamSpec("Keywords")
ResultT = TypeVar("ResultT", covariant=True)

PERIOD_OPTIONS = ("lookback", "period_model")
COHORT_OPTIONS = ("cohort_lookback", "cohort_model")
INDEX_OPTIONS = PERIOD_OPTIONS + COHORT_OPTIONS
"""Those that a model must declare to take. The others are applied for every model."""


def _about(values: tuple[str, ...] | str | None, help: str) -> dict[str, Any]:
    """`values` are the choices, "N" for a count, "MODEL" for an index model, or None: a switch."""
    return {"values": values, "help": help}


@dataclass(frozen=True, kw_only=True)
class ForecastOptions:
    """The keywords of `Fit.forecast`. None leaves a choice to the model.

    Parameters
    ----------
    jump_off : {"fitted", "observed"}, default "fitted"
        "observed" carries forward the residuals of the last year with weight. An age with no
        deaths in that year starts from its fitted rate.
    lookback : int, optional
        Estimate the period indices' law on this many years.
    period_model : RandomWalk or ARIMA, optional
        That law, usually a multivariate random walk with drift.
    cohort_model : RandomWalk or ARIMA, optional
        The law of the cohort effect, usually ARIMA(1, 1, 0) with drift.
    cohort_lookback : int, optional
        Estimate that on this many cohorts.
    drift_uncertainty : bool, default True
        Whether the drift's standard error widens intervals and scenarios.
    """

    jump_off: Literal["fitted", "observed"] = field(
        default="fitted",
        metadata=_about(("fitted", "observed"), "The rates to start from.  [default: fitted]"),
    )
    lookback: int | None = field(
        default=None, metadata=_about("N", "Take the trend from the last N years.")
    )
    period_model: IndexModel | None = field(
        default=None,
        metadata=_about("MODEL", "For period indices: rw, arima-P-D-Q or arima-P-D-Q-nodrift."),
    )
    cohort_model: IndexModel | None = field(
        default=None, metadata=_about("MODEL", "The same, for the cohort effect.")
    )
    cohort_lookback: int | None = field(
        default=None, metadata=_about("N", "Estimate that on N cohorts.")
    )
    drift_uncertainty: bool = field(
        default=True,
        metadata=_about(None, "Whether limits allow for error in the trend.  [default: they do]"),
    )

    def __post_init__(self) -> None:
        for option in _FIELDS:
            if (value := getattr(self, option.name)) is not option.default:
                _check(option.name, value, option.metadata["values"])

    @property
    def about_indices(self) -> bool:
        """Whether any of `INDEX_OPTIONS` is set."""
        return any(_index_options(self))

    def refuse(self, *names: str, because: str) -> None:
        """Raise if any named option is set, so that a model never ignores one silently.

        Parameters
        ----------
        *names : str
            The options that do not apply.
        because : str
            Why, for the message.
        """
        for name in names:
            if getattr(self, name) != getattr(ForecastOptions, name):
                raise MortcoreError(f"{name} does not apply: {because}. Leave it out.")


_FIELDS = fields(ForecastOptions)
_index_options = attrgetter(*INDEX_OPTIONS)


def _check(name: str, value: object, values: tuple[str, ...] | str | None) -> None:
    from mortcore.projection.index_models import IndexModel

    if isinstance(values, tuple):
        one_of(name, value, values)
    elif values == "N":
        whole_number(name, value, least=3)
    elif values is None and isinstance(value, str):
        true_or_false(name, value)
    elif values == "MODEL" and not isinstance(value, IndexModel):
        raise MortcoreError(f"{name} is {value!r}. Give RandomWalk() or ARIMA(p, d, q).")


class ForecastMethod(Protocol[Keywords, ResultT]):
    """A bound `forecast`, as type checkers see it."""

    def __call__(self, horizon: int, *_: Keywords.args, **options: Keywords.kwargs) -> ResultT: ...


def _keywords_of(
    make: Callable[Keywords, ForecastOptions],
) -> Callable[[Callable[[Any, int, ForecastOptions], ResultT]], ForecastMethod[Keywords, ResultT]]:
    """A decorator that takes its keywords from `make`, so that type checkers know them too."""

    defaults = make()  # type: ignore[call-arg]

    def decorate(method: Callable[..., Any]) -> Any:
        @functools.wraps(method)
        def forecast(self: Any, horizon: int, **options: Any) -> Any:
            return method(self, horizon, make(**options) if options else defaults)  # type: ignore[call-arg]

        own = inspect.signature(method)
        shown = [*list(own.parameters.values())[:2], *inspect.signature(make).parameters.values()]
        vars(forecast)["__signature__"] = own.replace(parameters=shown)
        return explained('forecast(30, jump_off="observed")')(forecast)

    return decorate


with_options_as_keywords = _keywords_of(ForecastOptions)
"""Turns `forecast(self, horizon, options)` into a method with a keyword for each option."""
