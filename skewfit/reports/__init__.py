"""Results as text, tables, figures and pages. Nothing here computes a statistic."""
