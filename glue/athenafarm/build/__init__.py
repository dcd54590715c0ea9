"""Brings the models up to date, runs the checks, and undoes both."""
