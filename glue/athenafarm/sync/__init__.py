"""The sync of gold to PostgreSQL."""
