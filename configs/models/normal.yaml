# The normal. omega is the standard deviation.
family: normal
xi: 170
omega: 8
