"""Limits that are well above real use, and fit in 4 GB. Input past one is refused before any work begins."""

from skewfit.errors import InputError
from skewfit.frozen import frozen


@frozen
class Limit:
    """A limit is the most of something that skewfit accepts, with the remedy for having more."""

    most: int
    what: str
    remedy: str

    def check(self, count: float, where: str = "") -> None:
        """Raise `InputError` if `count` is past the limit. `where` names the column, key or file."""
        if count > self.most:
            place = f" in {where}" if where else ""
            raise InputError(
                f"Too many {self.what}{place}: {count:,.0f}, and the limit is {self.most:,}. {self.remedy}"
            )


RESPONSES = Limit(100, "responses", "Choose fewer with -y, or fit each on its own with --each.")
TERMS = Limit(1_000, "terms", "Use fewer covariates, or merge rare levels.")
PARAMETERS = Limit(6_000, "parameters", "Use fewer responses or covariates.")
COEFFICIENTS = Limit(2_000, "coefficients", "Use fewer responses or covariates.")
COMPONENTS = Limit(20, "components", "Use fewer.")
MIXTURE_PARAMETERS = Limit(600, "parameters for a mixture", "Use fewer responses or components.")
MOVING_CORRELATIONS = Limit(40_000_000, "correlations in all rows", "Use fewer series, or fewer rows.")
HORIZON = Limit(250, "rows ahead", "Lower --horizon, or fit weekly or monthly rows.")
LEVELS = Limit(500, "levels", "Merge rare levels, or leave the column out if it is an identifier.")
GROUPS = Limit(100_000, "groups", "Group by a column with fewer distinct values.")
GRID_POINTS = Limit(10_000_000, "grid points", "Ask for a coarser grid.")
PROBABILITIES = Limit(1_000, "different probabilities", "Check --probability, or keep fewer quantiles.")
PROFILE_POINTS = Limit(100_000, "profile points", "Lower --points.")
REPLICATES = Limit(1_000_000, "bootstrap replicates", "Lower --bootstrap.")
SAMPLED_PARAMETERS = Limit(1_000, "parameters for a posterior", "Use fewer columns, or --method mple.")
DRAWN_VALUES = Limit(5_000_000, "numbers in the posterior's draws", "Lower --draws.")
EXPRESSION_CHARACTERS = Limit(10_000, "characters", "Shorten the expression.")
EXPRESSION_DEPTH = Limit(200, "nested operations", "Simplify the expression.")
YAML_DEPTH = Limit(30, "levels of nesting", "Flatten the file.")
YAML_ALIASES = Limit(100, "aliases", "Write the values out.")
YAML_VALUES = Limit(1_000_000, "values after expanding aliases", "Write a smaller file.")
LINE_BYTES = Limit(50_000_000, "bytes", "Check that the file is a table, with one row a line.")
SHEET_CELLS = Limit(12_000_000, "cells", "Save the sheet as CSV or Parquet.")
# Every product is listed before repeats are dropped, and so is every subset of a term's categorical factors.
PRODUCTS = Limit(50_000, "products of terms", "Use fewer terms, or interactions of lower order.")
CROSSED = Limit(6, "categorical factors", "Use interactions of lower order.")
DEGREE = Limit(20, "powers", "Lower the degree.")
CONSTRAINTS = Limit(30, "hidden constraints", "Use fewer columns.")
VARIABLES = Limit(RESPONSES.most, "variables", "Use a model with fewer.")
PLOTTED_VARIABLES = Limit(12, "variables for one figure", "Plot fewer, with -y or --marginal.")
PANELS = Limit(26, "panels for one figure", "Leave out --marginals, or choose fewer responses.")

# Below this the likelihood has a pole on all but the largest samples.
SMALLEST_NU = 0.05
