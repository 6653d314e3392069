"""The numbers that figures show. `reports/figures` draws them, and computes nothing itself."""
