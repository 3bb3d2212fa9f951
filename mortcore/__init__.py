"""Mortality models with a compiled core: fit, backtest, forecast and value.

Names load on first use, so importing the package costs almost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["ConvergenceWarning", "DataWarning", "MortcoreError"],
    "data.surface": ["Surface"],
    "data.hmd.reader": ["read_hmd"],
    "data.tabular.reader": ["read_table"],
    "data.populations": ["find_populations", "read_populations"],
    "data.synthetic": ["demo"],
    "actuarial.tables.table": ["MortalityTable"],
    "actuarial.tables.scale": ["ImprovementScale"],
    "actuarial.experience.comparison": ["actual_vs_expected"],
    "actuarial.tables.reading": ["read_improvement_scale", "read_mortality_table"],
    "actuarial.basis": ["Basis"],
    "actuarial.books": ["Book", "value_book"],
    "actuarial.lives": ["JointLife", "LastSurvivor", "Life"],
    "actuarial.life_table": ["life_table"],
    "projection.forecast": ["Forecast"],
    "projection.index_models": ["ARIMA", "RandomWalk"],
    "projection.outliers": ["find_outliers"],
    "projection.shocks": ["find_shocks"],
    "projection.scenarios": ["Scenarios"],
    "estimation.model": ["Model"],
    "estimation.fit": ["Fit"],
    "estimation.bootstrap": ["Bootstrap"],
    "estimation.next_year": ["NextYear"],
    "estimation.group": ["GroupFit"],
    "estimation.group_forecast": ["GroupBootstrap", "GroupForecast", "GroupScenarios"],
    "models.groups": ["CommonAgeEffect", "LiLee", "PooledEnsemble", "ProductRatio"],
    "models.lee_carter": ["APC", "LeeCarter", "RenshawHaberman"],
    "models.cbd": ["CBD", "M6", "M7", "M8", "Plat"],
    "models.gapc": ["GAPC"],
    "models.mp_style": ["MPStyle"],
    "smoothing.graduation": ["graduate"],
    "models.penalised": ["PSpline", "WhittakerHenderson"],
    "models.apci": ["APCI"],
    "models.classic_lee_carter": ["ClassicLeeCarter"],
    "models.tvc": ["TVC"],
    "models.hyndman_ullah": ["HyndmanUllah"],
    "models.kinked": ["KinkedCBD"],
    "models.cohort_lee_carter": ["CohortLeeCarter"],
    "estimation.storage": ["load"],
    "evaluation.comparison": ["compare", "likelihood_ratio_test"],
    "estimation.forecaster": ["Forecaster"],
    "evaluation.backtest.run": ["backtest", "open_backtest"],
    "evaluation.backtest.result": ["Backtest"],
    "models.ensemble": ["Ensemble"],
    "report.html": ["write_report"],
    "report.plots": ["plot_comparison"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from mortcore import extend as extend
    from mortcore import kernels as kernels
    from mortcore.actuarial.basis import Basis as Basis
    from mortcore.actuarial.books import Book as Book
    from mortcore.actuarial.books import value_book as value_book
    from mortcore.actuarial.experience.comparison import actual_vs_expected as actual_vs_expected
    from mortcore.actuarial.life_table import life_table as life_table
    from mortcore.actuarial.lives import JointLife as JointLife
    from mortcore.actuarial.lives import LastSurvivor as LastSurvivor
    from mortcore.actuarial.lives import Life as Life
    from mortcore.actuarial.tables.reading import read_improvement_scale as read_improvement_scale
    from mortcore.actuarial.tables.reading import read_mortality_table as read_mortality_table
    from mortcore.actuarial.tables.scale import ImprovementScale as ImprovementScale
    from mortcore.actuarial.tables.table import MortalityTable as MortalityTable
    from mortcore.data.hmd.reader import read_hmd as read_hmd
    from mortcore.data.populations import find_populations as find_populations
    from mortcore.data.populations import read_populations as read_populations
    from mortcore.data.surface import Surface as Surface
    from mortcore.data.synthetic import demo as demo
    from mortcore.data.tabular.reader import read_table as read_table
    from mortcore.errors import ConvergenceWarning as ConvergenceWarning
    from mortcore.errors import DataWarning as DataWarning
    from mortcore.errors import MortcoreError as MortcoreError
    from mortcore.estimation.bootstrap import Bootstrap as Bootstrap
    from mortcore.estimation.fit import Fit as Fit
    from mortcore.estimation.forecaster import Forecaster as Forecaster
    from mortcore.estimation.group import GroupFit as GroupFit
    from mortcore.estimation.group_forecast import GroupBootstrap as GroupBootstrap
    from mortcore.estimation.group_forecast import GroupForecast as GroupForecast
    from mortcore.estimation.group_forecast import GroupScenarios as GroupScenarios
    from mortcore.estimation.model import Model as Model
    from mortcore.estimation.next_year import NextYear as NextYear
    from mortcore.estimation.storage import load as load
    from mortcore.evaluation.backtest.result import Backtest as Backtest
    from mortcore.evaluation.backtest.run import backtest as backtest
    from mortcore.evaluation.backtest.run import open_backtest as open_backtest
    from mortcore.evaluation.comparison import compare as compare
    from mortcore.evaluation.comparison import likelihood_ratio_test as likelihood_ratio_test
    from mortcore.models.apci import APCI as APCI
    from mortcore.models.cbd import CBD as CBD
    from mortcore.models.cbd import M6 as M6
    from mortcore.models.cbd import M7 as M7
    from mortcore.models.cbd import M8 as M8
    from mortcore.models.cbd import Plat as Plat
    from mortcore.models.classic_lee_carter import ClassicLeeCarter as ClassicLeeCarter
    from mortcore.models.cohort_lee_carter import CohortLeeCarter as CohortLeeCarter
    from mortcore.models.ensemble import Ensemble as Ensemble
    from mortcore.models.gapc import GAPC as GAPC
    from mortcore.models.groups import CommonAgeEffect as CommonAgeEffect
    from mortcore.models.groups import LiLee as LiLee
    from mortcore.models.groups import PooledEnsemble as PooledEnsemble
    from mortcore.models.groups import ProductRatio as ProductRatio
    from mortcore.models.hyndman_ullah import HyndmanUllah as HyndmanUllah
    from mortcore.models.kinked import KinkedCBD as KinkedCBD
    from mortcore.models.lee_carter import APC as APC
    from mortcore.models.lee_carter import LeeCarter as LeeCarter
    from mortcore.models.lee_carter import RenshawHaberman as RenshawHaberman
    from mortcore.models.mp_style import MPStyle as MPStyle
    from mortcore.models.penalised import PSpline as PSpline
    from mortcore.models.penalised import WhittakerHenderson as WhittakerHenderson
    from mortcore.models.tvc import TVC as TVC
    from mortcore.projection.forecast import Forecast as Forecast
    from mortcore.projection.index_models import ARIMA as ARIMA
    from mortcore.projection.index_models import RandomWalk as RandomWalk
    from mortcore.projection.outliers import find_outliers as find_outliers
    from mortcore.projection.scenarios import Scenarios as Scenarios
    from mortcore.projection.shocks import find_shocks as find_shocks
    from mortcore.report.html import write_report as write_report
    from mortcore.report.plots import plot_comparison as plot_comparison
    from mortcore.smoothing.graduation import graduate as graduate
else:

    def __getattr__(name: str) -> Any:
        if name in ("extend", "kernels"):
            return import_module(f"mortcore.{name}")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'mortcore' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"mortcore.{_MODULE_OF[name]}"), name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "extend", "kernels"]
