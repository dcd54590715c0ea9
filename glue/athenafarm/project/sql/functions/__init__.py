"""The list of what a user's SQL may use on DuckDB. Whatever has no form here is refused there."""

from athenafarm.project.sql.forms import Form
from athenafarm.project.sql.functions import (
    aggregates,
    arrays,
    casts,
    conditions,
    decimals,
    json_texts,
    numbers,
    patterns,
    texts,
    times,
)

# By the manual's headings.
SECTIONS: dict[str, list[Form]] = {
    "Comparisons and choices": conditions.FORMS,
    "Numbers": [*numbers.FORMS, *decimals.FORMS],
    "Text": [*texts.FORMS, *patterns.FORMS],
    "Dates and times": times.FORMS,
    "Casts": casts.FORMS,
    "Arrays, maps and structs": arrays.FORMS,
    "JSON": json_texts.FORMS,
    "Aggregates": aggregates.AGGREGATES,
    "Window functions": aggregates.WINDOWS,
}
FORMS: dict[str, list[Form]] = {}
for _form in (form for forms in SECTIONS.values() for form in forms):
    for _kind in _form.kinds.split():
        FORMS.setdefault(_kind, []).append(_form)

# For some that are not listed, by the name of Spark's class: another way to write it.
INSTEAD = {
    "ToNumber": "Remove the signs with regexp_replace, and CAST to decimal",
    "TryToNumber": "Remove the signs with regexp_replace, and CAST to decimal",
    "Conv": "Use hex or bin",
    "Crc32": "Use md5",
    "ParseUrl": "Use regexp_extract",
    "Mask": "Use regexp_replace",
    "RegExpInStr": "Use instr with regexp_extract",
    "ZipWith": "Use transform with an index",
    "ArraysZip": "Use transform with an index",
    "Skewness": "Compute it with avg and stddev_pop",
    "Kurtosis": "Compute it with avg and stddev_pop",
}
