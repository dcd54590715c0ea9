# ruff: noqa: E501
"""Prints docs/functions.md from the list itself. test_portable.py says how to renew the page."""

import re
from textwrap import fill

from athenafarm.project.sql.functions import SECTIONS, casts, time_texts

INTRODUCTION = """# Functions on DuckDB

[Your SQL](models.md) is [Spark SQL](https://spark.apache.org/docs/3.5.6/api/sql/index.html), and Spark runs it as you wrote it.
DuckDB, the default engine, runs only what this page lists. Tests hold each entry equal to Spark, also for NULL, overflow and text that
cannot be read. Anything else is refused before your SQL runs:

```text
models/ages.sql:3:5: DuckDB is not known to give Spark's result for the function crc32. Use md5, or set "engine": "spark" in the config.
```
"""
NOTES = {
    "Comparisons and choices": "The operators `=`, `<>`, `<=>`, `<`, `<=`, `>`, `>=`, `BETWEEN`, `IN`, `IS`, `AND`, `OR` and `NOT`, and `CASE`.",
    "Numbers": "The operators `+`, `-`, `*`, `/`, `DIV`, `%`, `&`, `|`, `^` and `~`. A whole number that overflows wraps around. A decimal "
    "that does not fit its type, or a division by zero, gives NULL. A number of places must be a constant.",
    "Text": "The operators `||`, `LIKE`, `ILIKE` and `RLIKE`. A regular expression must be a constant. It may not look ahead or behind, or "
    "refer back to a group. `to_char` takes a format such as `'$9,990.99'`. As in Spark, it drops a minus, and gives `#` for a number with "
    "more digits or decimals than that.",
    "Dates and times": "Adding and subtracting dates, timestamps and intervals. Timestamps are in UTC. A pattern must be a constant.",
    "Casts": "`CAST` and `TRY_CAST`, also of the elements of arrays, maps and structs. `whole` is `tinyint` to `bigint`, `fraction` is `float` or "
    "`double`, `daytime` is an interval of days to seconds, and `yearmonth` one of years or months.",
    "Arrays, maps and structs": "`a[i]` and `a.field`. `explode`, `posexplode`, `inline` and `stack` work in SELECT and in LATERAL VIEW, with or without OUTER.",
    "JSON": "A path must be a constant. `json_tuple` works too. `from_json` reads text, numbers, booleans, arrays and maps of text, a struct of those, and an array of "
    "such structs. If an object has a name twice, a map keeps only the first; Spark keeps both, and finds the first.",
    "Aggregates": "Each also works with FILTER, or over a window. GROUP BY may have ROLLUP, CUBE and GROUPING SETS, with `grouping` and `grouping_id`.",
    "Window functions": "A frame may count ROWS, or a RANGE of numbers, days or an interval.",
}


def _names(names):
    return ", ".join(f"`{each}`" for each in names)


def page():
    parts = [INTRODUCTION.strip()]
    for heading, forms in SECTIONS.items():
        called = {name for form in forms for each in form.spellings for name in re.findall(r"^([a-z]\w*)\(", each)}
        if heading == "Aggregates":
            called = (called - {"size", "sort_array"}) | {"collect_list", "collect_set", "array_agg"}
        parts += [f"## {heading}", fill(NOTES[heading], 140), fill(_names(sorted(called)), 140)]
        if heading == "Dates and times":
            parts.append(fill(f"A pattern can write {_names(sorted(time_texts.WRITES))}.", 140))
            parts.append(fill(f"It can read {_names(sorted(time_texts.READS))}.", 140))
        if heading == "Casts":
            targets = {}
            for takes, gives in casts.CONVERSIONS:
                for source in takes.split("|"):
                    targets.setdefault(source, {}).update(dict.fromkeys(gives.split("|")))
            parts.append("\n".join(f"- From `{source}` to {_names(each)}." for source, each in targets.items()))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(page(), end="")
