"""Deviance profiles."""
