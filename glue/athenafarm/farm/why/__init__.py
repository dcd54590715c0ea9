"""Explains to an office why a producer is in a table, or is not."""
