"""The likelihood, its starts, the search for its maximum, and standard errors."""
