"""The models of several populations at once. docs/groups.md gives the equations."""

from mortcore.models.groups.common_age_effect import CommonAgeEffect
from mortcore.models.groups.li_lee import LiLee
from mortcore.models.groups.pooled import PooledEnsemble
from mortcore.models.groups.product_ratio import ProductRatio

__all__ = ["CommonAgeEffect", "LiLee", "PooledEnsemble", "ProductRatio"]
