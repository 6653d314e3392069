"""This package is the likelihood of Jones and Faddy's (2003) skew t, for one response.

Unless its comment gives a source, a constant here is a judgement.
"""
