"""A form says how DuckDB computes one of Spark's expressions, for arguments of certain types."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from athenafarm.project.sql.catalyst import Node, Type

WHOLE = ("tinyint", "smallint", "int", "bigint")
NUMBER = (*WHOLE, "float", "double", "decimal")
PLAIN = (*NUMBER, "boolean", "string", "binary", "date", "timestamp")
GROUPS = {"whole": WHOLE, "fraction": ("float", "double"), "number": NUMBER, "plain": PLAIN}


def is_ordered(kind: Type) -> bool:
    """Whether the engines sort it alike. They put the NULLs of an array at opposite ends."""
    return kind.family not in ("array", "map", "interval") and all(map(is_ordered, kind.parts))


def fits(kind: Type, word: str) -> bool:
    if word.startswith("["):
        return kind.family == "array" and fits(kind.parts[0], word[1:-1])
    if word in ("any", "ordered"):
        return word == "any" or is_ordered(kind)
    return any(kind.family in GROUPS.get(each, [each]) for each in word.split("|"))


@dataclass(frozen=True)
class Form:
    # The names of Spark's classes for it.
    kinds: str
    # A word for each of the first arguments, once Spark has converted them: a type, a key of GROUPS, `ordered` or
    # `any`. `a|b` is either, and `[a]` an array. Spark allows only one type for an argument that is left out.
    takes: str
    # In it $0 is the first argument, $* all of them, and $T the result's type. The result is cast to that type.
    # None if Spark itself rewrites the expression into others.
    template: str | Callable[[Node], str] | None
    # Spark SQL, divided by semicolons. The manual lists them, and the tests try each on both engines, with a column
    # of awkward values for each $word.
    examples: str

    def accepts(self, args: Sequence[Node]) -> bool:
        words = self.takes.split()
        return len(words) <= len(args) and all(fits(arg.type, word) for arg, word in zip(args, words, strict=False))

    @property
    def spellings(self) -> list[str]:
        return [each.strip() for each in self.examples.split(";")]


def rewritten(kinds: str, examples: str) -> Form:
    return Form(kinds, "", None, examples)


def joined(separator: str) -> Callable[[Node], str]:
    return lambda node: separator.join(f"${index}" for index in range(len(node.args)))
