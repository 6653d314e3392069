from skewfit.models.skew_t_family.row_terms import *  # noqa: F403 TRANSITIONAL
