# The unified skew normal, with two hidden constraints. Delta has a row per variable.
family: sun
xi: [1, 0]
Omega: [[2, 0.6], [0.6, 1]]
Delta: [[0.6, -0.3], [0.2, 0.4]]
tau: [0.5, -0.3]
Gamma: [[1, -0.2], [-0.2, 1]]
