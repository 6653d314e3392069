"""From a model's maxima to estimates, intervals, tests and checks. Knows no family."""
