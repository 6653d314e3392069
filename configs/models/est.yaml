# The extended skew t of Azzalini and Capitanio (2003): an extended skew normal over sqrt(chi-square/nu).
family: est
xi: 0
omega: 1
alpha: 2
tau: -1
nu: 6
