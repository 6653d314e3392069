from skewfit.models.skew_t_family.specification import FAMILIES as FAMILIES  # TRANSITIONAL
from skewfit.models.skew_t_model import SkewTModel as SkewTModel
