"""Java's regular expressions, as DuckDB's library RE2 must be given them to match the same text."""

import re
from dataclasses import dataclass

from athenafarm.project.sql.catalyst import Node, UnsupportedError, items
from athenafarm.project.sql.forms import Form, rewritten
from athenafarm.project.sql.templates import fill, text
from athenafarm.runtime.jvm import java_class

LINE_ENDS = r"\n\r\x{85}\x{2028}\x{2029}"
SPACES = r"\t-\r "
CLASSES = {"Alpha": "alpha", "Digit": "digit", "Alnum": "alnum", "Upper": "upper", "Lower": "lower", "Punct": "punct"}
CLASSES |= {"Space": "space", "ASCII": "ascii", "XDigit": "xdigit", "Print": "print", "Cntrl": "cntrl"}
ESCAPE = r"\\(?:[pP]\{\w+\}|u[0-9a-fA-F]{4}|x[0-9a-fA-F]{2}|.)"
TOKEN = re.compile(
    rf"\\Q.*?(?:\\E|\Z)|{ESCAPE}|\[\^?\]?(?:{ESCAPE}|[^\]])*\]|\(\?<\w+>|\(\?<?.|(?:[*+?]|\{{\d+,?\d*\}})[?+]?|.", re.S
)
CLASS_ESCAPE = r"\\[pP]\{\w+\}|\\[dDsSwW]"
# One member of a class in brackets. A hyphen makes a range only between two single characters.
MEMBER = re.compile(rf"({CLASS_ESCAPE})|({ESCAPE}|.)(?:-({ESCAPE}|.))?", re.S)
# RE2's \b knows only ASCII. So each edge of a word is marked in the text, with a character that Unicode keeps for such
# use. Each \b takes up one mark.
EDGE = "\ufdd0"
WORD = r"(?:[\pL\p{Nd}]\p{Mn}*|_)+"
OTHER_WAY = "Write the pattern without it, or use several calls"


def _refused(part: str) -> UnsupportedError:
    return UnsupportedError(f"{part} in a regular expression", OTHER_WAY)


def _literal(characters: str) -> str:
    return "".join(each if each.isalnum() else rf"\x{{{ord(each):x}}}" for each in characters)


def _escape(token: str) -> str:
    """As it is written inside brackets."""
    letter, name = token[1], token[3:-1]
    if letter in "sS":
        return SPACES if letter == "s" else r"\x00-\x08\x0e-\x1f!-\x{10ffff}"
    if letter in "pP" and name in CLASSES:
        return f"[:{'^' * (letter == 'P')}{CLASSES[name]}:]"
    if letter in "dDwWtnrf" or (letter in "pP" and re.fullmatch("L[lu]?|Nd?|[MPSZ]|Sc", name)):
        return token
    if letter in "ux" and len(token) > 2 and not 0xD800 <= int(token[2:], 16) <= 0xDFFF:
        return rf"\x{{{token[2:]}}}"
    if letter.isalnum():
        raise _refused(token)
    return _literal(letter)


def _brackets(token: str) -> str:
    start = "[^" if token[1] == "^" else "["
    inside = token[len(start) : -1]
    if re.search(r"\[|&&", re.sub(ESCAPE, "a", inside, flags=re.S)):
        raise _refused("one class inside another")
    members = (
        "-".join(_escape(each) if len(each) > 1 else _literal(each) for each in member if each)
        for member in MEMBER.findall(inside)
    )
    return f"{start}{''.join(members)}]"


def _past_edges(token: str, part: str) -> str:
    """Matches one character as `part` does, in a text whose words have their edges marked."""
    if token in (r"\W", r"\D", r"\S"):
        part = f"[^{_escape(token.lower())}]"
    if part == "." or part.startswith("[^"):
        part = f"[^{EDGE}{part[2:-1]}]"
    elif java_class("java.util.regex.Pattern").matches(token, EDGE):
        raise _refused(rf"\b together with {token}")
    return f"(?:{EDGE}*{part})"


