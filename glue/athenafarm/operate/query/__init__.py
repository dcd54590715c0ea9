"""Runs a user's own read-only query, for `athenafarm sql`."""
