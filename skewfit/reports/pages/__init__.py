"""Results as web pages that stand alone."""
