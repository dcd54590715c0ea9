"""The ingest of PostgreSQL's tables into their mirrors."""
