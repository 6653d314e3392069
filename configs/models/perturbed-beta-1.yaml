# The perturbed beta density of Azzalini and Capitanio (2003), Figure 1, with values chosen for variety.
family: perturbed
f: {family: beta, shape: [2, 3]} # a, b
G: logistic
w: sin(p1*y1 + p2*y2) / (1 + cos(q1*y1 + q2*y2))
constants: {p1: 3, p2: 3, q1: 0, q2: 0}
