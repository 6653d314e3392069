"""The families that can be fitted. `model.py` and `likelihood.py` are their interface."""
