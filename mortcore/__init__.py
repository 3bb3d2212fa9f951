"""Mortality models with a compiled core: fit, backtest, forecast and value.

Names load on first use, so importing the package costs almost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["ConvergenceWarning", "DataWarning", "MortcoreError"],
    "data.surface": ["Surface"],
    "data.hmd": ["read_hmd"],
    "data.table": ["read_table"],
    "data.populations": ["find_populations", "read_populations"],
    "data.synthetic": ["demo"],
    "actuarial.life_table": ["life_table"],
    "projection.forecast": ["Forecast"],
    "projection.index_models": ["ARIMA", "RandomWalk"],
    "projection.outliers": ["find_outliers"],
    "projection.scenarios": ["Scenarios"],
    "models.model": ["Model"],
    "models.fit": ["Fit"],
    "models.bootstrap": ["Bootstrap"],
    "models.lee_carter": ["APC", "LeeCarter", "RenshawHaberman"],
    "models.cbd": ["CBD", "M6", "M7", "M8", "Plat"],
    "models.gapc": ["GAPC"],
    "models.tvc": ["TVC"],
    "models.hyndman_ullah": ["HyndmanUllah"],
    "models.kinked": ["KinkedCBD"],
    "models.cohort_lee_carter": ["CohortLeeCarter"],
    "evaluation.catalogue": ["load"],
    "evaluation.comparison": ["compare", "likelihood_ratio_test"],
    "evaluation.forecaster": ["Forecaster"],
    "evaluation.backtesting": ["backtest", "open_backtest"],
    "evaluation.ensemble": ["Ensemble"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted(_MODULE_OF)  # noqa: PLE0605

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "kernels":
            return import_module("mortcore.kernels")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'mortcore' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"mortcore.{_MODULE_OF[name]}"), name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "kernels"]
