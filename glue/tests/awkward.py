"""A table of awkward values on both engines, and a way to compare what each makes of many expressions at once."""

import math
import random
import re
import uuid

from athenafarm.project.sql.analysis import analyze
from athenafarm.project.sql.catalyst import type_of
from athenafarm.project.sql.forms import GROUPS, PLAIN
from athenafarm.project.sql.functions import SECTIONS
from athenafarm.project.sql.parsing import Query, parse_query
from athenafarm.project.sql.portable import Portable, to_duckdb
from athenafarm.runtime.sqltext import literal

TEXTS = [
    *[
        "",
        " ",
        "a",
        "abc",
        "a_b,c",
        "a,b,,c",
        "MUÑOZ OZ",
        "muñoz straße",
        "ΟΔΟΣ İz",
        "o'neil-smith jr.",
        "50%",
        "e\u0301😀x",
    ],
    *["line\n", "12\n", "\tTab ", " pad ", "T-19-001-1234", "a, b", "$1\\", "Ashcraft", "Tue", "true", " No", "null"],
    *["0", "0012", "1.7", "-2.75", " 12 ", "+5", ".5", "5.", ".", "-", "1e3", "5e-7", "1.5f", "2.675", "1,000", "1_0"],
    *["2147483648", "-9223372036854775808", "99999999999999999999", "999.995", "0x1F", "NaN", "-Infinity", "inf"],
    *["2026-01-31", "2026-1-5", "2026-02", "2026", "2026-02-30", "20260131", "00000000", "1/31/2026", "31-JAN-26"],
    *["2026-01-31 23:59:59", "2026-01-31T23:59:59+01:00", "2026-01-31 23:59:59.1234567Z", "2026-01-31 24:00:00"],
    *[
        "2026-11-01 01:30:00 America/Chicago",
        "2026-01-31 7:5:3 o'clock",
        "2026-01-31 7:5",
        "2026-01-31 x",
        "20260131235959",
        "9999-12-31",
    ],
]
JSON = [
    *['{"a": 1, "b": [1, "x", null], "c": {"d": "e"}}', '{"a": "q\\"ñ\\n", "e f": 1.50, "b": [{"a": 1}, {"a": "z"}]}'],
    *['{"a": null, "b": [{"a": "one"}]}', '{"a": 1.5e10, "c": {"d": [1.0, 2e-5]}}', '{"a": true, "b": [0, null]}'],
    *[
        "{'a': 'it', 'c': {'d': 2}}",
        '{"a": "it\'s"}',
        '{"a": 12345678901}',
        '[1, "b", {"c": 2}]',
        "[]",
        "{}",
        "",
        "oops",
    ],
    *[
        '{"a": "x\ny\t\x01", "b": ["\n"]}',
        "{'a': 'x\ny'}",
        '{"a": 1} x',
        ' {"a": "}"}{"a": 2}',
        '[1, {"a": 2}]]',
        '{"a": 1',
    ],
    *[
        '{"a": 1, "a": 2}',
        '{"a": null, "a": 2}',
        '{"a": 1, "a": null}',
        '{"a": 1, "a": "x"}',
        "12 x",
        "12x",
        '"a" b',
        "true,",
    ],
    *[
        '{"c": {"x": 1}, "c": {"d": 2, "d": 3}, "b": [], "b": [{"a": null, "a": 4}, {"a": 5, "a": 6}]}',
        "null",
        "[null]",
    ],
    *['[{"a": 1, "c": "x"}, null, {"a": "z", "c": [1]}, {}]', '[{"a": 1}, [{"a": 2}]]', '[{"a": {"a": 1}, "c": 2}] x'],
]
DAYS = "2026-01-31 2024-02-29 2026-02-28 2020-02-15 2026-03-08 2026-11-01 1969-12-31 2021-01-03 9999-12-31 1900-03-01"
TIMES = [
    *[
        "2026-01-31 23:59:59",
        "2024-02-29 00:00:00",
        "2026-03-08 02:30:00",
        "2026-03-08 08:00:00",
        "2026-11-01 01:30:00",
    ],
    *["2026-11-01 06:30:00.5", "1969-12-31 23:59:58.999999", "2020-06-30 12:00:00.012", "2026-02-28 13:05:09"],
    "9999-12-31 23:59:59",
]


def _whole(bits):
    return [0, 1, -1, 2, 7, -7, 15, 25, 100, -125, 2 ** (bits - 1) - 1, -(2 ** (bits - 1))]


