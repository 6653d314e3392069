# 2 f(y) G(w(y)) for any odd w. This one has two peaks.
family: perturbed
f: {family: t, nu: 6}
G: normal
w: c * (y^3 - y)
constants: {c: 2}
