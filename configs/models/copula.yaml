# Two variables that each have a distribution of their own, joined by the copula of a skew t.
# Large losses and large expenses come together more often than small ones do.
family: copula
names: [loss, expense]
margins:
  - {family: st, xi: 0.2, omega: 9.1, alpha: 6, nu: 11}
  - {family: t, xi: 8.5, omega: 1.2, nu: 14}
copula: {family: st, Omega: [[1, 0.6], [0.6, 1]], alpha: [1.5, 0.4], nu: 8}
