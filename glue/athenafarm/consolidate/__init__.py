"""Consolidate-Landing, a job for users' own tables."""
