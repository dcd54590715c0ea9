"""PostgreSQL: the connection, and the reading of its tables."""
