"""Reads the models' SQL, and notes for each use of a table what its rows must meet to have any effect on the result.

It is always safe to note less. So SQL that is not understood yields uses of which nothing is known.
"""

from collections.abc import Iterator, Mapping

from sqlglot import exp
from sqlglot.dialects.spark import Spark

from athenafarm.build.incremental.origins import Columns, Condition, Origin, Scope, Use, terms, unfilterable
from athenafarm.build.incremental.plain import plain_type
from athenafarm.build.incremental.trees import as_sql

# The parts of each kind of node that are understood.
CLAUSES = ("expressions", "from_", "joins", "laterals", "where", "group", "having", "qualify", "windows", "distinct")
UNDERSTOOD: dict[type[exp.Expr], set[str]] = {
    exp.Select: {*CLAUSES, "with_", "order", "limit", "offset", "hint"},
    exp.Join: {"this", "on", "using", "side", "kind"},
    exp.Table: {"this", "alias"},
    exp.Subquery: {"this", "alias"},
    exp.CTE: {"this", "alias"},
    exp.TableAlias: {"this"},
    exp.Distinct: set(),
    exp.Star: set(),
}


# Each name that a WITH has defined, with the names that its own query can see.
Named = Mapping[str, tuple[exp.Expr, "Named"]]


class Reader:
    """`tables` has each source's columns with their types. Every row of the model `kept` counts, however it is used."""

    def __init__(self, models: Mapping[str, exp.Expr], tables: Mapping[str, Mapping[str, str]], kept: str) -> None:
        self._models, self._tables, self._kept = models, tables, kept
        self.uses: list[Use] = []
        self.kept_columns: Columns = {}
        # For each step that may combine rows: the uses below it, and the values in which such rows must agree.
        self.groupings: list[tuple[list[Use], list[Origin | None]]] = []

    def read(self, query: exp.Expr, named: Named) -> Columns:
        if not _is_understood(query):
            return self._read_blindly(query, named)
        if isinstance(query, exp.Subquery):
            return self.read(query.this, named)
        if isinstance(query, exp.Select):
            for each in query.ctes:
                named = {**named, each.alias: (each.this, named)}
            return self._select(query, named)
        if query.name in named:
            return self.read(*named[query.name])
        if query.name in self._models:
            columns = self.read(self._models[query.name], {})
            if query.name == self._kept:
                columns = self.kept_columns = {name: unfilterable(origin) for name, origin in columns.items()}
            return columns
        self.uses.append(use := Use(query.name))
        return {name: Origin(use, column_named(name), name) for name in self._tables[use.table]}

    def is_plain(self, origin: Origin) -> bool:
        return bool(plain_type(origin.formula, self._tables[origin.use.table]))

    def _read_blindly(self, node: exp.Expr, named: Named) -> Columns:
        for name in (each.name for each in node.find_all(exp.Table)):
            if name in named:
                self._read_blindly(*named[name])
            elif name in self._models:
                self._read_blindly(self._models[name], {})
            elif name in self._tables:
                self.uses.append(Use(name))
        return {}

    def _combines(self, first: int, agreeing: list[Origin | None]) -> None:
        self.groupings.append((self.uses[first:], agreeing))

    def _select(self, select: exp.Select, named: Named) -> Columns:
        first, scope, main = len(self.uses), Scope(), select.args["from_"].this
        scope.sources[main.alias_or_name] = self.read(main, named)
        joins = select.args.get("joins") or []
        for join in joins:
            self._join(join, scope, named, first)
        for own, other in scope.equal_pairs(select.args.get("where")):
            self._note_equality(own, other)
        for term in terms(select.args.get("where")):
            if (origin := scope.origin(term)) and origin.can_filter and self.is_plain(origin):
                names = tuple(each.name for each in origin.formula.find_all(exp.Column))
                origin.use.conditions.append(Condition(as_sql(origin.formula), names))
        done = {id(each) for each in (main, select.args.get("with_"), *(join.this for join in joins))}
        for inner in select.walk(prune=lambda each: id(each) in done or (each is not select and _reads(each))):
            if inner is not select and id(inner) not in done and _reads(inner):
                self._read_blindly(inner, named)

        columns: Columns = {}
        for name, origin in _selected(select, scope):
            columns[name] = None if name in columns else origin
        for grouping in _groupings(select):
            agreeing = [scope.origin(each) for each in grouping]
            self._combines(first, agreeing)
            columns = {name: each if each in agreeing else unfilterable(each) for name, each in columns.items()}
        return columns

    def _join(self, join: exp.Join, scope: Scope, named: Named, first: int) -> None:
        own_first, alias = len(self.uses), join.this.alias_or_name
        columns = self.read(join.this, named)
        is_inner = not join.side and join.kind in ("", "INNER", "CROSS")
        is_left = join.side == "LEFT" or (not join.side and join.kind in ("SEMI", "ANTI"))
        pairs: list[tuple[Origin | None, Origin | None]] = []
        for name in (each.name for each in join.args.get("using") or []):
            pairs += [(scope.column(name), columns.get(name)), (columns.get(name), scope.column(name))]
            left = next((each for each, held in scope.sources.items() if name in held), "?")
            scope.merged[name] = scope.merged.get(name, left) if is_inner or is_left else "?"
        scope.sources[alias] = {} if alias in scope.sources else columns
        for own, other in [*pairs, *scope.equal_pairs(join.args.get("on"))]:
            # A left join may keep a row of its left side that has no partner, so it narrows only its right side.
            if is_inner or (is_left and own and own.use in self.uses[own_first:]):
                self._note_equality(own, other)
        if not is_inner:
            self._combines(own_first if is_left else first, [])
            scope.fill_with_nulls([alias] if is_left else list(scope.sources))
        if join.kind in ("SEMI", "ANTI"):
            scope.sources[alias] = {}

    def _note_equality(self, own: Origin | None, other: Origin | None) -> None:
        if not (own and other and own.can_filter and own.column and other.column):
            return
        # Between two types, equality is not transitive: '07' = 7 and 7 = '7'.
        if self._tables[own.use.table][own.column] == self._tables[other.use.table][other.column]:
            own.use.equalities.append((own.column, other.use, other.column))


