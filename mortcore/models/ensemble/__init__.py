"""Blends of models, and the improvement filter that leads the default one."""

from mortcore.models.ensemble.fit import EnsembleFit
from mortcore.models.ensemble.model import Ensemble

__all__ = ["Ensemble", "EnsembleFit"]
