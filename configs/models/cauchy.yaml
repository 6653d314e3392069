# The Cauchy. omega is half the distance between the quartiles.
family: cauchy
xi: 0
omega: 2
