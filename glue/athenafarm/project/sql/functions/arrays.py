"""Arrays, maps and structs."""

from athenafarm.project.sql.catalyst import Node, UnsupportedError, scala_object
from athenafarm.project.sql.forms import Form, joined, rewritten
from athenafarm.project.sql.functions.texts import join
from athenafarm.project.sql.templates import fill, struct, text

HAS_NULL = "list_count({0}) < len({0})"
# In the order of their first places.
DISTINCT = "list_filter($l, lambda x, i: list_position($l, x) = i)"
BOTH = "CASE WHEN $0 IS NOT NULL AND $1 IS NOT NULL THEN {} END"


def _is_default_order(node: Node) -> bool:
    body, left, right = (each.java for each in node.args[1].args)
    default = scala_object("expressions.ArraySort").comparator(left, right)
    return bool(body.semanticEquals(default))


def _array_sort(node: Node) -> str:
    if not _is_default_order(node):
        raise UnsupportedError("array_sort with a function", "Sort an array of structs with sort_array")
    return "list_sort($0, 'ASC', 'NULLS LAST')"


def _element(node: Node) -> str:
    # split_part has a default.
    default = node.java.defaultValueOutOfBound().isDefined()
    return "CASE WHEN abs($1::BIGINT) > len($0) THEN '' ELSE $0[$1] END" if default else "$0[$1]"


def _prepend(node: Node) -> str:
    if node.args[1].constant("a position") != 1:
        raise UnsupportedError("array_insert after the first place", "Use slice and concat")
    return "CASE WHEN $0 IS NOT NULL THEN list_prepend($2, $0) END"


def _map(node: Node) -> str:
    keys, values = (", ".join(f"${at}" for at in range(start, len(node.args), 2)) for start in (0, 1))
    return f"map([{keys}], [{values}])"


def _code_table(node: Node) -> dict[str, str]:
    """The entries of a constant map from text to text or numbers, in DuckDB's SQL. It finds them faster by CASE."""
    if node.kind != "CreateMap" or any(each.kind != "Literal" for each in node.args):
        return {}
    values = (
        each.java.sql() if each.type.family == "int" else text(each.text) if each.text else "" for each in node.args
    )
    entries = list(zip(values, values, strict=True))
    is_plain = node.type.parts[0].family == "string" and all(map(all, entries)) and len(dict(entries)) == len(entries)
    return dict(entries) if is_plain else {}


def _map_value(node: Node) -> str:
    cases = "".join(f" WHEN {key} THEN {value}" for key, value in _code_table(node.args[0]).items())
    return f"CASE $1{cases} END" if cases else "$0[$1]"


def _contains(node: Node) -> str:
    if node.args[0].kind == "MapKeys" and (keys := _code_table(node.args[0].args[0])):
        return f"$1 IN ({', '.join(keys)})"
    is_absent = f"WHEN NOT {HAS_NULL.format('$0')} THEN false"
    return f"CASE WHEN $1 IS NULL THEN NULL WHEN list_contains($0, $1) THEN true {is_absent} END"


def _sequence(node: Node) -> str:
    if node.type.parts[0].family.endswith("int"):
        step = "$2" if len(node.args) > 2 else "IF($0 <= $1, 1, -1)"
        return f"CASE WHEN $0 = $1 AND {step} = 0 THEN [$0] ELSE generate_series($0, $1, {step}) END"
    unit = {"yearmonth": "to_months", "daytime": "to_microseconds"}
    if len(node.args) > 2 and node.args[2].type.family not in unit:
        raise UnsupportedError("a step of months and days", "Step by months, or by days")
    step = f"{unit[node.args[2].type.family]}($2)" if len(node.args) > 2 else "to_days(IF($0 <= $1, 1, -1))"
    # Each is counted from the start, so that a short month does not move those after it.
    each = "list_transform(generate_series($0::TIMESTAMP, $1::TIMESTAMP + $s, $s), lambda x, i: $0 + $s * (i - 1))"
    return fill(f"list_filter({each}, lambda x: x BETWEEN least($0, $1) AND greatest($0, $1))", s=step)


