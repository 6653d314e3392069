from skewfit.models.skew_t_family.judging import *  # noqa: F403 TRANSITIONAL
