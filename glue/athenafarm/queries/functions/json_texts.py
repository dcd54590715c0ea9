"""JSON in text."""

import re

from athenafarm.queries.catalyst import Node, Type, UnsupportedError
from athenafarm.queries.forms import WHOLE, Form
from athenafarm.queries.functions.casts import converted
from athenafarm.queries.functions.number_texts import fraction_as_text
from athenafarm.queries.functions.texts import join
from athenafarm.queries.templates import fill, struct, text

STRING = r'"(?:[^"\\]|\\.)*"'
TOKENS = rf"(?s){STRING}|''(?:[^''\\]|\\.)*''|-?\d[\d.eE+-]*|."
STEP = r"\.([^.\[*]+)|\['([^'?*]+)'\]|\[(\d+)\]|\[(\*)\]"


def _tokenwise(value: str, each: str) -> str:
    return f"array_to_string(list_transform(regexp_extract_all({value}, '{TOKENS}'), lambda t: {each}), '')"


def document(value: str) -> str:
    """NULL unless it is JSON. Spark also takes single quotes, and DuckDB a comma before a closing bracket."""
    inside = r"""replace(replace(replace(t[2:-2], '\' || chr(39), chr(39)), '\"', '"'), '"', '\"')"""
    requoted = f"IF(t[1] = chr(39) AND length(t) > 1, chr(34) || {inside} || chr(34), t)"
    is_strict = rf"NOT regexp_matches(regexp_replace($j, '{STRING}', '0', 'g'), '(?i),\s*[\]}}]|nan|inf')"
    usual = fill(f"CASE WHEN contains($v, '''') THEN {_tokenwise('$v', requoted)} ELSE $v END", v=value)
    return fill(f"CASE WHEN json_valid($j) AND {is_strict} THEN $j::JSON END", j=usual)


def as_text(value: str) -> str:
    """A part of a document. Spark writes its fractions anew, as Java does."""
    number = f"IF(regexp_matches(t, '^-?\\d+[.eE]'), {fraction_as_text('TRY_CAST(t AS DOUBLE)')}, t)"
    return fill(
        f"""CASE WHEN json_type($j) IN ('VARCHAR', 'NULL') THEN json_extract_string($j, '$')
        ELSE {_tokenwise("$j::VARCHAR", number)} END""",
        j=value,
    )


def member(value: str, name: str) -> str:
    if '"' in name or "\\" in name or not name:
        raise UnsupportedError(f"the name {name!r} in JSON")
    return f"json_extract({value}, {text(f'$.{chr(34)}{name}{chr(34)}')})"


def _get(node: Node) -> str:
    path = node.args[1].constant("a path")
    found = re.findall(STEP, path)
    if (
        not re.fullmatch(rf"\$(?:{STEP})*", path)
        or sum(bool(every) for *_, every in found) > 1
        or '"' in path
        or "\\" in path
    ):
        raise UnsupportedError(f"the path {path}", "Write a path such as $.farm.tracts[0].acres")
    steps = "".join(
        f'."{name or quoted}"' if name or quoted else f"[{index or every}]" for name, quoted, index, every in found
    )
    part = f"json_extract({document('$0')}, {text('$' + steps)})"
    # Spark skips a member that is null, but shows a null in an array.
    is_member = bool(found and any(found[-1][:2]))
    if "[*]" not in path:
        return as_text(part) if is_member else fill(f"IF(json_type($p) = 'NULL', 'null', {as_text('$p')})", p=part)
    if is_member:
        part = f"list_filter({part}, lambda x: json_type(x) <> 'NULL')"
    several = fill("CASE WHEN len($l) = 1 THEN $l[1] WHEN len($l) > 1 THEN to_json($l) END", l=part)
    return fill(f"IF(json_type($p) IN ('VARCHAR', 'NULL'), $p::VARCHAR, {as_text('$p')})", p=several)


