# The R side of speed.py. Each job prints a RESULT line: its own seconds, and a log-likelihood or NA.
suppressPackageStartupMessages(library(sn))
arguments <- commandArgs(TRUE)

fit <- function(path, responses) {
  table <- as.matrix(read.csv(path))
  y <- table[, seq_len(responses)]
  x <- table[, -seq_len(responses), drop = FALSE]
  suppressWarnings(if (ncol(x)) selm(y ~ x, family = "ST") else selm(y ~ 1, family = "ST"))
}

report <- function(work) {
  seconds <- system.time(value <- work)[["elapsed"]]
  cat("\nRESULT", seconds, format(value, digits = 15), "\n")
}

switch(arguments[1],
  fit = report(fit(arguments[2], as.integer(arguments[3]))@logL),
  corpus = {
    cases <- read.csv(arguments[2])
    for (i in seq_len(nrow(cases))) {
      report(tryCatch(fit(cases$path[i], cases$responses[i])@logL, error = function(e) NA))
    }
  },
  profile = {
    glass <- selm(strength ~ 1, family = "ST", data = read.csv(arguments[2]))
    grid <- list(seq(-5, 1, length.out = 51), seq(1, 30, length.out = 51))
    report({
      profile(glass, "dp", param.name = c("alpha", "nu"), param.values = grid, plot.it = FALSE)
      NA
    })
  },
  simulate = report({
    draws <- rmst(1e6, rep(0, 4), diag(4), c(3, -1, 2, 0.5), 5)
    write.csv(draws, arguments[2], row.names = FALSE)
    NA
  })
)
