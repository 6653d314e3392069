# The skew normal in three variables. Conditioning on any of them gives an extended skew normal.
family: sn
xi: [1, -2, 0.5]
Omega: [[4, 1.2, -0.6], [1.2, 1, 0.3], [-0.6, 0.3, 2.25]]
alpha: [3, -1.5, 0.8]
