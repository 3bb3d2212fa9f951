"""The choices that a user makes when forecasting."""

from dataclasses import dataclass, fields
from typing import Literal

from mortcore._checks import one_of, whole_number
from mortcore.errors import MortcoreError
from mortcore.projection.index_models import IndexModel


@dataclass(frozen=True)
class ForecastOptions:
    """The keywords of `Fit.forecast`. `None` leaves a choice to the model."""

    jump_off: Literal["fitted", "observed"] = "fitted"
    lookback: int | None = None
    period_model: IndexModel | None = None
    cohort_model: IndexModel | None = None
    cohort_lookback: int | None = None
    drift_uncertainty: bool = True

    def __post_init__(self) -> None:
        one_of("jump_off", self.jump_off, ("fitted", "observed"))
        for name in ("lookback", "cohort_lookback"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), least=3)
        for name in ("period_model", "cohort_model"):
            if not isinstance(getattr(self, name), IndexModel | None):
                raise MortcoreError(
                    f"{name} is {getattr(self, name)!r}. Give RandomWalk() or ARIMA(p, d, q)."
                )

    def refuse(self, *names: str, because: str) -> None:
        """Raise if any named option is set, so that a model never ignores one silently."""
        for field in fields(self):
            if field.name in names and getattr(self, field.name) != field.default:
                raise MortcoreError(f"{field.name} does not apply: {because}. Leave it out.")
