"""The one reader of tables."""

from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.reader import read_table
from skewfit.files.tables.table import Table

__all__ = ["ReadOptions", "Table", "read_table"]
