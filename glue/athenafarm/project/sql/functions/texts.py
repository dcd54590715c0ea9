"""Text. Positions count characters from 1."""

import re
from collections.abc import Callable
from functools import cache

from athenafarm.project.sql.catalyst import Node, UnsupportedError
from athenafarm.project.sql.forms import Form, joined, rewritten
from athenafarm.project.sql.functions.decimals import MOST, decimal, rounded
from athenafarm.project.sql.functions.number_texts import fraction_as_text, plain_decimal, printed, text_as_decimal
from athenafarm.project.sql.templates import fill, steps, text

IS_ASCII = "strlen($v) = length($v)"
# In hex digits, a character of UTF-8 or as much of one as is there. Java replaces each broken one as a whole.
_MORE = "[89AB]."
UTF8_PART = (
    f"(?:C[^01]|D.){_MORE}|(?:E0[AB].|E[^0]{_MORE})(?:{_MORE})?|(?:F0[9AB].|F[1-3]{_MORE}|F48.)(?:{_MORE}){{0,2}}|.."
)
FROM_UTF8 = f"""coalesce(TRY(decode($0)), array_to_string(list_transform(regexp_extract_all(hex($0), '{UTF8_PART}'),
    lambda part: coalesce(TRY(decode(unhex(part))), chr(65533))), ''))"""
FORMAT_PART = re.compile(r"%[^a-zA-Z%]*.?|[^%]+")
# At the start of a word Java leaves some letters as they are, and gives a digraph only one capital.
TITLE_CASE = (
    r"IF(regexp_matches(x[1], '[ß\x{10d0}-\x{10ff}\x{10000}-\x{10ffff}]'), x[1], "
    "translate(upper(x[1]), 'ǄǇǊǱ', 'ǅǈǋǲ'))"
)


@cache
def _longer_in_upper_case() -> dict[str, str]:
    """Java makes SS of ß, where DuckDB keeps one letter for one."""
    return {each: each.upper() for each in map(chr, range(0xFB18)) if len(each.upper()) > 1}


def upper(value: str) -> str:
    letters, longer = "".join(_longer_in_upper_case()), " ".join(_longer_in_upper_case().values())
    each = f"coalesce(split('{longer}', ' ')[instr('{letters}', x)], upper(x))"
    slow = f"array_to_string(list_transform(split($v, ''), lambda x: {each}), '')"
    return fill(f"CASE WHEN {IS_ASCII} THEN upper($v) ELSE {slow} END", v=value)


def lower(value: str) -> str:
    """A sigma at the end of a word has its own letter, and a dotted I keeps its dot."""
    special = "regexp_replace(replace($v, '\u0130', 'i\u0307'), '(\\pL)\u03a3(\\PL|\\z)', '\\1\u03c2\\2', 'g')"
    return fill(f"lower(CASE WHEN {IS_ASCII} THEN $v ELSE {special} END)", v=value)


def _substring(node: Node) -> str:
    if all(each.kind == "Literal" and each.java.toString().isdigit() for each in node.args[1:]):
        return "substring($0, greatest($1, 1), $2)"
    start = "CASE WHEN $1 > 0 THEN $1::BIGINT WHEN $1 < 0 THEN length($0) + $1 + 1 WHEN $1 = 0 THEN 1 END"
    cut = "substring($0, greatest($s, 1), greatest($s + $2 - greatest($s, 1), 0))"
    return fill(f"CASE WHEN $s + $2 IS NOT NULL THEN {cut} END", s=start)


def _pad(node: Node) -> str:
    size = "IF($1 < 0, 0, $1)"
    return f"CASE WHEN $2 = '' THEN left($0, {size}) ELSE {node.kind.removeprefix('String')}($0, {size}, $2) END"


def _trim(node: Node) -> str:
    name = {"StringTrim": "trim", "StringTrimLeft": "ltrim", "StringTrimRight": "rtrim"}[node.kind]
    return f"{name}($0, $1)" if len(node.args) > 1 else f"{name}($0, ' ')"


def _concat_ws(node: Node) -> str:
    parts = (f"${at}" if each.type.family == "array" else f"[${at}]" for at, each in enumerate(node.args) if at)
    if all(each.type.family == "string" for each in node.args):
        return "concat_ws($*, NULL)"
    return join(f"list_concat([]::VARCHAR[], {', '.join(parts)})", "$0")


