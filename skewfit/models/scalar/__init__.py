"""The skew t for one response, whose rows may be intervals and whose scale and skew may have terms."""
