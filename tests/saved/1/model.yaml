family: st
names: [BMI, LBM]
xi: [20.2, 62.0]
Omega: [[14.9, 32.6], [32.6, 171.8]]
alpha: [5.2, -2.2]
nu: 51
