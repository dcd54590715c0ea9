"""Builds DuckDB's SQL from templates, in which $0, $1 and $name stand for values."""

import re
from zlib import crc32

from athenafarm.project.sql.catalyst import Type, UnsupportedError

PLACEHOLDER = re.compile(r"\$(\d+|[a-z]\w*)")
# Repeating one of these costs nothing. A lambda is no value, and has to stay where it is.
SIMPLE = re.compile(r"lambda .*|[$\w.]+|\(-\d+\)|'[^']{0,40}'|CAST\(('[^']{0,45}'|[-\w.$]+) AS [\w(,)]+\)", re.DOTALL)
LAMBDA = re.compile(r"lambda ([\w, ]+):")
# Intervals of days and of months are kept as Spark keeps them, as microseconds and as months.
TYPES = {
    **{name: name.upper() for name in ("boolean", "tinyint", "smallint", "int", "bigint", "float", "double")},
    **{name: name.upper() for name in ("date", "timestamp", "interval")},
    **{"string": "VARCHAR", "binary": "BLOB", "void": "INT", "daytime": "BIGINT", "yearmonth": "INT"},
}


def fill(template: str, *numbered: str, **named: str) -> str:
    """Each value is computed once, however often the template names it. Other placeholders stay."""
    values = {str(index): value for index, value in enumerate(numbered)} | named
    declared = {name for names in LAMBDA.findall(template) for name in names.split(", ")}

    def may_be_repeated(value: str) -> bool:
        """A variable of the caller's may not, if one of the template's own has its name."""
        is_hidden = not value.startswith(("lambda ", "'")) and declared & set(re.findall(r"(?<![$\w.])\w+", value))
        return bool(SIMPLE.fullmatch(value)) and not is_hidden

    uses = [name for name in PLACEHOLDER.findall(template) if name in values and not may_be_repeated(values[name])]
    # DuckDB takes no subquery inside a lambda or a TRY, and the time to bind doubles with each lambda around a value.
    is_inline = len(uses) == len(set(uses)) and not re.search(r"lambda |TRY\(", template)
    mark = crc32(repr((template, values)).encode())
    bound = {} if is_inline else {name: f"v{mark:x}_{name}" for name in uses}
    written = {name: value if SIMPLE.fullmatch(value) else f"({value})" for name, value in values.items()} | bound
    body = PLACEHOLDER.sub(lambda found: written.get(found[1], found[0]), template)
    if not bound:
        return body
    return f"invoke(lambda {', '.join(bound.values())}: {body}, {', '.join(values[name] for name in bound)})"


def steps(result: str, **named: str) -> str:
    """Like `fill`, but each value may use those before it."""
    for name, value in reversed(named.items()):
        result = fill(result, **{name: value})
    return result


def text(value: str) -> str:
    """A literal. It has no dollar sign, so that a user's text is never taken for a placeholder."""
    quoted = "'" + value.replace("'", "''") + "'"
    escaped = re.sub(r"[$\x00]", lambda found: f"' || chr({ord(found[0])}) || '", quoted)
    return quoted if escaped == quoted else f"({escaped})"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def struct(values: list[str]) -> str:
    """A template. A flag before each field makes DuckDB put its NULLs first, as Spark does."""
    return "{" + ", ".join(f"n{at}: {value} IS NOT NULL, f{at}: {value}" for at, value in enumerate(values)) + "}"


def duckdb_type(kind: Type) -> str:
    parts = [duckdb_type(part) for part in kind.parts]
    if kind.family == "array":
        return f"{parts[0]}[]"
    if kind.family == "map":
        return f"MAP({', '.join(parts)})"
    if kind.family == "struct" and parts:
        return f"STRUCT({', '.join(f'n{at} BOOLEAN, f{at} {part}' for at, part in enumerate(parts))})"
    if kind.family == "decimal":
        return kind.name.upper()
    if kind.family not in TYPES:
        raise UnsupportedError(f"the type {kind.name}")
    return TYPES[kind.family]