def column_named(name: str) -> exp.Column:
    return exp.column(name, quoted=name.upper() in Spark.Tokenizer.KEYWORDS)


def _reads(node: exp.Expr) -> bool:
    return isinstance(node, exp.Query | exp.Table)


def _is_understood(query: exp.Expr) -> bool:
    parts: list[exp.Expr | None] = [query, query.args.get("alias")]
    if isinstance(query, exp.Select) and query.args.get("from_"):
        stars = (each.this if isinstance(each, exp.Column) else each for each in query.expressions if _is_star(each))
        parts += [*(query.args.get("joins") or []), query.args.get("distinct"), *stars]
        parts += [part for each in query.ctes for part in (each, each.args["alias"])]
    elif not isinstance(query, exp.Subquery | exp.Table):
        return False
    return all({key for key, value in each.args.items() if value} <= UNDERSTOOD[type(each)] for each in parts if each)


def _is_star(value: exp.Expr) -> bool:
    return isinstance(value, exp.Star | exp.Column) and value.is_star


def _selected(select: exp.Select, scope: Scope) -> Iterator[tuple[str, Origin | None]]:
    for each in select.expressions:
        if not _is_star(each):
            yield each.alias_or_name, scope.origin(each.unalias())
            continue
        table = each.text("table")
        names = (name for alias, columns in scope.sources.items() if table in ("", alias) for name in columns)
        yield from ((name, scope.column(name, table)) for name in dict.fromkeys(names))


def _groupings(select: exp.Select) -> Iterator[list[exp.Expr]]:
    """The grouping columns of each window, GROUP BY, aggregate or LIMIT. They are empty if all rows form one group."""
    for window in (each for each in select.find_all(exp.Window) if each.parent_select is select):
        yield window.args.get("partition_by") or []
    if group := select.args.get("group"):
        yield [] if group.find(exp.Rollup, exp.Cube, exp.GroupingSets) else group.expressions
    elif any(
        each.parent_select is select and not each.find_ancestor(exp.Window) for each in select.find_all(exp.AggFunc)
    ):
        yield []
    if select.args.get("limit") or select.args.get("offset"):
        yield []
