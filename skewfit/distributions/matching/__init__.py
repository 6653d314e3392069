"""This package finds the scalar skew t that has given quantiles or moments, for many rows at once.

It serves only the skew t and its special cases, whose two shapes it searches as alpha and tau = 1/nu.
"""
