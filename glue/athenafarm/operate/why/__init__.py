"""Explains rows of a model: their sources, their last change, and its cause."""