def join(texts: str, separator: str) -> str:
    """Leaves NULLs out."""
    present = f"list_filter({texts}, lambda x: x IS NOT NULL)"
    whole = "CASE WHEN len($l) > 0 THEN list_reduce($l, lambda x, y: x || $s || y) WHEN len($l) = 0 THEN '' END"
    return fill(f"CASE WHEN $s IS NOT NULL THEN {whole} END", l=present, s=separator)


def _format_number(node: Node) -> str:
    kind = node.args[0].type
    given = node.args[1].constant("a number of places")
    pattern = re.fullmatch(r"(#,##|#*)0(?:\.(0{1,18}))?", given) if isinstance(given, str) else None
    places, separator = (len(pattern[2] or ""), "," * ("," in given)) if pattern else (given, ",")
    if places not in range(19):
        raise UnsupportedError("this format", "Give a number of decimal places, or a format such as '#,##0.00'")
    if kind.family in ("float", "double"):
        # Java rounds the exact value, but shows no more digits than tell the number from its neighbours.
        short = f"rpad(split_part($t, '.', 2), {places}, '0')"
        whole = "regexp_extract($t, '^\\d+') || '.' || "
        wide = "rpad(replace(split_part($t, 'e', 1), '.', ''), split_part($t, 'e', 2)::INT + 1, '0')"
        digits = fill(
            f"""CASE WHEN contains($t, 'e+') THEN {wide} || '.' || repeat('0', {places})
            WHEN NOT contains($t, 'e') AND length(split_part($t, '.', 2)) <= {places} THEN {whole}{short}
            ELSE printf('%.{places}f', abs($0::DOUBLE)) END""",
            t=printed("abs($0::DOUBLE)"),
        )
        sign, special = "signbit($0)", "WHEN isnan($0) THEN 'NaN' WHEN isinf($0) THEN IF($0 < 0, '-∞', '∞')"
    else:
        scale = min(places, kind.scale)
        exact = rounded("abs($0)", kind, scale, "BRound", decimal(MOST, scale)) if kind.scale else "abs($0::HUGEINT)"
        digits, sign, special = plain_decimal(exact), "$0 < 0", ""
    grouped = rf"ltrim(reverse(regexp_replace(reverse(split_part($d, '.', 1)), '(...)', '\1{separator}', 'g')), ',')"
    fraction = f" || '.' || rpad(split_part($d, '.', 2), {places}, '0')" if places else ""
    shown = fill(f"IF({sign}, '-', '') || {grouped}{fraction}", d=digits)
    return f"CASE WHEN $0 IS NULL THEN NULL {special} ELSE {shown} END"


def _to_char(node: Node) -> str:
    """Spark neither rounds nor shows a sign. A number with more digits than the format has becomes hashes."""
    given = node.args[1].constant("a format").upper().replace("G", ",").replace("D", ".")
    found = re.fullmatch(r"(\$?)([09]+(?:,[09]+)*)(?:\.([09]+))?", given)
    if not found:
        raise UnsupportedError("this format", "Give one such as '$9,999.99', or use format_number")
    sign, whole, fraction = found.groups("")
    groups, size, at = [], len(whole.replace(",", "")), 1
    for group in whole.split(","):
        digits = f"substr($w, {at}, {len(group)})"
        groups.append(f"replace({digits}, ' ', '0')" if group[0] == "0" else digits)
        at += len(group)
    # A comma shows only after a digit.
    shown = f"regexp_replace(concat_ws(',', {', '.join(groups)}), '([ #]),', '\\1 ', 'g')"
    if fraction:
        shown = f"regexp_replace({shown}, ' \\z', '0') || '.' || $f"
    return steps(
        f"CASE WHEN $0 IS NOT NULL THEN {text(sign)} || {shown} END",
        d="trim(abs($0)::VARCHAR || IF(contains($0::VARCHAR, '.'), '', '.'), '0')",
        fits=f"instr($d, '.') <= {size + 1} AND length($d) - instr($d, '.') <= {len(fraction)}",
        w=f"IF($fits, lpad(split_part($d, '.', 1), {size}, ' '), '{'#' * size}')",
        f=f"IF($fits, rpad(split_part($d, '.', 2), {len(fraction)}, '0'), '{'#' * len(fraction)}')",
    )


