# Jones and Faddy's scalar skew t. The lower tail falls like a t on 2a degrees, the upper on 2b.
family: jones-faddy
xi: 0
omega: 1
a: 6
b: 2.5
