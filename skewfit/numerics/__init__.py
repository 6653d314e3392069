"""Special functions, quadrature and the Newton step. Knows no statistics."""
