"""The skew t, and the families nested in it."""
