"""The Lee–Carter model along birth cohorts, which completes the lives of those still alive."""

from mortcore.models.cohort_lee_carter.fit import CohortFit
from mortcore.models.cohort_lee_carter.model import CohortLeeCarter

__all__ = ["CohortFit", "CohortLeeCarter"]
