"""The one reader of tables.

`reader.read_table` reads a file, and `in_memory.table_of` takes Python objects. Both return a `table.Table`.

- Bytes become text in `source` and `decoding`, and text becomes records in `records` and `arrow_records`.
- `layout` finds the separator, `extent` where the table lies, and `header` its names. `stacks` chooses among
  several tables, and `totals` drops a last row of sums.
- Each format has its reader: `delimited` with `collector`, `workbook` with `xlsx`, and `parquet`.
- A `column.Column` turns `cells` into `labels`, or through `spelling`, `values` and `decimal_mark` into
  numbers. The columns of `typed` and `arrow_columns` come with their types.
- `bands` reads cells such as <0.5 and 20-24, and `dates` reads dates.
"""
