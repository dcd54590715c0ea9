"""How a table changes: its difference, the guards on it, and its change log."""
