"""This package reads and writes tables, model files, configs and results."""
