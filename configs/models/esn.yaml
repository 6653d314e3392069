# The extended skew normal. tau = 0 is the skew normal; a lower tau selects more strictly.
family: esn
xi: [0, 0]
Omega: [[1, 0.5], [0.5, 1]]
alpha: [3, -1]
tau: -0.7
