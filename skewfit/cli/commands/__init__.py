"""A file for each command: parse its options, call `api`, write the result."""
