# Records what R's lm makes of generated formulas. Run it in this folder: Rscript formulas.R
set.seed(1)
n <- 160
data <- data.frame(
  y = round(rnorm(n), 3), a = round(rnorm(n), 3), b = round(runif(n, 1, 5), 3), c = round(rexp(n), 3),
  f = sample(c("p", "q", "r"), n, TRUE), g = sample(c("u", "v"), n, TRUE)
)
write.csv(data, "formula_data.csv", row.names = FALSE, quote = FALSE)

leaves <- c("a", "b", "c", "f", "g", "log(b)", "I(a^2)", "poly(c, 2)", "1", "0")
side <- function(depth) {
  if (depth == 0 || runif(1) < 0.15) return(sample(leaves, 1, prob = c(4, 4, 3, 4, 4, 1, 1, 0.5, 1.5, 0.7)))
  operator <- sample(c("+", "-", "*", ":", "/", "%in%"), 1, prob = c(7, 2, 2, 2, 1.5, 2))
  text <- paste(side(depth - 1), operator, side(depth - 1))
  if (runif(1) < 0.15) text <- paste(text, "- 1")
  if (runif(1) < 0.55) text else paste0("(", text, ")", if (operator == "+" && runif(1) < 0.3) "^2")
}
formulas <- head(unique(paste("y ~", replicate(900, side(sample(1:3, 1, prob = c(1, 4, 3)))))), 400)
rows <- lapply(formulas, function(text) {
  fit <- lm(as.formula(text), data)
  data.frame(formula = text, columns = length(coef(fit)), rank = fit$rank, loglik = round(c(logLik(fit)), 9))
})
write.csv(do.call(rbind, rows), "formulas.csv", row.names = FALSE)