@dataclass
class Pattern:
    sql: str
    # For each of Java's groups its number in RE2. Group 0 is the whole match.
    groups: list[int]
    # Java's $ also matches before a last line end. RE2 has to take that in, and these groups catch it.
    ends: list[int]
    may_be_empty: bool
    is_anchored: bool
    # How often it has \b.
    edges: int

    @property
    def subject(self) -> str:
        """The text to search."""
        # One match may end at an edge, and the next one start there.
        marks = EDGE * 2 * self.edges
        return rf"regexp_replace($0, '{WORD}', '{marks}\0{marks}', 'g')" if marks else "$0"

    def plain(self, result: str) -> str:
        """For a text that is made of parts of `subject`."""
        return f"replace({result}, '{EDGE}', '')" if self.edges else result


def pattern_of(node: Node, *, only_finds: bool = False) -> Pattern:
    """`only_finds` says that it does not matter where a match starts and ends."""
    source = node.constant("a regular expression")
    try:
        java_class("java.util.regex.Pattern").compile(source)
    except Exception:  # The JVM's exception has another class once Spark runs.
        raise UnsupportedError(f"the regular expression {source!r}", "Correct it") from None
    flags = found[0] if (found := re.match(r"\(\?[is]+\)", source)) else ""
    if "i" in flags and (not source.isascii() or r"\p" in source):
        raise UnsupportedError("(?i) with letters beyond ASCII", "Match lower(...) against a pattern in lower case")
    tokens = TOKEN.findall(source[len(flags) :])
    edges = f"{EDGE}*" if r"\b" in tokens else ""
    # The outline has one letter for all that matches a character.
    written, outline, groups, depth, has_choice = flags, "", [0], 0, False
    ends: list[int] = []
    for at, token in enumerate(tokens):
        shape, after = token, tokens[at + 1 :]
        if token == "(" or re.fullmatch(r"\(\?<\w+>", token):
            groups.append(len(groups) + len(ends))
            part = shape = "("
        elif token in ("(?:", ")", "|"):
            part, has_choice = token, has_choice or (token == "|" and not depth)
        elif token in ("^", r"\A", r"\z"):
            part, shape = edges + token if token == r"\z" else token, ""
        elif token in ("$", r"\Z") and _is_last(after) and (only_finds or not depth):
            ends.append(len(groups) + len(ends))
            part, shape = rf"{edges}(\r\n|[{LINE_ENDS}]|)\z", ""
        elif token == r"\b":
            part, shape = EDGE, ""
        elif re.fullmatch(r"([*+?]|\{\d{1,3}(,\d{0,3})?\})\??", token):
            part = token
        elif token.startswith(r"\Q"):
            quoted = token[2:].removesuffix(r"\E")
            part = "".join(f"(?:{edges}{_literal(each)})" for each in quoted)
            shape = "a" * len(quoted)
        elif token[0] in "\\[" and len(token) > 1:
            part, shape = _brackets(token) if token[0] == "[" else f"[{_escape(token)}]", "a"
        elif token == ".":
            part, shape = "." if "s" in flags else f"[^{LINE_ENDS}]", "a"
        elif len(token) > 1 or token in "$[{\\":
            raise _refused("$ before the end" if token == "$" else token)
        else:
            part, shape = _literal(token), "a"
        if edges and shape == "a" and not token.startswith(r"\Q"):
            part = _past_edges(token, part)
        depth += shape.startswith("(") - (shape == ")")
        written, outline = written + part, outline + shape
    try:
        may_be_empty = bool(re.fullmatch(outline, ""))
    except re.error:
        raise _refused("a repeat of an anchor, or of another repeat") from None
    return Pattern(
        text(written), groups, ends, may_be_empty, tokens[:1] == ["^"] and not has_choice, tokens.count(r"\b")
    )


def _is_last(after: list[str]) -> bool:
    """Whether nothing more has to match."""
    depth, is_skipping = 0, False
    for token in after:
        if token == ")" and not depth:
            is_skipping = False
        elif is_skipping or token == "|":
            depth, is_skipping = depth + token.startswith("(") - (token == ")"), True
        else:
            return False
    return True


