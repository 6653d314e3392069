"""From columns and formulas to the columns of x. `files.dataset` and `files.design` are the ways in."""
