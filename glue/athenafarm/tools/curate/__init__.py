"""Curate-Events: merges raw events into an Iceberg table, and puts those that break a rule into another."""
