"""Results as text for a reader, and as columns for a spreadsheet."""
