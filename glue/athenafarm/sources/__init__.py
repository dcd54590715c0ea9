"""Loads what a project reads: the files of the landing zone, and the tables of PostgreSQL."""
