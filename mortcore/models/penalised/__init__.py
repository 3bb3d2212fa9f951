"""Smooth surfaces that forecast by extension: P-splines and Whittaker–Henderson."""

from mortcore.models.penalised.fit import PenalisedFit
from mortcore.models.penalised.model import PSpline, WhittakerHenderson

__all__ = ["PSpline", "PenalisedFit", "WhittakerHenderson"]
