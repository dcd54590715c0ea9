"""A user's SQL: finding its mistakes by file and line, and making it mean the same on both engines."""