def _any(test: str, decisive: str, otherwise: str) -> str:
    """NULL if no element decides, and one gives NULL."""
    return fill(
        f"CASE WHEN list_contains($r, {decisive}) THEN {decisive} WHEN NOT {HAS_NULL.format('$r')} "
        f"THEN {otherwise} END",
        r=test,
    )


FORMS = [
    Form("CreateArray", "", "[$*]", "array($any, $any); array($int, $string); array()"),
    Form(
        "Size",
        "array|map",
        lambda node: (
            f"coalesce({'len' if node.args[0].type.family == 'array' else 'cardinality'}($0)::INT, "
            f"{-1 if node.java.legacySizeOfNull() else 'NULL'})"
        ),
        "size($array); cardinality($map)",
    ),
    rewritten(
        "ArraySize ArrayCompact TryElementAt Get MapContainsKey",
        "array_size($array); array_compact($array); try_element_at($array, 2); get($array, $small); "
        "map_contains_key($map, $string); map_contains_key(map('a', 'x', 'abc', 'y'), $string)",
    ),
    Form("GetArrayItem", "array", "CASE WHEN $1 >= 0 THEN TRY($0[$1::BIGINT + 1]) END", "$array[0]; $array[$int]"),
    Form("ElementAt", "array", _element, "element_at($array, 1); element_at($array, -1); element_at($array, 3)"),
    Form(
        "ElementAt GetMapValue",
        "map",
        _map_value,
        "$map[$string]; element_at($map, 'a'); map('a', 1, 'abc', 2)[$string]",
    ),
    Form(
        "ArrayContains",
        "[ordered]",
        _contains,
        "array_contains($strings, $string); array_contains(array($ordered, $ordered), $ordered)",
    ),
    Form(
        "ArrayPosition",
        "[ordered]",
        BOTH.format("coalesce(list_position($0, $1), 0)"),
        "array_position($ints, $small); array_position($strings, 'a')",
    ),
    Form(
        "ArrayRemove",
        "[ordered]",
        BOTH.format("list_filter($0, lambda x: x IS DISTINCT FROM $1)"),
        "array_remove($strings, ''); array_remove($ints, $small)",
    ),
    Form("ArrayDistinct", "[ordered]", fill(DISTINCT, l="$0"), "array_distinct($array)"),
    Form("ArrayUnion", "[ordered]", BOTH.format(fill(DISTINCT, l="$0 || $1")), "array_union($array, $array)"),
    Form(
        "ArrayIntersect ArrayExcept",
        "[ordered]",
        lambda node: BOTH.format(
            f"list_filter({fill(DISTINCT, l='$0')}, "
            f"lambda x: list_position($1, x) IS {'NOT ' * (node.kind == 'ArrayIntersect')}NULL)"
        ),
        "array_intersect($array, $array); array_except($array, $array)",
    ),
    Form(
        "ArraysOverlap",
        "[ordered]",
        BOTH.format(
            "CASE WHEN list_has_any($0, $1) THEN true "
            f"WHEN len($0) = 0 OR len($1) = 0 OR NOT {HAS_NULL.format('$0 || $1')} THEN false END"
        ),
        "arrays_overlap($array, $array)",
    ),
    Form("ArrayMin", "[ordered]", "list_min($0)", "array_min($array); array_min(array($ordered, $ordered))"),
    Form("ArrayMax", "[ordered]", "list_max($0)", "array_max($array); array_max(array($ordered, $ordered))"),
    Form(
        "SortArray",
        "[ordered]",
        "CASE WHEN $1 THEN list_sort($0, 'ASC', 'NULLS FIRST') ELSE list_sort($0, 'DESC', 'NULLS LAST') END",
        "sort_array($array, false); sort_array(array($ordered, $ordered, $ordered))",
    ),
    Form("ArraySort", "[ordered]", _array_sort, "array_sort($array)"),
    Form(
        "ArrayJoin",
        "[string]",
        lambda node: (
            join("$0", "$1")
            if len(node.args) == 2
            else f"CASE WHEN $2 IS NOT NULL THEN {join('list_transform($0, lambda x: coalesce(x, $2))', '$1')} END"
        ),
        "array_join($array, $string); array_join($strings, '|', '?')",
    ),
    Form("Concat", "array", joined(" || "), "concat($array, $array)"),
    Form("Reverse", "array", "$0[:-:-1]", "reverse($array)"),
    Form(
        "Slice",
        "array",
        fill(
            "CASE WHEN $s + $2 + len($0) IS NULL THEN NULL WHEN $s < 1 THEN [] ELSE $0[$s:$s + $2 - 1] END",
            s="IF($1 < 0, len($0) + $1 + 1, $1)",
        ),
        "slice($array, 2, 2); slice($array, -2, abs($small))",
    ),
    Form(
        "Flatten",
        "[array]",
        f"CASE WHEN NOT {HAS_NULL.format('$0')} THEN flatten($0) END",
        "flatten(array($array, $array))",
    ),
    Form("ArrayAppend", "array", "CASE WHEN $0 IS NOT NULL THEN list_append($0, $1) END", "array_append($ints, $int)"),
    Form("ArrayInsert", "array", _prepend, "array_insert($ints, 1, $int)"),
    rewritten("ArrayPrepend", "array_prepend($strings, $string)"),
    Form("ArrayRepeat", "any int", "list_transform(range($1), lambda x: $0)", "array_repeat($any, $small)"),
    Form(
        "Sequence",
        "int|bigint|date|timestamp",
        _sequence,
        "sequence(1, $small); sequence(0L, abs($small), 2); sequence(DATE '2026-01-31', DATE '2026-01-31' + $small); "
        "sequence(DATE '2026-01-31', DATE '2026-05-28' + $small, INTERVAL 1 MONTH); "
        "sequence(TIMESTAMP '2026-03-07', DATE '2026-03-11' + $small, INTERVAL 7 HOURS)",
    ),
    Form(
        "ArrayTransform",
        "array",
        "list_transform($0, $1)",
        "transform($array, x -> concat(x, $int)); transform($ints, (x, i) -> x * i)",
    ),
    Form(
        "ArrayFilter",
        "array",
        "list_filter($0, $1)",
        "filter($array, x -> x > $small); filter($strings, (x, i) -> i > 0)",
    ),
    Form("ArrayExists", "array", _any("list_transform($0, $1)", "true", "false"), "exists($array, x -> x > 1)"),
    Form("ArrayForAll", "array", _any("list_transform($0, $1)", "false", "true"), "forall($array, x -> x > 1)"),
    Form(
        "ArrayAggregate",
        "array",
        "CASE WHEN $0 IS NOT NULL THEN invoke($3, list_reduce($0, $2, $1)) END",
        "aggregate($ints, 0, (total, x) -> total + coalesce(x, 0)); "
        "reduce($strings, '', (a, x) -> a || x, a -> length(a))",
    ),
    Form("CreateMap", "", _map, "map('a', $plain, 'b', $plain); map(1, $string)[$small]"),
    Form("MapKeys", "map", "map_keys($0)", "map_keys($map)"),
    Form("MapValues", "map", "map_values($0)", "map_values($map)"),
    Form(
        "MapEntries",
        "map",
        f"list_transform(map_entries($0), lambda x: {struct(['x.key', 'x.value'])})",
        "map_entries($map)",
    ),
    Form("MapFromArrays", "array array", "map($0, $1)", "map_from_arrays(array('a', 'b'), array($int, $int))"),
    Form(
        "CreateNamedStruct",
        "",
        lambda node: struct([f"${at}" for at in range(1, len(node.args), 2)]),
        "struct($any, $int); named_struct('a', $string)",
    ),
    Form("GetStructField", "struct", lambda node: f"struct_extract($0, 'f{node.java.ordinal()}')", "$struct.a"),
    Form(
        "GetArrayStructFields",
        "[struct]",
        lambda node: f"list_transform($0, lambda x: x.f{node.java.ordinal()})",
        "array($struct, $struct).b",
    ),
]
