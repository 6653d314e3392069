"""Draws from a posterior density, and their summaries. Start at `draws.py`."""
