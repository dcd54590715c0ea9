"""A project's declaration and SQL, and the catalog of the tables that they name."""
