"""The scalar skew t that has given quantiles or moments, for many rows at once."""
