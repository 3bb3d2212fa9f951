"""The Model and Fit contract, and the model families."""
