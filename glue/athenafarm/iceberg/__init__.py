"""Iceberg tables, their commits, and the checkpoints that name their snapshots."""
