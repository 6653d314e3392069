from skewfit.models.skew_t_family.shape_posterior import *  # noqa: F403 TRANSITIONAL
