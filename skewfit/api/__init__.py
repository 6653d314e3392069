"""A function for each command, and its result. The shell and Python both come through here."""
