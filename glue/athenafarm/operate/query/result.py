"""The rows of a query, as the command shows or exports them. Both engines hand them over in the same form."""

from collections.abc import Iterable, Sequence
from itertools import islice

from athenafarm.operate.export import export, typed
from athenafarm.operate.records import json_safe
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json

# A value of any other type comes as text, since Python cannot hold all dates, and would move times into its own zone.
NATIVE_TYPES = ("boolean", "tinyint", "smallint", "int", "bigint", "float", "double")


def _distinct_names(names: Iterable[str]) -> list[str]:
    unique: list[str] = []
    for name in names:
        while name in unique:
            name += "_"
        unique.append(name)
    return unique


def _cell(value: object, kind: str) -> object:
    if isinstance(value, str):
        return typed(value, kind)
    return str(value).lower() if isinstance(value, bool) else value


def answer(run: Run, request: Json, columns: Sequence[tuple[str, str]], rows: Iterable[Iterable[object]]) -> Json:
    """`columns` has each one's name and type. `rows` must go on beyond the request's limit, if there are more."""
    names, stream = _distinct_names(name for name, _ in columns), iter(rows)
    wanted = islice(stream, request.get("limit"))
    if file := request.get("file"):
        kinds = [kind for _, kind in columns]
        result = {"rows": [], "exported": export(run, file, names, (map(_cell, row, kinds) for row in wanted))}
    else:
        result = {"rows": [dict(zip(names, map(json_safe, row), strict=True)) for row in wanted]}
    return {"columns": names, **result, "hasMore": next(stream, None) is not None}
