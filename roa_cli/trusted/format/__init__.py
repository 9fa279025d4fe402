"""The result file, which is read and written here alone."""
