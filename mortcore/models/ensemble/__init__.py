"""Blends of models, and the improvement filter that leads the default one."""

from mortcore.models.ensemble.model import Ensemble, EnsembleFit

__all__ = ["Ensemble", "EnsembleFit"]
