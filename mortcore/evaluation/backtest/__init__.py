"""Rolling-origin backtests: running, scoring, storing and summarising them."""
