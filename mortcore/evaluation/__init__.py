"""Comparing, backtesting and combining models."""
