"""Reads one of a project's SQL files, and refuses what a pipeline must not run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import sqlglot
from sqlglot import exp
from sqlglot.dialects.spark import Spark
from sqlglot.errors import ParseError, TokenError
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers
from sqlglot.tokenizer_core import Token, TokenType

from athenafarm.project.sql.dialects import foreign_calls, foreign_syntax
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.unsafe import ONLY_THE_WAREHOUSE, unsafe_calls, unsafe_nodes
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.message import joined, say

PARAMETERS = "Write :period, or :CODE_TABLE[code]."
KEEP_CASE = (TokenType.STRING, TokenType.RAW_STRING, TokenType.IDENTIFIER, TokenType.VAR)


def mistake(file: str, text: str, place: int, message: str) -> InputError:
    """`place` counts the characters before the mistake."""
    lines = text[:place].split("\n")
    return InputError(say("{file}:{count}:{count}: {words}", [file, len(lines), len(lines[-1]) + 1, message]))


@dataclass(frozen=True, eq=False)
class Query:
    file: str
    text: str
    tokens: list[Token]
    # Its names are in lower case.
    tree: exp.Query

    def error(self, place: int, message: str) -> InputError:
        return mistake(self.file, self.text, place, message)

    @cached_property
    def wording(self) -> list[str]:
        """The same for two texts that differ only in comments, layout and the case of their keywords."""
        words = ((each.token_type, self.text[each.start : each.end + 1]) for each in self.tokens)
        # The name of a struct's field keeps its case, and may reach a value through to_json.
        return [word if kind in KEEP_CASE else " ".join(word.lower().split()) for kind, word in words]

    @cached_property
    def parameters(self) -> set[str]:
        return {each.name for each in self.tree.find_all(exp.Placeholder)}

    @property
    def parameter_places(self) -> list[tuple[str, int, int]]:
        """Each with where it starts and ends."""
        pairs = ((colon, word) for colon, word in pairwise(self.tokens) if colon.token_type == TokenType.COLON)
        return [(word.text, colon.start, word.end + 1) for colon, word in pairs if word.text in self.parameters]

    def place_of(self, node: exp.Expr | None) -> int:
        """Only names, values and calls record their place, so any other node goes by the nearest of those."""
        while node:
            if places := [each.meta["start"] for each in node.walk() if "start" in each.meta]:
                return int(min(places))
            node = node.parent
        return self.tokens[0].start

    def place_with(self, word: str) -> int:
        """Where the word first comes, or else where the query starts."""
        return next((each for each in self.tokens if each.text.lower() == word.lower()), self.tokens[0]).start

    @cached_property
    def tables(self) -> dict[str, int]:
        """The tables and models that it reads, each with the first place that names it."""
        read = sorted((self.place_of(each), each.name) for each in self.tree.find_all(exp.Table) if not cte_of(each))
        return {name: next(place for place, other in read if other == name) for _, name in read}

    @property
    def column_names(self) -> list[str]:
        """Those that it uses. A table needs a column, so there is always one more."""
        using = (each for join in self.tree.find_all(exp.Join) for each in join.args.get("using") or ())
        return sorted({"_", *(each.name for each in (*self.tree.find_all(exp.Column), *using))})


def cte_of(table: exp.Table) -> exp.CTE | None:
    """The WITH clause that the name stands for. A clause sees only those before it, and those around them."""
    passed: list[exp.Expr] = []
    node: exp.Expr | None = table
    while node:
        visible = list(node.ctes) if isinstance(node, exp.Query) else []
        end = next((index for index, cte in enumerate(visible) if any(cte is each for each in passed)), len(visible))
        if found := next((cte for cte in visible[:end] if cte.alias == table.name), None):
            return found
        passed.append(node)
        node = node.parent
    return None


def parse_query(file: str, text: str, mistakes: Mistakes | None = None) -> Query:
    """`file` names the text in errors. `mistakes` takes those after which the query can still be analyzed."""
    tokens = _tokens(file, text)
    try:
        statements = [each for each in sqlglot.parse(text, read=Spark) if each and not isinstance(each, exp.Semicolon)]
    except ParseError as error:
        first = error.errors[0] if error.errors else {}
        cause = re.split(r" but got <| for <class", first.get("description") or str(error))[0]
        message = f"This is not valid Spark SQL, at or before {first.get('highlight', '')!r}: {cause.rstrip('.')}."
        # The parser says where the token ends.
        at = (each.start for each in tokens if (each.line, each.col) == (first.get("line"), first.get("col")))
        raise mistake(file, text, next(at, tokens[0].start), message) from None
    except RecursionError:
        raise mistake(
            file, text, 0, "The query is nested too deeply. Move a part of it into a model of its own."
        ) from None
    tree = statements[0]
    if not isinstance(tree, exp.Query) or tree.find(exp.DML, exp.DDL, exp.Into):
        raise mistake(file, text, tokens[0].start, "The file must hold one SELECT. The pipeline does the writing.")
    # A hint changes no row.
    for hint in list(tree.find_all(exp.Hint)):
        hint.pop()
    query = Query(file, text, tokens, normalize_identifiers(tree, dialect=Spark))
    syntax = list(foreign_syntax(tokens, tree))
    found, problems = Mistakes() if mistakes is None else mistakes, sorted([*syntax, *_problems(query)])
    errors = [query.error(*each) for each in problems]
    if syntax or any(message.endswith((ONLY_THE_WAREHOUSE, PARAMETERS)) for _, message in problems):
        raise InputError(joined("\n", (error.message for error in errors)))
    found.add(*errors)
    if mistakes is None:
        found.refuse()
    return query


def _tokens(file: str, text: str) -> list[Token]:
    """Those of the one statement, without the semicolons after it."""
    tokenizer = Spark().tokenizer()
    try:
        tokens = tokenizer.tokenize(text)
    except TokenError:
        read = tokenizer.tokens[-1].end + 1 if tokenizer.tokens else 0
        place = len(text) - len(text[read:].lstrip())
        raise mistake(file, text, place, "A quote or a comment that starts here is never closed.") from None
    while tokens and tokens[-1].token_type == TokenType.SEMICOLON:
        tokens.pop()
    if not tokens:
        raise mistake(file, text, 0, "The file is empty, but must hold one SELECT.")
    for token, following in pairwise(tokens):
        if token.token_type == TokenType.SEMICOLON:
            raise mistake(file, text, following.start, "A second statement starts here. The file must hold one SELECT.")
    return tokens


def _problems(query: Query) -> Iterator[tuple[int, str]]:
    yield from unsafe_calls(query.tokens)
    yield from foreign_calls(query.tokens)
    yield from ((query.place_of(node), message) for node, message in unsafe_nodes(query.tree))
    for table in query.tree.find_all(exp.Table):
        if not isinstance(table.this, exp.Identifier) or table.db or not re.fullmatch(r"\w+", table.name):
            named = ".".join(part.name for part in table.parts) or table.this.sql(Spark)
            yield query.place_of(table), f"{named!r} is not a table's plain name. {ONLY_THE_WAREHOUSE}"
    for each in query.tree.find_all(exp.Placeholder):
        is_code_table = each.arg_key == "this" and isinstance(each.parent, exp.Bracket | exp.MapContainsKey)
        if each.name not in ("period", "as_of") and not is_code_table:
            yield query.place_with(each.name), f":{each.name} is unknown. {PARAMETERS}"
