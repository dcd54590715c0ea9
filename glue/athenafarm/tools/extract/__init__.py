"""Extract-Tables: copies tables of a database to Parquet files, one for each year and status."""
