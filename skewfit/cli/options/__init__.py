"""Options that several commands share. Imports no numerical library, for a quick `--help`."""