def _group(node: Node, pattern: Pattern) -> int:
    index: int = node.args[2].constant("the number of a group")
    if not 0 <= index < min(len(pattern.groups), 9):
        raise UnsupportedError(f"group {index} of this pattern", "Name a group that it has, or 0 for the whole match")
    return pattern.groups[index]


def _extract(node: Node) -> str:
    pattern = pattern_of(node.args[1])
    found = pattern.plain(f"regexp_extract({pattern.subject}, {pattern.sql}, {(group := _group(node, pattern))})")
    if group or not pattern.ends:
        return found
    end = " || ".join(f"regexp_extract({pattern.subject}, {pattern.sql}, {each})" for each in pattern.ends)
    return fill(f"left($m, length($m) - length({end}))", m=found)


def _never_empty(pattern: Pattern) -> Pattern:
    """The two libraries go on differently after a match of no characters."""
    if pattern.may_be_empty:
        raise UnsupportedError("a pattern that can match empty text", "Write + in place of *")
    return pattern


def _without_end(pattern: Pattern) -> Pattern:
    if pattern.ends:
        raise _refused("$")
    return _never_empty(pattern)


def _extract_all(node: Node) -> str:
    pattern = _without_end(pattern_of(node.args[1]))
    found = f"regexp_extract_all({pattern.subject}, {pattern.sql}, {_group(node, pattern)})"
    return f"list_transform({found}, lambda x: coalesce({pattern.plain('x')}, ''))"


def _replace(node: Node) -> str:
    pattern = pattern_of(node.args[1])
    if node.args[3].constant("a position") != 1:
        raise UnsupportedError("a position to start from", "Cut the text with substring first")
    if len(pattern.groups) + len(pattern.ends) > 10:
        raise _refused("a tenth group")

    def one(found: re.Match[str]) -> str:
        if found[1]:
            return found[1].replace("\\", "\\\\")
        if not found[2] or int(found[2]) >= len(pattern.groups) or (found[2] == "0" and pattern.ends):
            raise UnsupportedError(f"{found[0]} in this replacement", "Name a group of the pattern, as in $1")
        return f"\\{pattern.groups[int(found[2])]}"

    replacement = re.sub(r"\\(.)|\$(\d)|[$\\]", one, node.args[2].constant("a replacement"), flags=re.S)
    if (replacement or pattern.edges) and not pattern.is_anchored:
        _never_empty(pattern)
    replacement += "".join(f"\\{each}" for each in pattern.ends)
    return pattern.plain(f"regexp_replace({pattern.subject}, {pattern.sql}, {text(replacement)}, 'g')")


def _separator(node: Node) -> Pattern:
    if (pattern := _without_end(pattern_of(node))).edges:
        raise UnsupportedError(r"\b in a separator", "Make it a plain one with regexp_replace first")
    return pattern


def _finds(node: Node) -> str:
    pattern = pattern_of(node.args[1], only_finds=True)
    return f"regexp_matches({pattern.subject}, {pattern.sql})"


def _split(node: Node) -> str:
    source, limit = node.args[1].constant("a regular expression"), node.args[2].constant("a limit")
    if limit <= 0:
        return (
            f"string_split_regex($0, {_separator(node.args[1]).sql})" if source else "IF($0 = '', [''], split($0, ''))"
        )
    pattern = _separator(node.args[1])
    gaps = f"regexp_extract_all($0, {pattern.sql})"
    rest = f"array_to_string(list_transform($p[{limit}:], lambda x, i: x || coalesce($g[i + {limit - 1}], '')), '')"
    limited = f"CASE WHEN len($p) > {limit} THEN list_append($p[:{limit - 1}], {rest}) ELSE $p END"
    return fill(limited, p=f"string_split_regex($0, {pattern.sql})", g=gaps)


