"""`athenafarm test`: a model, a view or a check on a few rows that a YAML file gives."""
