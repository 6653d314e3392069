"""# TRANSITIONAL"""

from skewfit.numerics.skew_t import LARGEST_NU, log_odds, quantile
from skewfit.numerics.skew_t_table import LogOddsTable

__all__ = ["LARGEST_NU", "LogOddsTable", "log_odds", "quantile"]
