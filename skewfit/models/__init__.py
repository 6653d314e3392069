"""A folder for each likelihood that can be fitted. `model.py` and `likelihood.py` are their interface."""
