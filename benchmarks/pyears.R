# Times survival::pyears by sex, age and year. Prints its version, seconds, years and deaths.
library(survival)
days <- matrix(readBin(commandArgs(TRUE)[1], "double", 1e8), ncol = 5)
people <- data.frame(
  sex = factor(days[, 1]), age = days[, 3] - days[, 2], date = days[, 3],
  time = days[, 4] - days[, 3], dead = days[, 5]
)
new_years <- as.numeric(as.Date(paste0(2014:2024, "-01-01")))
split <- function() {
  pyears(
    Surv(time, dead) ~ sex + tcut(age, 365.25 * 59:115) + tcut(date, new_years),
    data = people, scale = 365.25
  )
}
seconds <- median(replicate(3, system.time(result <<- split())[["elapsed"]]))
cat(format(packageVersion("survival")), seconds, sum(result$pyears), sum(result$event))
