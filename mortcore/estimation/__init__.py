"""The Model and Fit contract, the registry of models, bootstraps and saved fits."""
