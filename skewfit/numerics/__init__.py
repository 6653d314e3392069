"""This package has special functions, quadrature and Newton's method. It knows nothing of models or data."""
