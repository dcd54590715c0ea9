"""JSON in text."""

import re

from athenafarm.project.sql.catalyst import Node, Type, UnsupportedError
from athenafarm.project.sql.forms import WHOLE, Form
from athenafarm.project.sql.functions.casts import converted
from athenafarm.project.sql.functions.number_texts import fraction_as_text
from athenafarm.project.sql.functions.texts import join
from athenafarm.project.sql.templates import fill, struct, text

STRING = r'"(?:[^"\\]|\\.)*"'
TOKENS = rf"(?s){STRING}|''(?:[^''\\]|\\.)*''|-?\d[\d.eE+-]*|\w+|."
STEP = r"\.([^.\[*]+)|\['([^'?*]+)'\]|\[(\d+)\]|\[(\*)\]"


def _tokenwise(value: str, each: str) -> str:
    return f"array_to_string(list_transform(regexp_extract_all({value}, '{TOKENS}'), lambda t: {each}), '')"


def _first_value(tokens: str) -> str:
    """The tokens up to the bracket that closes the first one."""
    # A pair has the depth, and the place.
    pairs = "list_transform($t, lambda x, i: [(x IN ('{', '['))::INT - (x IN ('}', ']'))::INT, i])"
    return fill(f"$t[:list_reduce({pairs}, lambda s, x: IF(s[1] > 0, [s[1] + x[1], x[2]], s))[2]]", t=tokens)


def document(value: str, *, takes_controls: bool = True) -> str:
    """NULL unless it starts with JSON. Spark also takes single quotes, and DuckDB a comma before a closing bracket.

    Except in from_json, a string may have a line end, or another control character, that is not escaped.
    """
    inside = r"""replace(replace(replace(t[2:-2], '\' || chr(39), chr(39)), '\"', '"'), '"', '\"')"""
    mended = f"IF(t[1] = chr(39) AND length(t) > 1, chr(34) || {inside} || chr(34), t)"
    if takes_controls:
        escaped = r"list_transform(split($s, ''), lambda c: IF(c < ' ', printf('\u%04x', unicode(c)), c))"
        mended = fill(rf"IF(regexp_matches($s, '(?s)^.+[\x00-\x1f]'), array_to_string({escaped}, ''), $s)", s=mended)
    tokens = _first_value(rf"regexp_extract_all(regexp_replace($v, '^\s+', ''), '{TOKENS}')")
    usual = fill(
        rf"""CASE WHEN json_valid($v) THEN $v WHEN regexp_matches($v, '^\s*-?\d') THEN regexp_extract($v, '\S+')
        WHEN regexp_matches($v, '\S') THEN array_to_string(list_transform({tokens}, lambda t: {mended}), '') END""",
        v=value,
    )
    is_strict = rf"NOT regexp_matches(regexp_replace($j, '{STRING}', '0', 'g'), '(?i),\s*[\]}}]|nan|inf')"
    return fill(f"CASE WHEN json_valid($j) AND {is_strict} THEN $j::JSON END", j=usual)


def as_text(value: str) -> str:
    """A part of a document. Spark writes its fractions anew, as Java does."""
    number = f"IF(regexp_matches(t, '^-?\\d+[.eE]'), {fraction_as_text('TRY_CAST(t AS DOUBLE)')}, t)"
    return fill(
        f"""CASE WHEN json_type($j) IN ('VARCHAR', 'NULL') THEN json_extract_string($j, '$')
        ELSE {_tokenwise("$j::VARCHAR", number)} END""",
        j=value,
    )


def _members(value: str, name: str, *, with_nulls: bool = False) -> str:
    """A list, since an object may have a name twice."""
    test = f"$k[i] = {text(name)}" + ("" if with_nulls else " AND json_type(x) <> 'NULL'")
    return fill(f"list_filter($m, lambda x, i: {test})", k=f"json_keys({value})", m=f"json_extract({value}, '$.*')")


def last_member(value: str, name: str) -> str:
    return as_text(f"({_members(value, name)})[-1]")


def _reached(start: str, path: list[tuple[str, ...]]) -> str:
    """A list of all that the path leads to. Spark skips a member that is null, but shows a null in an array."""
    found = f"[{start}]" if path else f"[json_extract({start}, '$')]"
    for name, quoted, index, _ in path:
        step = f"json_extract(p, '$[*]')[{int(index) + 1}:{int(index) + 1}]" if index else _members("p", name or quoted)
        found = f"flatten(list_transform({found}, lambda p: {step}))"
    return found


