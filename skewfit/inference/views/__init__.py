"""This package computes what figures show. `reports/figures` draws that, and computes nothing itself."""
