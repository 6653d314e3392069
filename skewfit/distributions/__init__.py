"""A file per family, behind one small interface."""