def _read(value: str, kind: Type) -> str:
    """A value of another kind is NULL."""
    if kind.family == "string":
        return as_text(value)
    if kind.family in (*WHOLE[2:], "boolean"):
        allowed = "'BOOLEAN'" if kind.family == "boolean" else "'BIGINT', 'UBIGINT'"
        return f"CASE WHEN json_type({value}) IN ({allowed}) THEN TRY_CAST({value}::VARCHAR AS {kind.family}) END"
    if kind.family == "double":
        return f"CASE WHEN json_type({value}) IN ('BIGINT', 'UBIGINT', 'DOUBLE') THEN {value}::VARCHAR::DOUBLE END"
    if kind.name == "array<string>":
        each = f"list_transform(json_extract({value}, '$[*]'), lambda x: {as_text('x')})"
        return f"CASE WHEN json_type({value}) = 'ARRAY' THEN {each} END"
    if kind.name == "map<string,string>":
        members = f"TRY_CAST({value} AS MAP(VARCHAR, JSON))"
        texts = fill(f"map(map_keys($e), list_transform(map_values($e), lambda x: {as_text('x')}))", e=members)
        return f"CASE WHEN json_type({value}) = 'OBJECT' THEN {texts} END"
    raise UnsupportedError(f"{kind.name} in from_json", "Read it with get_json_object, and CAST that")


def _no_options(node: Node) -> None:
    if not node.java.options().isEmpty():
        raise UnsupportedError("options for JSON", "Leave them out")


def _from_json(node: Node) -> str:
    _no_options(node)
    if node.type.family != "struct":
        return fill(_read("$d", node.type), d=document("$0"))
    fields = [
        fill(_read("$m", kind), m=member("$d", name))
        for name, kind in zip(node.type.fields, node.type.parts, strict=True)
    ]
    whole = fill(struct([f"$f{at}" for at in range(len(fields))]), **{f"f{at}": each for at, each in enumerate(fields)})
    return fill(rf"CASE WHEN regexp_matches($0, '\S') THEN {whole} END", d=document("$0"))


def _written(value: str, kind: Type) -> str:
    """A struct leaves out its NULLs."""
    if kind.family == "struct":
        members = (
            f"to_json({text(name)})::VARCHAR || ':' || {_written(f'{value}.f{at}', part)}"
            for at, (name, part) in enumerate(zip(kind.fields, kind.parts, strict=True))
        )
        return f"CASE WHEN {value} IS NOT NULL THEN '{{' || concat_ws(',', {', '.join(members)}) || '}}' END"
    if kind.family == "array":
        each = f"list_transform({value}, lambda e: coalesce({_written('e', kind.parts[0])}, 'null'))"
        return f"'[' || {join(each, repr(','))} || ']'"
    if kind.family == "map" and kind.parts[0].family == "string":
        entry = f"to_json(e.key)::VARCHAR || ':' || coalesce({_written('e.value', kind.parts[1])}, 'null')"
        return f"'{{' || {join(f'list_transform(map_entries({value}), lambda e: {entry})', repr(','))} || '}}'"
    if kind.family not in (*WHOLE, "boolean", "decimal", "double", "string", "date"):
        raise UnsupportedError(f"{kind.name} in to_json", "Make it text first")
    shown = converted(value, kind, Type("string"))
    is_quoted = f"NOT isfinite({value})" if kind.family == "double" else str(kind.family in ("string", "date"))
    return fill(f"IF({is_quoted} AND $s IS NOT NULL, to_json($s)::VARCHAR, $s)", s=shown)


def _to_json(node: Node) -> str:
    _no_options(node)
    return _written("$0", node.args[0].type)


FORMS = [
    Form(
        "GetJsonObject",
        "string",
        _get,
        "get_json_object($json, '$.a'); get_json_object($json, '$.b[1]'); get_json_object($json, '$.c.d'); "
        """get_json_object($json, "$['e f']"); get_json_object($json, '$[0]'); get_json_object($json, '$.b[*].a'); """
        "get_json_object($json, '$')",
    ),
    Form(
        "LengthOfJsonArray",
        "string",
        fill("CASE WHEN json_type($d) = 'ARRAY' THEN json_array_length($d) END", d=document("$0")),
        "json_array_length($json)",
    ),
    Form(
        "JsonObjectKeys",
        "string",
        fill("CASE WHEN json_type($d) = 'OBJECT' THEN json_keys($d) END", d=document("$0")),
        "json_object_keys($json)",
    ),
    Form(
        "JsonToStructs",
        "string",
        _from_json,
        "from_json($json, 'a string, b array<string>'); from_json($json, 'a int, c string'); "
        "from_json($json, 'a bigint'); "
        "from_json($json, 'a double'); from_json($json, 'a boolean'); from_json($json, 'array<string>'); "
        "from_json($json, 'map<string,string>')",
    ),
    Form(
        "StructsToJson",
        "struct|array|map",
        _to_json,
        "to_json(named_struct('a', $string, 'b', $whole, 'c', $double, 'd', $date, 'e', $decimal, 'f', $boolean)); "
        "to_json($array); to_json($map)",
    ),
]
