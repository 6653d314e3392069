# Writes survreg.json. Run from this folder: Rscript survreg.R
library(survival)
d <- read.csv("../../sample_data/lung.csv")
t <- log(d$time)
month <- floor(d$time / 30)
surv <- list(
  right = Surv(t, d$status == 2),
  left = Surv(pmax(t, log(150)), d$time >= 150, type = "left"),
  interval = Surv(ifelse(month == 0, NA, log(30 * month)), ifelse(d$status == 1 & month > 0, NA, log(30 * month + 30)), type = "interval2")
)
fits <- lapply(surv, function(s) survreg(s ~ age + sex, d, dist = "gaussian", rel.tolerance = 1e-13))
fits$t <- survreg(surv$right ~ age + sex, d, dist = "t", parms = 5, rel.tolerance = 1e-13)
fits$strata <- survreg(surv$right ~ age + sex + strata(sex), d, dist = "gaussian", rel.tolerance = 1e-13)
list_of <- function(v) paste0("[", paste(format(v, digits = 12), collapse = ", "), "]")
rows <- sapply(names(fits), function(name) with(fits[[name]], sprintf(
  '"%s": {"estimates": %s, "se": %s, "loglik": %.10f}',
  name, list_of(c(coefficients, log(scale))), list_of(sqrt(diag(var))), loglik[2]
)))
km <- summary(survfit(surv$right ~ 1))
rows <- c(rows, sprintf('"kaplan-meier": {"at": %s, "above": %s}', list_of(km$time), list_of(km$surv)))
writeLines(c("{", paste(rows, collapse = ",\n"), "}"), "survreg.json")
