"""The Python side of the Newton–Raphson engine, which fits any age-period-cohort predictor."""
