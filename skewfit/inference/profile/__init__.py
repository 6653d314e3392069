"""This package profiles the deviance: twice the fall in log-likelihood when some parameters are fixed.

`deviance.py` is the entry. `axis.py` names the parameters and their scales, `scan.py` finds the range that
matters and an interval's ends, and `solver.py` maximises at each point. A model takes part only through its
likelihood's `profiling`, `strategy` and `limits`, whose defaults suit any regular model.

Unless its comment gives a source, a constant here is a judgement.
"""
