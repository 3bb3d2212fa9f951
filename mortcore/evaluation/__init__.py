"""Comparing and backtesting models."""
