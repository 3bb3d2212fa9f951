"""A portfolio's deaths against those that a basis expects."""
