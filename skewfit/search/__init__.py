"""Starts in, maxima out. Knows no family."""
