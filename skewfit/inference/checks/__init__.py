"""The checks that every fit gets. Start at `run.py`.

They run after each fit, so on a skew t they import nothing of SciPy or of the distributions.
"""
