"""Delivered files: Parquet, delimited text, and the rules by which their values are read."""
