"""This package draws from a posterior density, and summarises the draws.

`fit.py` goes from data to summaries. `draws.py` chooses between the two samplers, `importance.py` and
`hamiltonian.py`, and lets a few weighted rows (`coreset.py`) stand for many. The samplers see a model only
through `models.posterior.Posterior`. A *position* is a row of `size` unconstrained coordinates.

The samplers are chaotic: a change in the last digit of one number changes every later draw. So reordering
their arithmetic, or changing any constant, changes the results for a given seed. Unless its comment gives a
source, a constant here is a judgement. It affects how efficient the draws are, which each fit reports as
`effective_draws`, and not which density they come from.
"""
