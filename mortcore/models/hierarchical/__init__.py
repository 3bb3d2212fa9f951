"""Regions or schemes, forecast relative to the whole that they belong to."""

from mortcore.models.hierarchical.model import Hierarchical

__all__ = ["Hierarchical"]
