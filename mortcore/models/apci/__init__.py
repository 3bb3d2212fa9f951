"""The smoothed age-period-cohort improvement model, with a CMI-style projection."""

from mortcore.models.apci.fit import APCIFit
from mortcore.models.apci.model import APCI

__all__ = ["APCI", "APCIFit"]
