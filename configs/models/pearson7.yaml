# The skew Pearson type VII. Its tails are those of a t on 2M - d - 1 degrees of freedom, here 7.
family: pearson7
xi: [0, 0]
Omega: [[1, -0.3], [-0.3, 2]]
alpha: [2, 3]
M: 5
nu: 3
