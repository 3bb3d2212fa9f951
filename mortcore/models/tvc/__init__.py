"""Li and O'Hare's time-varying coefficient model: CBD of any order, smoothed over years."""

from mortcore.models.tvc.fit import TVCFit
from mortcore.models.tvc.model import TVC

__all__ = ["TVC", "TVCFit"]
