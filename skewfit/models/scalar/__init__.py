"""This package is the skew t for one response that is censored, or whose scale or skew has terms.

From the bottom up: `rows.py` lays out the data and a point, `row_terms.py` and `derivatives.py` compute the
log-likelihood, and `objective.py` is the model's core. Each optional part has a file of its own, and
`likelihood.py` joins them to the core.

As alpha grows without bound, the density comes to stop at a sharp *edge*. That limit is the *frontier*. A
*pole* is where the likelihood is unbounded, because the scale shrinks onto rows that are fitted exactly.

Unless its comment gives a source, a constant here is a judgement. `benchmarks/heuristics.py` has problems on
which the search does worse, or more work, without its rules.
"""
