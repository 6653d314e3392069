"""Results in, figures out. Computes no statistics."""
