# The skew Cauchy: a skew t with nu = 1, so it has no mean.
family: sc
xi: 0
omega: 1
alpha: 4
