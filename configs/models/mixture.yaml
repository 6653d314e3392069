# A mixture of two skew t's: minutes between the eruptions of a geyser.
family: mixture
names: [waiting]
proportions: [0.36, 0.64]
components:
  - {family: st, xi: [50.1], Omega: [[55.0]], alpha: [1.2], nu: 30}
  - {family: st, xi: [82.3], Omega: [[38.0]], alpha: [-0.5], nu: 30}
