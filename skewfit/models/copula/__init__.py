"""A model for each response, joined by the copula of a skew t.

`model.py` reads such a fit, and `likelihood.py` fits the copula once the margins are known.
`inference/copula.py` takes the two stages in turn.
"""