FRACTIONS = [
    "0",
    "1",
    "-1",
    "0.5",
    "2.5",
    "-2.5",
    "2.675",
    "1.005",
    "0.1",
    "-7.25",
    "12345.678",
    "0.0001",
    "12345678.9",
    "NaN",
    "Infinity",
    "-Infinity",
]
# By the word that stands for it in an example: each column's type, and its values. Each has NULL too.
COLUMNS = {
    "boolean": ("boolean", ["true", "false"]),
    **{kind: (kind, _whole(bits)) for kind, bits in (("tinyint", 8), ("smallint", 16), ("int", 32), ("bigint", 64))},
    "small": ("int", [-3, -1, 0, 1, 2, 3, 5, 12]),
    "float": ("float", FRACTIONS),
    "double": ("double", [*FRACTIONS, "1e19", "-1e300", "1e-300", "4503599627370497", "-98765432109876543"]),
    "amount": ("double", ["0", "1.5", "-2.25", "1000", "12.125"]),
    "decimal": (
        "decimal(38,18)",
        [
            "0",
            "1",
            "9.5",
            "10",
            "-2.675",
            "2.675",
            "0.0000005",
            "1e-18",
            "123456789.123456789123456789",
            "-98765432109876543.21",
        ],
    ),
    "money": ("decimal(9,2)", ["0", "1", "2.5", "-2.5", "0.01", "19.99", "-1234.55", "150", "9999999.99"]),
    "huge": ("decimal(38,0)", [0, 3, -7, 10**19, -(10**31) - 5, 10**38 - 1, 5 * 10**37 + 1]),
    "tiny": ("decimal(38,38)", ["0", "0.5", "-0.0005", "1e-38", "0." + "9" * 38, "0." + "142857" * 6]),
    "string": ("string", TEXTS),
    "json": ("string", JSON),
    "zone": ("string", ["UTC", "America/Chicago", "Europe/Berlin", "Asia/Kolkata", "+05:30", "GMT-6", "PST", "Z"]),
    "date": ("date", DAYS.split()),
    "timestamp": ("timestamp", TIMES),
}
# These are made from other columns.
DERIVED = {
    "key": "t.id",
    "binary": "CAST($string AS binary)",
    "strings": "split($string, '[-,.]')",
    "ints": "IF($boolean, array($small, $int, $small), slice(array($small, 2), 1, abs($small)))",
    "struct": "IF($small = 0, NULL, named_struct('a', $small, 'b', $string))",
    "map": "IF($small = 0, NULL, map('a', $int, '0', $small))",
    "daytime": "($timestamp - TIMESTAMP '2026-01-01')",
    "yearmonth": "make_ym_interval($small, 5)",
}
WORDS = {
    **GROUPS,
    "array": ("strings", "ints"),
    "ordered": (*PLAIN, "struct", "daytime"),
    "any": (*PLAIN, "struct", "daytime", "strings"),
}
ROW_BY_ROW = [name for name in SECTIONS if name not in ("Aggregates", "Window functions")]
COPIES = 3
ROWS = 90
SCHEMA = {"t": {"id": "bigint"} | {f"{name}_{at}": kind for name, (kind, _) in COLUMNS.items() for at in range(COPIES)}}


def rows_sql():
    """Each column has its values in an order of its own, so that many pairs of them meet."""
    chance, columns = random.Random(1), [range(ROWS)]
    for _, values in COLUMNS.values():
        for _ in range(COPIES):
            pool = [*values, None] * ROWS
            columns.append(chance.sample(pool[:ROWS], ROWS))
    rows = (
        ", ".join("NULL" if each is None else literal(str(each)) for each in row) for row in zip(*columns, strict=True)
    )
    casts = ", ".join(f"CAST({name} AS {kind}) AS {name}" for name, kind in SCHEMA["t"].items())
    return f"SELECT {casts} FROM VALUES ({'), ('.join(rows)}) AS given ({', '.join(SCHEMA['t'])})"


def variants(spelling):
    """The spelling once for each type that a word such as $number stands for."""
    word = next((each for each in re.findall(r"\$([a-z]+)", spelling) if each in WORDS), None)
    if not word:
        return [spelling]
    return [each for kind in WORDS[word] for each in variants(re.sub(rf"\${word}\b", f"${kind}", spelling))]


def on_columns(spelling):
    """Each $word becomes a column, and the next of its kind another."""
    seen = []

    def column(found):
        if found[1] in DERIVED:
            return re.sub(r"\$([a-z]+)", column, DERIVED[found[1]])
        seen.append(found[1])
        return f"{found[1]}_{(seen.count(found[1]) - 1) % COPIES}"

    return re.sub(r"\$([a-z]+)", column, spelling)


