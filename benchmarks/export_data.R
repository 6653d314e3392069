# Write one data set of an R package as CSV on standard output, for export_data.py.
# Usage: Rscript export_data.R PACKAGE NAME. A plain vector or series becomes the column y.
arguments <- commandArgs(trailingOnly = TRUE)
found <- new.env()
data(list = arguments[2], package = arguments[1], envir = found)
rows <- if (exists(arguments[2], found, inherits = FALSE)) {
  found[[arguments[2]]]
} else {
  getExportedValue(arguments[1], arguments[2])
}
rows <- if (is.null(dim(rows))) data.frame(y = as.numeric(rows)) else as.data.frame(unclass(rows))
write.csv(rows, stdout(), row.names = FALSE)
