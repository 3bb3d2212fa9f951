"""The models of several populations at once. docs/groups.md gives the equations."""

from mortcore.models.groups.li_lee import LiLee

__all__ = ["LiLee"]