def as_query(text, tables):
    """Skips the parser, whose refusals hold for both engines."""
    names = parse_query("t", f"SELECT 1 FROM {', '.join(tables)}" if tables else "SELECT 1")
    last = type(names.tokens[0])(names.tokens[0].token_type, "", line=text.count("\n") + 1, end=len(text) - 1)
    return Query("t.sql", text, [names.tokens[0], last], names.tree)


def _comparable(value, kind):
    if value is None:
        return None
    if kind.family == "struct":
        fields = [value[f"f{at}"] for at in range(len(kind.parts))] if isinstance(value, dict) else value
        return [_comparable(*each) for each in zip(fields, kind.parts, strict=True)]
    if kind.family == "array":
        return [_comparable(each, kind.parts[0]) for each in value]
    if kind.family == "map":
        return [[key, _comparable(value[key], kind.parts[1])] for key in sorted(value)]
    if kind.family == "daytime" and not isinstance(value, int):
        return (value.days * 86_400 + value.seconds) * 10**6 + value.microseconds
    return bytes(value) if kind.family == "binary" else value


def is_same(left, right):
    """Doubles may differ in their last digits, as the manual says."""
    if isinstance(left, list) and isinstance(right, list):
        return len(left) == len(right) and all(map(is_same, left, right))
    if isinstance(left, float) and isinstance(right, float):
        return math.isclose(left, right, rel_tol=1e-11, abs_tol=0) or (math.isnan(left) and math.isnan(right))
    return left == right and type(left) is type(right)


def _as_numbers(value, kind, is_spark):
    """Python's dates end with the year 9999, and PySpark gives times in the machine's zone."""
    if kind.family in ("array", "struct") and re.search("date|timestamp", kind.name):
        if kind.family == "array":
            each = _as_numbers("e", kind.parts[0], is_spark)
            return f"transform({value}, e -> {each})" if is_spark else f"list_transform({value}, lambda e: {each})"
        names = [f"`{each}`" for each in kind.fields] if is_spark else [f"f{at}" for at in range(len(kind.parts))]
        fields = [_as_numbers(f"{value}.{name}", part, is_spark) for name, part in zip(names, kind.parts, strict=True)]
        named = (
            f"struct({', '.join(fields)})"
            if is_spark
            else f"{{{', '.join(f'f{at}: {x}' for at, x in enumerate(fields))}}}"
        )
        return f"CASE WHEN {value} IS NOT NULL THEN {named} END"
    if kind.family == "map" and re.search("date|timestamp", kind.name):
        each = _as_numbers("e", kind.parts[1], is_spark)
        if is_spark:
            return f"transform_values({value}, (k, e) -> {each})"
        return f"map(map_keys({value}), list_transform(map_values({value}), lambda e: {each}))"
    numbers = {
        "date": ("unix_date({})", "{} - DATE '1970-01-01'"),
        "timestamp": ("unix_micros(CAST({} AS timestamp))", "epoch_us({})"),
        "yearmonth": ("CAST(CAST({} AS interval month) AS int)", "{}"),
        "interval": ("unix_micros(TIMESTAMP '2026-01-31' + {})", "epoch_us(TIMESTAMP '2026-01-31' + {})"),
    }
    return numbers.get(kind.family, ("{}", "{}"))[not is_spark].format(value)


def _aliased(expressions):
    return ", ".join(f"{each} AS e{at}" for at, each in enumerate(expressions))


class RefusedError(Exception):
    pass


class SparkFailsError(Exception):
    pass


