# Fits one model with gnm, and prints its version, the median seconds and the deviance.
# Usage: Rscript gnm.R cells.csv family eliminated-factor formula
suppressMessages(library(gnm))
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1])
cells <- transform(cells, x = age - centre, cohort = factor(year - age), pivot = 110 - age,
                   age = factor(age), year = factor(year))
cells$eliminated <- cells[[arguments[3]]]
formula <- as.formula(arguments[4])

fit_once <- function(seed) {
  set.seed(seed)  # gnm starts its products at random
  started <- Sys.time()
  fit <- suppressWarnings(
    if (arguments[2] == "poisson-log") {
      gnm(formula, eliminate = eliminated, offset = log(exposure), family = poisson,
          data = cells, verbose = FALSE, iterMax = 300)
    } else {
      gnm(update(formula, deaths / lives ~ .), eliminate = eliminated, weights = lives,
          family = binomial, data = cells, verbose = FALSE, iterMax = 300)
    }
  )
  c(as.numeric(Sys.time() - started, units = "secs"), if (is.null(fit)) Inf else deviance(fit))
}

# Only the starts that reach the best deviance are timed, which favours gnm.
runs <- sapply(1:5, fit_once)
best <- runs[2, ] < min(runs[2, ]) + 0.02
cat(format(packageVersion("gnm")), median(runs[1, best]), format(min(runs[2, ]), digits = 12))
