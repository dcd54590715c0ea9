"""Compaction and clean-up of the Iceberg tables."""
