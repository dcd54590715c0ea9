"""Finds the part of a model that a night's changes touch."""
