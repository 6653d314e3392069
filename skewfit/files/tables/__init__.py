"""The one reader of tables. Start at `reader.py`."""