class Engines:
    def __init__(self, spark, duckdb, folder):
        self._folder = folder
        self.spark, self.duckdb, self.schema, self._rows = spark, duckdb, {}, {}

    def add(self, name, frame, *, is_small=True):
        """Both engines get the same rows. Spark keeps a small table on the driver, which saves it a job."""
        path = f"{self._folder}/{name}-{uuid.uuid4().hex}"
        frame.coalesce(1).write.parquet(path)
        kept = self.spark.read.parquet(path)._jdf
        if is_small:
            kept = self.spark._jsparkSession.createDataFrame(kept.collectAsList(), kept.schema())
        kept.createOrReplaceTempView(name)
        self.schema[name] = dict(frame.dtypes)
        columns = (f"CAST({each} AS {kind}) AS {each}" for each, kind in frame.dtypes)
        view = self.duckdb.native_view(f"SELECT {', '.join(columns)} FROM '{path}/*.parquet'")
        self._rows[name] = self.duckdb.materialize(f"SELECT * FROM {view}").name

    def results(self, text):
        """The rows that Spark gives for the text as written, and those that DuckDB gives for its translation."""
        tables = {name: columns for name, columns in self.schema.items() if re.search(rf"(?i)\b{name}\b", text)}
        query = as_query(text, tables)
        analysis, mistakes = analyze(query, tables, {})
        if mistakes:
            raise SparkFailsError(str(mistakes[0]))
        sql, refusals = to_duckdb(analysis)
        if refusals:
            raise RefusedError("\n".join(map(str, refusals)))
        kinds = [type_of(field.dataType()) for field in analysis.plan.schema().fields()]
        names = [f"v{at}" for at in range(len(kinds))]
        try:
            frame = self.spark.sql(text).toDF(*names)
            expected = frame.selectExpr(
                *(_as_numbers(*each, True) for each in zip(names, kinds, strict=True))
            ).collect()
        except Exception as error:
            raise SparkFailsError(str(error)[:300]) from None
        view = Portable(query, tables, {}, list(zip(names, kinds, strict=True)), sql).view(self.duckdb, self._rows, 0)
        shown = ", ".join(_as_numbers(*each, False) for each in zip(names, kinds, strict=True))
        found = self.duckdb._execute(f"SELECT {shown} FROM {view}")
        return (
            [[_comparable(*each) for each in zip(row, kinds, strict=True)] for row in rows]
            for rows in (expected, found)
        )

    def differences(self, expressions, rest="FROM t", key="id", size=120):
        """By expression: where the engines first differ, or the exception. Rows are matched by `key`."""
        if len(expressions) > size or not expressions:
            batches = (expressions[at : at + size] for at in range(0, len(expressions), size))
            return {
                each: found for batch in batches for each, found in self.differences(batch, rest, key, size).items()
            }
        try:
            results = self.results(f"SELECT {key}, {_aliased(expressions)} {rest}")
            expected, found = (sorted(rows, key=lambda row: row[0]) for rows in results)
        except Exception as error:
            if len(expressions) == 1:
                return {expressions[0]: error}
            return self.differences(expressions, rest, key, math.ceil(len(expressions) / 4))
        differences = {}
        for ours, theirs in zip(expected, found, strict=True):
            for each, left, right in zip(expressions, ours[1:], theirs[1:], strict=True):
                if not is_same(left, right):
                    differences.setdefault(each, f"row {ours[0]}: Spark gives {left!r}, and DuckDB {right!r}")
        return differences


def rows_differ(engines, text):
    expected, found = (sorted(rows, key=sort_key) for rows in engines.results(text))
    if len(expected) != len(found):
        return len(expected), len(found)
    return next(((a, b) for a, b in zip(expected, found, strict=True) if not is_same(a, b)), None)


def sort_key(row):
    return [f"{each + 0.0:.8g}" if isinstance(each, float) else str(each) for each in row]


def spellings(*sections):
    forms = (form for name in sections for form in SECTIONS[name])
    return list(dict.fromkeys(each for form in forms for spelling in form.spellings for each in variants(spelling)))


# The last digit of these may differ, and a function around them could make much of that.
INEXACT = re.compile(r"\b(exp|ln|log\w*|pow|power|cbrt|hypot|cot|expm1|a?(sin|cos|tan)[h2]?)\(")


def nested(engines, seed, count, kinds=None):
    """Expressions in which the list's examples take the place of each other's columns, up to three deep."""
    chance, known = random.Random(seed), spellings(*ROW_BY_ROW)
    known = chance.sample(known, kinds or len(known))
    inner = [each for each in known if not INEXACT.search(each)]
    gives = {}
    types = engines.spark.sql(f"SELECT {_aliased(map(on_columns, inner))} FROM t").dtypes
    for spelling, (_, kind) in zip(inner, types, strict=True):
        for word in {"array<string>": ["strings"], "array<int>": ["ints"]}.get(kind, [kind.partition("(")[0]]):
            gives.setdefault(word, []).append(spelling)
    gives["money"] = gives["decimal"]

    def grown(spelling, depth):
        def hole(found):
            if depth and found[1] in gives and chance.random() < 0.8:
                return f"({grown(chance.choice(gives[found[1]]), depth - 1)})"
            return found[0]

        return re.sub(r"\$([a-z]+)", hole, spelling)

    return [on_columns(grown(chance.choice(known), chance.randint(1, 2))) for _ in range(count)]
