"""This package turns formulas into columns of numbers. `files.dataset` and `files.design` call it."""