def _fixed(value: str, places: int) -> str:
    """Java rounds the digits that it would print, and cuts the word null to as many letters as there are places."""
    size = printed(f"abs({value})")
    digits = plain_decimal(text_as_decimal(size, decimal(MOST, places)))
    # A number that is too long for a decimal is made of its first digits and zeros.
    zeros = f"rpad(replace(split_part({size}, 'e', 1), '.', ''), TRY_CAST(split_part({size}, 'e', 2) AS INT) + 1, '0')"
    long = f"coalesce({zeros}, split_part({size}, '.', 1)) || '{'.' * bool(places)}{'0' * places}'"
    shown = f"IF(signbit({value}), '-', '') || IF(isinf({value}), 'Infinity', coalesce({digits}, {long}))"
    return f"coalesce(IF(isnan({value}), 'NaN', {shown}), '{'null'[:places]}')"


def _format_string(node: Node) -> str:
    parts, at = ["''"], 0
    for token in FORMAT_PART.findall(node.args[0].constant("a format")):
        if token[0] != "%" or token == "%%":
            parts.append(text(token.replace("%%", "%")))
            continue
        at += 1
        found = re.fullmatch(r"%(-|0|,)?([1-9]\d?)?(?:\.(\d))?([sdf])", token)
        family = node.args[at].type.family if at < len(node.args) else ""
        flag, width, places, letter = found.groups("") if found else ("",) * 4
        is_whole = family.endswith("int")
        if letter == "s" and not places and flag in ("", "-") and (is_whole or family in ("string", "boolean")):
            shown = f"${at}::VARCHAR"
        elif letter == "s" and not places and flag in ("", "-") and family == "double":
            shown = fraction_as_text(f"${at}")
        elif letter == "f" and flag in ("", "-") and family == "double":
            shown = _fixed(f"${at}", int(places or 6))
        elif letter == "d" and is_whole and not places:
            shown = f"printf('%{'0' + width if flag == '0' else flag.strip('-')}d', ${at})"
        else:
            raise UnsupportedError(f"{token} for this value", "CAST it to double for %f, or to string for %s")
        # Java counts a character beyond 16 bits as two.
        pad = rf"repeat(' ', {width or 0} - length(regexp_replace($s, '[^\x00-\x{{ffff}}]', '..', 'g')))"
        parts.append(fill(f"$s || {pad}" if flag == "-" else f"{pad} || $s", s=f"coalesce({shown}, 'null')"))
    return " || ".join(parts)


def _sha2(node: Node) -> str:
    if node.args[1].constant("a number of bits") not in (0, 256):
        raise UnsupportedError("this number of bits", "Use sha2(..., 256)")
    return "sha256($0)"


def _utf8(template: str) -> Callable[[Node], str]:
    def checked(node: Node) -> str:
        if node.args[1].constant("a character set").upper() != "UTF-8":
            raise UnsupportedError("a character set other than UTF-8")
        return template

    return checked


def _substring_index(node: Node) -> str:
    gap = node.args[1].constant("a delimiter")
    if not gap or any(gap.startswith(gap[at:]) for at in range(1, len(gap))):
        raise UnsupportedError("a delimiter that can overlap itself", "Use split and slice")
    kept = "CASE WHEN $2 >= 0 THEN $p[:$2] WHEN $2 < 0 THEN $p[greatest(len($p) + $2 + 1, 1):] END"
    return f"array_to_string({fill(kept, p='split($0, $1)')}, {text(gap)})"


def _overlay(node: Node) -> str:
    if node.args[2].constant("a position") < 1:
        raise UnsupportedError("a position below 1", "Use substring and concat")
    return "left($0, $2 - 1) || $1 || substr($0, $2 + IF($3 < 0, length($1), $3))"


