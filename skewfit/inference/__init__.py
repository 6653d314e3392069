"""From a model's maxima to estimates, intervals, tests and checks. Nothing here knows a family."""
