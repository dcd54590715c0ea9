"""Takes apart a model that ends in ORDER BY and LIMIT, so that the rows before the LIMIT can be followed."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise

from sqlglot import exp
from sqlglot.tokenizer_core import Token, TokenType

from athenafarm.project.columns import stored_type
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.parsing import Query, parse_query
from athenafarm.project.sql.portable import translate
from athenafarm.project.statement import Model, Statement
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.sqltext import quoted

DEPTHS = {TokenType.L_PAREN: 1, TokenType.L_BRACKET: 1, TokenType.R_PAREN: -1, TokenType.R_BRACKET: -1}


@dataclass(frozen=True)
class Ranking:
    # The SELECT without its end. It also returns the values that only its ORDER BY had.
    unlimited: Statement
    # Those of `unlimited`, each with the type that it is stored as.
    columns: Mapping[str, str]
    order: str
    offset: int
    limit: int


def ranking_of(run: Run, model: Model) -> Ranking | None:
    query, names = model.select.query, list(model.select.portable.columns())
    tree, limit, offset = query.tree, _number(query.tree.args.get("limit")), _number(query.tree.args.get("offset"))
    if not limit or offset is None or model.candidates or not tree.args.get("order"):
        return None
    depths = accumulate(DEPTHS.get(each.token_type, 0) for each in query.tokens)
    outer = [each for each, depth in zip(query.tokens, depths, strict=True) if not depth]
    if not (ends := [each for each in outer if each.token_type == TokenType.ORDER_BY]):
        return None
    terms, hidden, texts = [], "", _sorted_by(query, outer[outer.index(ends[-1]) :])
    if len(texts) != len(tree.args["order"].expressions):
        return None
    for number, (term, text) in enumerate(zip(tree.args["order"].expressions, texts, strict=True)):
        if not (name := _selected_as(term.this, tree, names)):
            # Moved into the SELECT, the value would no longer see the aliases, and would count for DISTINCT.
            renamed = {each.alias for each in tree.selects}
            uses_alias = any(not each.table and each.name in renamed for each in term.find_all(exp.Column))
            if uses_alias or not isinstance(tree, exp.Select) or tree.args.get("distinct"):
                return None
            name = f"_order_{number}"
            hidden += f", {text} AS {name} "
        direction = "DESC" if term.args.get("desc") else "ASC"
        terms.append(f"{quoted(name)} {direction} NULLS {'FIRST' if term.args.get('nulls_first') else 'LAST'}")
    froms = (
        each
        for last, each in pairwise(outer)
        if each.token_type == TokenType.FROM and last.token_type != TokenType.DISTINCT
    )
    split, found = next(froms, ends[-1]).start, Mistakes()
    text = query.text[:split] + hidden + query.text[split : ends[-1].start]
    try:
        portable = translate(run, parse_query(query.file, text, found), model.select.portable.inputs, found)
    except InputError:
        return None
    # As a double, a float would give another text.
    if found or not portable or not all(stored_type(kind) and kind != "float" for _, kind in portable.output):
        return None
    columns = {name: str(stored_type(kind)) for name, kind in portable.columns().items()}
    # Ties are broken in one way, so that a night and a whole run agree.
    order = ", ".join([*terms, *(f"{quoted(name)} NULLS LAST" for name in names)])
    return Ranking(Statement(model.name, portable, model.select.views), columns, order, offset, limit)


def _number(clause: exp.Expr | None) -> int | None:
    return (
        0
        if not clause
        else int(clause.expression.name)
        if isinstance(clause.expression, exp.Literal) and clause.expression.is_int
        else None
    )


def _selected_as(value: exp.Expr, tree: exp.Query, names: list[str]) -> str | None:
    value = value.unnest()
    if isinstance(value, exp.Literal) and value.is_int:
        return names[int(value.name) - 1]
    if isinstance(value, exp.Column) and not value.table and value.name in names:
        return value.name
    same = (each.alias_or_name for each in tree.selects if each.unalias() == value and isinstance(value, exp.Column))
    return next(same, None)


def _sorted_by(query: Query, outer: list[Token]) -> list[str]:
    """The text of each value in the ORDER BY that these tokens start with. A tree might reword it."""
    marks = [each for each in outer if each.token_type in (TokenType.ORDER_BY, TokenType.COMMA, TokenType.LIMIT)]
    words = [each for each in outer if query.text[each.start : each.end + 1].upper() in ("ASC", "DESC", "NULLS")]
    return [
        query.text[start.end + 1 : min(each.start for each in [end, *words] if each.start > start.start)]
        for start, end in pairwise(marks)
    ]