def _as_map(node: Node) -> str:
    between, within = (_separator(each).sql for each in node.args[1:])
    key = f"string_split_regex(x, {within})[1]"
    value = f"CASE WHEN regexp_matches(x, {within}) THEN regexp_replace(x[length({key}) + 1:], {within}, '') END"
    pairs = f"list_transform(string_split_regex($0, {between}), lambda x: {{key: {key}, value: {value}}})"
    return f"map_from_entries({pairs})"


def _like(node: Node) -> str:
    escape = node.java.escapeChar()
    if node.args[1].kind == "Literal" and escape not in node.args[1].java.toString():
        return "$0 LIKE $1"
    return f"$0 LIKE $1 ESCAPE {text(escape)}"


def _like_several(node: Node) -> str:
    patterns = ("NULL" if each is None else text(each.toString()) for each in items(node.java.patterns()))
    terms = (f"$0 {'NOT ' * node.kind.startswith('Not')}LIKE {each} ESCAPE '\\'" for each in patterns)
    return (" AND " if node.kind.endswith("All") else " OR ").join(terms)


FORMS = [
    Form(
        "Like",
        "string string",
        _like,
        r"$string LIKE '0%'; $string NOT LIKE '_b%'; $string LIKE 'a\\_%'; $string LIKE '%!%' ESCAPE '!'; "
        "$int LIKE '-%'; $string LIKE concat('%', $small, '%')",
    ),
    rewritten("ILike", "$string ILIKE 'mu%'"),
    Form(
        "LikeAny LikeAll NotLikeAny NotLikeAll",
        "string",
        _like_several,
        "$string LIKE ANY ('a%', '%1'); $string LIKE ALL ('a%', '%c'); $string NOT LIKE ANY ('a%', '%c'); "
        "$string NOT LIKE ALL ('a%', NULL); $string NOT LIKE ALL ('a%', '%1')",
    ),
    Form(
        "RLike",
        "string string",
        _finds,
        r"$string RLIKE '^[0-9]+$'; $string RLIKE '(?i)^[a-m].*z'; regexp_like($string, '\\s\\S'); "
        r"$string RLIKE '(^|,)c(,|$)'; $string RLIKE '\\bOZ\\b'; regexp($string, '^\\p{L}+[\\p{Punct}\\s]'); "
        r"$string RLIKE '\\b(jr|OZ)\\b'; $string RLIKE '\\b\\d{4}\\b'; $string RLIKE '^.{3}$'; "
        r"$string RLIKE '\\Q1.\\E\\d|[^\\w.-]'",
    ),
    Form(
        "RegExpExtract",
        "string string",
        _extract,
        r"regexp_extract($string, '(\\d+)'); regexp_extract($string, '([a-z])|(\\d)', 2); "
        r"regexp_extract($string, '\\d+$', 0); regexp_extract($string, '^0*(.*?)$', 1)",
    ),
    Form(
        "RegExpExtractAll",
        "string string",
        _extract_all,
        r"regexp_extract_all($string, '(\\d)(\\.)?', 2); regexp_extract_all($string, '[a-z]+', 0)",
    ),
    rewritten("RegExpCount RegExpSubStr", r"regexp_count($string, '\\d'); regexp_substr($string, '[a-z]+')"),
    Form(
        "RegExpReplace",
        "string string string",
        _replace,
        r"regexp_replace($string, '[^0-9]', ''); regexp_replace($string, '(\\d)(\\d)', '$2\\$$1'); "
        r"regexp_replace($string, '\\b(jr|OZ|a)\\b', '<$1>'); "
        r"regexp_replace($string, '^0*', 'x'); regexp_replace($string, '\\s+', ' '); "
        r"regexp_replace($string, '^\\s+|\\s+$', ''); regexp_replace($string, '\\d$', '#')",
    ),
    Form("StringToMap", "string", _as_map, "str_to_map($string); str_to_map($string, ' and ', '[-=]')"),
    Form(
        "StringSplit",
        "string string",
        _split,
        r"split($string, ','); split($string, '[-_\\s]+'); split($string, '\\.'); split($string, ''); "
        "split($string, '[-,]', 2)",
    ),
]
