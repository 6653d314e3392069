# Student's t, for two daily returns in percent.
family: t
names: [stocks, bonds]
xi: [0.04, 0.01]
Omega: [[0.64, -0.06], [-0.06, 0.09]]
nu: 4.5
