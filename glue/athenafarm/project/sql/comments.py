"""The comments that describe a query and its columns."""

import re

from sqlglot import exp

from athenafarm.project.sql.parsing import Query

BLOCK = r"/\*(?!\+)(?P<block>(?s:.*?))\*/"
# Lines of comment with no blank line between them are one.
FIRST = re.compile(rf"\s*(?:(?P<lines>(?:[ \t]*--.*\n)+)|{BLOCK})")
FILE_NAME = re.compile(r"\A\s*--\s*\S+\.sql\s*\n")
AT_END = re.compile(rf"[ \t]*[,;]?[ \t]*(?:(?P<lines>--.*)|{BLOCK})")
REST_OF_CAST = re.compile(r"(?i)\s+AS\s+\w+\s*(\([\d,\s]*\)\s*)?\)")


def _text(comment: re.Match[str] | None) -> str:
    """As one line, without the marks and rules that frame a comment."""
    if not comment:
        return ""
    marks = r"(?m)^\s*--+|--+\s*$" if comment["lines"] else r"(?m)^\s*\*+|\*+\s*$"
    words = re.sub(marks, "", comment["lines"] or comment["block"]).split()
    return "".join(filter(str.isprintable, " ".join(words)))


def first_comment(query: Query) -> str:
    """The one with which the file starts. A line that only gives the file's name describes nothing."""
    return _text(FIRST.match(FILE_NAME.sub("", query.text)))


def comment_after(query: Query, name: exp.Expr, is_cast: bool = False) -> str:
    """The one that follows a selected column's name on its line. sqlglot would also give one from a line nearby."""
    if "end" not in name.meta:
        return ""
    end = name.meta["end"] + 1
    rest = REST_OF_CAST.match(query.text, end) if is_cast else None
    return _text(AT_END.match(query.text, rest.end() if rest else end))
