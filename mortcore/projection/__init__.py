"""Index models, forecasts and scenarios."""
