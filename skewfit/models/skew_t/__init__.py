"""This package is the skew t's likelihood for exact rows of any number of responses.

`skew_t_family` defines the density and the words slant, frontier, edge and pole. Read the files in this
order:

- `parametrization`: how a point holds the parameters, and how a step moves it.
- `derivatives`, `scalar_sums`, `slim`, `quantities`: the log-likelihood and other functions of a point.
- `objective`, `frontier`: the function that is maximised, and the method for infinite alpha.
- `starts`, `explore`, `strategy`, `together`: where the search starts, and which runs it keeps.
- `limits`, `information`, `constraints`, `profiling`, `posterior`: the parts that inference uses.
- `likelihood`: the estimates in the user's units, and the class that joins all the parts.
"""
