"""Results in; text, tables and figures out. Computes no statistics."""
