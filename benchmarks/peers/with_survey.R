# Run as `Rscript with_survey.R JOB FOLDER ANSWERS`, like the Python contestants.
suppressMessages(library(survey))
arguments <- commandArgs(trailingOnly = TRUE)
sample <- read.csv(file.path(arguments[2], "sample.csv"), stringsAsFactors = TRUE)
totals <- read.csv(file.path(arguments[2], "totals.csv"), na.strings = "")
respondents <- sample[sample$responded == 1, ]
respondents$sex_age <- factor(paste(respondents$sex, respondents$age))
totals$sex_age <- ifelse(is.na(totals$sex), NA, paste(totals$sex, totals$age))
variables <- c("region", "sex_age", "education", "tenure", "urban")
margin <- function(name) totals$total[match(levels(respondents[[name]]), totals[[name]])]
population <- c(sum(margin("region")), unlist(lapply(variables, function(name) margin(name)[-1])))

work <- function() {
  design <- svydesign(~psu, strata = ~region, weights = ~d, data = respondents)
  raked <- calibrate(design, reformulate(variables), population, calfun = "raking", epsilon = 1e-9)
  list(raked, svyby(~unemployed, ~region, raked, svytotal), svyby(~hours + income, ~region, raked, svymean))
}
seconds <- c(Inf, Inf)
for (run in 1:3) {
  took <- system.time(found <- work())
  seconds <- pmin(seconds, c(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]]))
}

listed <- function(values) paste0("[", paste(format(values, digits = 15), collapse = ","), "]")
writeLines(sprintf(
  '{"version": "%s", "seconds": %s, "weights": %s, "estimate": %s, "se": %s}',
  packageVersion("survey"), listed(seconds), listed(weights(found[[1]])[1:5000]),
  listed(c(coef(found[[2]]), coef(found[[3]]))), listed(c(SE(found[[2]]), unlist(SE(found[[3]]))))
), arguments[3])
