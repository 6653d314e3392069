"""A file per command: parse options, call, write."""
