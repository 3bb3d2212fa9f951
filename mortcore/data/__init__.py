"""Surfaces of deaths and exposures, and where they come from."""