# H and W are dropped, so they do not part two letters of one code.
SOUNDEX = steps(
    "CASE WHEN regexp_matches($0, '^[a-zA-Z]') THEN rpad($u[1] || "
    "array_to_string(list_filter($c, lambda x, i: i > 1 AND x <> '0' AND x <> $c[i - 1]), ''), 4, '0') ELSE $0 END",
    u="upper(regexp_replace($0, '[^a-zA-Z]', 'A', 'g'))",
    c="split(IF($u[1] IN ('H', 'W'), '0', '') || translate($u, 'ABCDEFGIJKLMNOPQRSTUVXYZHW', "
    "'012301202245501262301202'), '')",
)
# DuckDB compares bytes, so each distinct character first becomes one byte.
ONE_BYTE_EACH = (
    "array_to_string(list_transform(split({}, ''), lambda x: IF(x = '', '', chr(list_position($c, x)))), '')"
)
LEVENSHTEIN = "CASE WHEN strlen($0 || $1) = length($0 || $1) THEN levenshtein($0, $1) ELSE {} END".format(
    fill(
        f"levenshtein({ONE_BYTE_EACH.format('$0')}, {ONE_BYTE_EACH.format('$1')})",
        c="list_distinct(split($0 || $1, ''))",
    )
)

FORMS = [
    Form(
        "Concat",
        "string|binary",
        joined(" || "),
        "concat($string, '-', $plain); $string || $string; $binary || $binary",
    ),
    Form("ConcatWs", "string", _concat_ws, "concat_ws('-', $string, $int); concat_ws($string, $strings, $string)"),
    Form("Upper", "string", lambda _: upper("$0"), "upper($string); ucase($string)"),
    Form("Lower", "string", lower("$0"), "lower($string); lcase($string)"),
    Form(
        "InitCap",
        "string",
        f"array_to_string(list_transform(split({lower('$0')}, ' '), lambda x: {TITLE_CASE} || x[2:]), ' ')",
        "initcap($string)",
    ),
    Form(
        "Length", "string", "length($0)", "length($string); char_length($int); character_length($string); len($string)"
    ),
    Form("Length OctetLength", "binary", "octet_length($0)", "length($binary); octet_length($binary)"),
    Form("OctetLength", "string", "strlen($0)", "octet_length($string)"),
    Form("BitLength", "string", "8 * strlen($0)", "bit_length($string)"),
    Form(
        "Substring",
        "string",
        _substring,
        "substring($string, 2); substring($string, 0, 2); substr($string, $int, $int); substr($string, -3, $small); "
        "substring($bigint FROM $small FOR 2)",
    ),
    rewritten("Left Right", "left($string, $small); right($string, $small)"),
    Form(
        "StringLPad StringRPad",
        "string",
        _pad,
        "lpad($string, $small, $string); rpad($string, $small, $string); lpad($int, 7, '0'); rpad($string, 5)",
    ),
    Form(
        "StringTrim StringTrimLeft StringTrimRight",
        "string",
        _trim,
        "trim($string); ltrim($string); rtrim($string); trim(BOTH $string FROM $string); "
        "trim(LEADING '0' FROM $string); trim(TRAILING '0.' FROM $string)",
    ),
    rewritten("StringTrimBoth", "btrim($string); btrim($string, '0 ')"),
    Form("StringReplace", "string", "replace($0, $1, $2)", "replace($string, $string, $string); replace($string, '0')"),
    Form("StringTranslate", "string", "translate($0, $1, $2)", "translate($string, '01a0Ñ', 'xyñ')"),
    Form("StringRepeat", "string", "repeat($0, $1)", "repeat($string, $small)"),
    Form("StringSpace", "int", "repeat(' ', $0)", "space($small)"),
    Form(
        "Reverse",
        "string",
        "CASE WHEN strlen($0) = length($0) AND NOT contains($0, chr(13)) THEN reverse($0) "
        "ELSE array_to_string(list_reverse(split($0, '')), '') END",
        "reverse($string)",
    ),
    Form("StringInstr", "string", "instr($0, $1)", "instr($string, $string); instr($string, '1')"),
    Form(
        "StringLocate",
        "string",
        "CASE WHEN $2 IS NULL THEN 0 WHEN $0 || $1 IS NULL THEN NULL WHEN $2 < 1 THEN 0 WHEN $0 = '' THEN 1 "
        "ELSE coalesce(nullif(instr(substr($1, $2), $0), 0) + $2 - 1, 0) END",
        "locate($string, $string); locate('0', $string, $small); position('1' IN $string)",
    ),
    Form("Contains", "string", "contains($0, $1)", "contains($string, $string)"),
    Form("StartsWith", "string", "starts_with($0, $1)", "startswith($string, $string)"),
    Form("EndsWith", "string", "ends_with($0, $1)", "endswith($string, $string)"),
    rewritten("SplitPart", "split_part($string, '-', 2); split_part($string, $string, -1)"),
    Form(
        "StringSplitSQL",
        "string",
        "IF($1 = '' AND $0 IS NOT NULL, [$0], split($0 || left($1, 0), $1))",
        "split_part($string, '', 1)",
    ),
    Form(
        "SubstringIndex",
        "string",
        _substring_index,
        "substring_index($string, '-', $small); substring_index($string, ', ', -1)",
    ),
    Form(
        "Overlay",
        "string",
        _overlay,
        "overlay($string PLACING 'xx' FROM 2); overlay($string PLACING $string FROM 3 FOR 1)",
    ),
    Form(
        "FindInSet",
        "string",
        "CASE WHEN $0 || $1 IS NOT NULL THEN coalesce(list_position(split($1, ','), $0), 0) END",
        "find_in_set($string, $string); find_in_set('c', $string)",
    ),
    Form(
        "Elt",
        "int string",
        lambda node: f"CASE $0 {' '.join(f'WHEN {at} THEN ${at}' for at in range(1, len(node.args)))} END",
        "elt($small, $string, 'b')",
    ),
    Form("Ascii", "string", "ascii($0)", "ascii($string)"),
    Form("Chr", "bigint", "CASE WHEN $0 < 0 THEN '' ELSE chr(($0 % 256)::INT) END", "chr($bigint); char($int)"),
    Form("SoundEx", "string", SOUNDEX, "soundex($string)"),
    Form(
        "Levenshtein",
        "string string",
        lambda node: LEVENSHTEIN if len(node.args) == 2 else fill("IF($d > $2, -1, $d + 0 * $2)", d=LEVENSHTEIN),
        "levenshtein($string, $string); levenshtein($string, 'abc', 3)",
    ),
    Form(
        "FormatNumber",
        "number",
        _format_number,
        "format_number($number, 2); format_number($number, 0); format_number($money, 4); "
        "format_number($double, '#,##0.00'); format_number($decimal, '0.0')",
    ),
    Form(
        "FormatString",
        "string",
        _format_string,
        "format_string('%.2f|%9.1f|%f', $double, double($money), $amount); "
        "format_string('%s: %05d%%', $string, $int); printf('%-6s|%4d|%,d|%s', $string, $small, $bigint, $double)",
    ),
    Form(
        "ToCharacter",
        "decimal",
        _to_char,
        "to_char($money, '9,999,999.99'); to_char($decimal, '$990.000'); to_char($int, '000,000'); "
        "to_varchar($money, '9,999'); to_char($tiny, '0,999.9099'); to_char($amount, '99G099D9')",
    ),
    Form("Md5", "binary", "md5($0)", "md5($string); md5($binary)"),
    Form("Sha1", "binary", "sha1($0)", "sha1($string); sha($string)"),
    Form("Sha2", "binary", _sha2, "sha2($string, 256)"),
    Form("Hex", "bigint|string|binary", "hex($0)", "hex($bigint); hex($string); hex($binary)"),
    Form("Unhex", "string", "TRY(unhex($0))", "unhex($string)"),
    Form("Bin", "bigint", "bin($0)", "bin($bigint)"),
    Form(
        "Base64",
        "binary",
        r"rtrim(regexp_replace(base64($0), '(.{76})', '\1' || chr(13) || chr(10), 'g'), chr(13) || chr(10))",
        "base64($binary); base64(repeat($string, 20))",
    ),
    Form(
        "UnBase64",
        "string",
        fill("TRY(from_base64($b || repeat('=', -length($b) & 3)))", b="regexp_replace($0, '[^A-Za-z0-9+/]', '', 'g')"),
        "unbase64(base64($binary))",
    ),
    Form("Encode", "string", _utf8("encode($0)"), "encode($string, 'UTF-8')"),
    Form(
        "StringDecode",
        "binary",
        _utf8(FROM_UTF8),
        "decode($binary, 'UTF-8'); decode(unhex('41C3C3A9E282FFEDA080C080F09F41'), 'UTF-8')",
    ),
]
