# The skew Pearson type II, which lives inside an ellipse.
family: pearson2
xi: [0, 0]
Omega: [[1, 0.4], [0.4, 1]]
alpha: [3, -1]
nu: 2
