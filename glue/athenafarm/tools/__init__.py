"""Jobs that stand apart from Main."""
