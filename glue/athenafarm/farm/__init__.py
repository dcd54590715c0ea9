"""The project that ships with athenafarm: who owns and rents which land."""
