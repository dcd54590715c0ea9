"""Ingests PostgreSQL's tables. A mirror is an Iceberg table that is kept equal to one of them."""
