"""What people bring along from other kinds of SQL, and how Spark SQL writes it."""

from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches
from itertools import pairwise

from sqlglot import exp
from sqlglot.tokenizer_core import Token, TokenType

FUNCTIONS = {
    "string_agg listagg group_concat": "concat_ws(',', sort_array(collect_list(x)))",
    "strftime format_date": "date_format(x, 'yyyy-MM-dd')",
    "strptime parse_date str_to_date": "to_date(x, 'yyyy-MM-dd'), or to_timestamp",
    "strpos charindex": "instr(text, part)",
    "iif iff": "if(condition, a, b)",
    "unnest": "explode(x)",
    "string_split string_to_array": "split(x, ',')",
    "array_to_string": "array_join(x, ',')",
    "regexp_matches": "x RLIKE 'pattern'",
    "json_extract json_extract_string json_value": "get_json_object(x, '$.name')",
    "arg_max arg_min": "max_by or min_by",
}
INSTEAD = {name: instead for names, instead in FUNCTIONS.items() for name in names.split()}
AFTER_A_LIST = (
    *(TokenType.COMMA, TokenType.R_PAREN, TokenType.SEMICOLON),
    *(TokenType.FROM, TokenType.GROUP_BY, TokenType.ORDER_BY),
)


def no_function(name: str, known: Collection[str] = ()) -> str:
    close = get_close_matches(name, known, n=1)
    guess = f"Did you mean {close[0]}?" if close else "See docs/functions.md for a list."
    return f"Spark SQL has no function {name}. {f'Write {INSTEAD[name]}.' if name in INSTEAD else guess}"


def foreign_calls(tokens: Sequence[Token]) -> Iterator[tuple[int, str]]:
    """Spark would report only a syntax error for one with ORDER BY or WITHIN GROUP."""
    for token, following in pairwise(tokens):
        if token.text.lower() in INSTEAD and following.token_type == TokenType.L_PAREN:
            yield token.start, no_function(token.text.lower())


def foreign_syntax(tokens: Sequence[Token], tree: exp.Expr) -> Iterator[tuple[int, str]]:
    """Our parser takes these, but Spark's does not."""
    rank = "Select the window function in a WITH clause, and filter by its column with WHERE."
    leaves_out = any(each.args.get("except_") for each in tree.find_all(exp.Star))
    for token, following in pairwise([*tokens, Token(TokenType.SEMICOLON, ";")]):
        kinds = token.token_type, following.token_type
        # The tokenizer reads the suffix of 1L as a cast, whose tokens all start where the number does.
        if kinds[0] == TokenType.DCOLON and following.start > token.start:
            yield token.start, f"Spark SQL has no :: operator. Write CAST(x AS {following.text})."
        elif kinds[0] == TokenType.QUALIFY and tree.find(exp.Qualify):
            yield token.start, f"Spark SQL has no QUALIFY. {rank}"
        elif kinds == (TokenType.DISTINCT, TokenType.ON):
            yield token.start, f"Spark SQL has no DISTINCT ON. Number the rows with row_number. {rank}"
        elif kinds[0] == TokenType.COMMA and kinds[1] in AFTER_A_LIST:
            yield token.start, "This is not valid Spark SQL: nothing follows this comma. Remove it."
        elif kinds[0] in (TokenType.SELECT, TokenType.L_PAREN) and kinds[1] == TokenType.COMMA:
            yield following.start, "This is not valid Spark SQL: nothing comes before this comma. Remove it."
        elif kinds[0] == TokenType.SELECT and kinds[1] == TokenType.FROM:
            yield following.start, "This is not valid Spark SQL: no column is selected. Name one, or write *."
        elif kinds[0] == TokenType.STAR and leaves_out and following.text.upper() in ("EXCEPT", "EXCLUDE"):
            yield token.start, "Spark SQL cannot leave columns out of *. Name those that you want."
