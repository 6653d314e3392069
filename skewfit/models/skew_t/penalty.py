from skewfit.models.skew_t_family.penalty import *  # noqa: F403 TRANSITIONAL
