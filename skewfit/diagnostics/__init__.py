"""Profiles, Healy's plot, model comparison and the bootstrap."""
