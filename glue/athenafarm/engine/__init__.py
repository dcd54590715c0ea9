"""The two engines that run Main's SQL: DuckDB and Spark."""