def _get(node: Node) -> str:
    path = node.args[1].constant("a path")
    found = re.findall(STEP, path)
    stars = [at for at, (*_, every) in enumerate(found) if every]
    if not re.fullmatch(rf"\$(?:{STEP})*", path) or len(stars) > 1:
        raise UnsupportedError(f"the path {path}", "Write a path such as $.order.items[0].price")
    if not stars:
        first = f"{_reached(document('$0'), found)}[1]"
        return fill(f"IF(json_type($p) = 'NULL', 'null', {as_text('$p')})", p=first)
    inner = f"flatten(list_transform(json_extract(a, '$[*]'), lambda e: {_reached('e', found[stars[0] + 1 :])}[:1]))"
    lists = f"list_transform({_reached(document('$0'), found[: stars[0]])}, lambda a: {inner})"
    first = f"list_filter({lists}, lambda a: len(a) > 0)[1]"
    several = fill("CASE WHEN len($l) = 1 THEN $l[1] WHEN len($l) > 1 THEN to_json($l) END", l=first)
    return fill(f"IF(json_type($p) IN ('VARCHAR', 'NULL'), $p::VARCHAR, {as_text('$p')})", p=several)


def _fields(value: str, kind: Type) -> str:
    """Each has the last member of its name that is null or can be read."""
    fields = []
    for name, part in zip(kind.fields, kind.parts, strict=True):
        read = f"list_transform({_members(value, name, with_nulls=True)}, lambda m: {{j: m, v: {_read('m', part)}}})"
        fields.append(f"list_filter({read}, lambda m: m.v IS NOT NULL OR json_type(m.j) = 'NULL')[-1].v")
    return fill(struct([f"$f{at}" for at in range(len(fields))]), **{f"f{at}": each for at, each in enumerate(fields)})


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
        # Spark's map has a repeated name twice, and finds the first. DuckDB's can hold only that one.
        entries = f"list_transform($m, lambda x, i: {{key: $k[i], value: {as_text('x')}}})"
        firsts = f"map_from_entries(list_filter({entries}, lambda x, i: list_position($k, x.key) = i))"
        texts = fill(firsts, k=f"json_keys({value})", m=f"json_extract({value}, '$.*')")
        return f"CASE WHEN json_type({value}) = 'OBJECT' THEN {texts} END"
    raise UnsupportedError(f"{kind.name} in from_json", "Read it with get_json_object, and CAST that")


def _structs(kind: Type) -> str:
    """One object counts as an array of one. An element that is neither an object nor null spoils them all."""
    each = f"list_transform($l, lambda o: CASE WHEN json_type(o) = 'OBJECT' THEN {_fields('o', kind)} END)"
    others = "list_filter($l, lambda x: json_type(x) NOT IN ('OBJECT', 'NULL'))"
    elements = "CASE json_type($d) WHEN 'ARRAY' THEN json_extract($d, '$[*]') WHEN 'OBJECT' THEN [$d] END"
    return fill(f"CASE WHEN len({others}) = 0 THEN {each} END", l=elements)


def _no_options(node: Node) -> None:
    if not node.java.options().isEmpty():
        raise UnsupportedError("options for JSON", "Leave them out")


def _from_json(node: Node) -> str:
    _no_options(node)
    kind = node.type
    if kind.family == "struct":
        template = rf"CASE WHEN regexp_matches($0, '\S') THEN {_fields('$d', kind)} END"
    elif kind.family == "array" and kind.parts[0].family == "struct":
        template = _structs(kind.parts[0])
    else:
        template = _read("$d", kind)
    return fill(template, d=document("$0", takes_controls=False))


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
        "from_json($json, 'map<string,string>')['a']; from_json($json, 'array<struct<a: int, c: string>>')",
    ),
    Form(
        "StructsToJson",
        "struct|array|map",
        _to_json,
        "to_json(named_struct('a', $string, 'b', $whole, 'c', $double, 'd', $date, 'e', $decimal, 'f', $boolean)); "
        "to_json($array); to_json($map)",
    ),
]
