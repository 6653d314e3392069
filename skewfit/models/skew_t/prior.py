from skewfit.models.skew_t_family.prior import *  # noqa: F403 TRANSITIONAL
