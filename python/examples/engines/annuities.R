# Values a pension of 1 a year, paid yearly in advance, on every path of a basis.
#
# Copy mortcore.h and mortcore.c here from the folder that mortcore.get_include() gives. Then:
#
#   R CMD SHLIB mortcore_r.c mortcore.c
#   Rscript annuities.R scheme.mcb men 65 0.03
#
# It prints the central value, and then that of each path.
arguments <- commandArgs(trailingOnly = TRUE)
basis <- arguments[2]
age <- as.integer(arguments[3])
interest <- as.numeric(arguments[4])

dyn.load(paste0("mortcore_r", .Platform$dynlib.ext))
bases <- .Call("open_bases", readBin(arguments[1], "raw", file.size(arguments[1])))
shape <- setNames(.Call("basis_shape", bases, basis), c("first_age", "first_year", "paths"))
stopifnot(age >= shape[["first_age"]])

annuity <- function(path) {
  q <- t(.Call("q_by_year", bases, basis, path))
  rows <- seq(age - shape[["first_age"]] + 1, nrow(q) - 1) # Nobody outlives the last row.
  survival <- cumprod(1 - q[cbind(rows, seq_along(rows))])
  1 + sum(survival / (1 + interest)^seq_along(rows))
}

central <- -1
writeLines(sprintf("%.17g", vapply(central:(shape[["paths"]] - 1), annuity, numeric(1))))
