"""All that a model of your own builds on. docs/writing-a-model.md shows how."""

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.engine.model import PredictorModel
from mortcore.engine.predictor import FREE, CohortEffect, Predictor
from mortcore.estimation.families import FamilyName
from mortcore.estimation.fit import Fit
from mortcore.estimation.group import GroupModel, PopulationError, PopulationFit
from mortcore.estimation.model import Model
from mortcore.estimation.registry import register
from mortcore.estimation.rolling_origins import RollingOrigins
from mortcore.estimation.settings import added_setting
from mortcore.evaluation.conformance import check_model
from mortcore.projection.gaussian import Driver, IndexSeries, Projection
from mortcore.projection.index_models import IndexForecast, IndexModel
from mortcore.projection.options import ForecastOptions

__all__ = [
    "FREE",
    "CohortEffect",
    "Driver",
    "FamilyName",
    "Fit",
    "FloatArray",
    "ForecastOptions",
    "GroupModel",
    "IndexForecast",
    "IndexModel",
    "IndexSeries",
    "Model",
    "PopulationError",
    "PopulationFit",
    "Predictor",
    "PredictorModel",
    "Projection",
    "RollingOrigins",
    "Surface",
    "added_setting",
    "check_model",
    "register",
]
