"""The numbers that figures show."""
