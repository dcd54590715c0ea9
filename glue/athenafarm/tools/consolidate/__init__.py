"""Consolidate-Landing. It works in Arrow, which has every Parquet type, where Spark lacks several."""
