"""Judging a model by rows that it has not seen: `refits.py` forecasts them, and `hits.py` tests them."""
