"""Zhao and Sweeting's CBD models with kinks along cohorts."""

from mortcore.models.kinked.fit import KinkedFit
from mortcore.models.kinked.model import KinkedCBD

__all__ = ["KinkedCBD", "KinkedFit"]
