"""The penalised solver that P-splines, Whittaker–Henderson and graduation share."""
