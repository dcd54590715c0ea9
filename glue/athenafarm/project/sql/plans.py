"""Writes an analyzed query in DuckDB's SQL: one SELECT for each step of Spark's plan."""

import re
from collections.abc import Callable
from dataclasses import replace

from athenafarm.project.sql.catalyst import STAND_IN, Node, UnsupportedError, items, optional, type_of
from athenafarm.project.sql.expressions import Writer, form_of, literal
from athenafarm.project.sql.functions import json_texts
from athenafarm.project.sql.templates import duckdb_type, fill, identifier
from athenafarm.runtime.jvm import JavaObject, java_class

JOINS = {"INNER": "INNER", "CROSS": "INNER", "LEFT SEMI": "SEMI", "LEFT ANTI": "ANTI"}
# These change no row. An order counts only below a limit.
UNCHANGED = ("SubqueryAlias", "ResolvedHint", "Repartition", "RepartitionByExpression", "RebalancePartitions", "Sort")


def _listed(values: dict[str, str]) -> str:
    return ", ".join(f"{value} AS {name}" for name, value in values.items()) or "1"


def _stood_in_for(clause: JavaObject) -> str | None:
    """The table for which the analysis made up this WITH clause."""
    inner = clause.child().children().head()
    inner = inner.child() if inner.nodeName() == "Project" else inner
    alias = str(inner.alias()) if inner.nodeName() == "SubqueryAlias" else ""
    return alias.removeprefix(STAND_IN) if alias.startswith(STAND_IN) else None


class Plans:
    def __init__(
        self,
        refuse: Callable[[UnsupportedError, list[JavaObject]], None],
        outer: "Plans | None" = None,
        *,
        keeps_order: bool = False,
    ) -> None:
        """`keeps_order` is for rows that a person reads. Those of a table have no order."""
        self._refuse, self._keeps_order = refuse, keeps_order
        self._depth: int = outer._depth + 1 if outer else 0
        # By the id of the WITH clause that stands for it.
        self._tables: dict[int, str] = outer._tables if outer else {}
        self._writer = Writer(lambda plan: Plans(refuse, self).query(plan), refuse, self._depth)

    def result(self, plan: JavaObject) -> str:
        """Like `query`, for the whole of a file."""
        last = plan
        while last.nodeName() in ("WithCTE", "Sort", "Distinct", "GlobalLimit", "LocalLimit", "Offset"):
            last = last.children().last()
        named = items(last.projectList()) if last.nodeName() == "Project" else []
        results = frozenset(self._writer.column(each) for each in named if each.nodeName() == "Alias")
        self._writer = replace(self._writer, results=results)
        return self.query(plan)

    def query(self, plan: JavaObject) -> str:
        """Its columns are v0, v1 and so on."""
        # Our DuckDB joins tables in the order given, so those after a comma are first put in one that has conditions.
        plan = java_class("org.apache.spark.sql.catalyst.optimizer.ReorderJoin").apply(plan)
        return self._renamed(plan, [f"v{at}" for at in range(plan.output().size())])

    def _names(self, attributes: JavaObject) -> list[str]:
        return [self._writer.column(each) for each in items(attributes)]

    def _renamed(self, plan: JavaObject, names: list[str]) -> str:
        return f"SELECT {_listed(dict(zip(names, self._names(plan.output()), strict=True)))} FROM ({self._step(plan)})"

    def _step(self, plan: JavaObject, limit: str = "") -> str:
        """`limit` is passed down to the step that sorts."""
        kind = plan.productPrefix()
        try:
            if kind in ("GlobalLimit", "Offset") and not (limit and kind == "GlobalLimit"):
                count = self._writer.write(Node(plan.limitExpr() if kind == "GlobalLimit" else plan.offsetExpr()))
                return self._step(plan.child(), f"{limit} {kind.removeprefix('Global').upper()} {count}")
            if kind == "Sort" and (limit or self._keeps_order):
                return f"FROM ({self._step(plan.child())}) ORDER BY {self._writer.order(plan.order())} {limit}"
            if kind in (*UNCHANGED, "LocalLimit"):
                return self._step(plan.child(), limit)
            if kind == "Project":
                return (
                    f"SELECT {self._named(plan.projectList(), self._writer)} FROM ({self._step(plan.child(), limit)})"
                )
            if kind not in STEPS:
                raise UnsupportedError(f"this kind of query ({kind})")
            return f"FROM ({STEPS[kind](self, plan)}) {limit}" if limit else STEPS[kind](self, plan)
        except UnsupportedError as error:
            self._refuse(error, [plan])
            return "SELECT 1"

    def _named(self, expressions: JavaObject, writer: Writer) -> str:
        return _listed({writer.column(each): writer.write(Node(each)) for each in items(expressions)})

    def _table(self, plan: JavaObject, name: str) -> str:
        columns = {
            self._writer.column(each): f"CAST({identifier(each.name())} AS {duckdb_type(type_of(each.dataType()))})"
            for each in items(plan.output())
        }
        return f"SELECT {_listed(columns)} FROM $table_{name}"

    def _with(self, plan: JavaObject) -> str:
        clauses = []
        for each in items(plan.cteDefs()):
            if table := _stood_in_for(each):
                # Each read of a table goes straight to it, and so gets its own filters.
                self._tables[each.id()] = table
            else:
                rows = self._renamed(each.child(), [f"v{at}" for at in range(each.output().size())])
                clauses.append(f"with_{each.id()} AS ({rows})")
        rest = self._step(plan.plan())
        return f"WITH {', '.join(clauses)} FROM ({rest})" if clauses else rest

    def _reference(self, plan: JavaObject) -> str:
        if table := self._tables.get(plan.cteId()):
            return self._table(plan, table)
        columns = {name: f"v{at}" for at, name in enumerate(self._names(plan.output()))}
        return f"SELECT {_listed(columns)} FROM with_{plan.cteId()}"

    def _values(self, plan: JavaObject) -> str:
        kinds = [(each.dataType(), type_of(each.dataType())) for each in items(plan.output())]
        rows = (
            ", ".join(literal(row.get(at, java), kind) for at, (java, kind) in enumerate(kinds))
            for row in items(plan.data())
        )
        return f"FROM (VALUES ({'), ('.join(rows)})) AS given ({', '.join(self._names(plan.output()))})"

    def _filter(self, plan: JavaObject) -> str:
        return f"FROM ({self._step(plan.child())}) WHERE {self._writer.write(Node(plan.condition()))}"

    def _join(self, plan: JavaObject) -> str:
        kind, condition = plan.joinType().sql(), optional(plan.condition())
        if plan.nodeName() == "LateralJoin":
            inner = Plans(self._refuse, self).query(plan.right().plan())
            right = f"LATERAL ({inner}) AS beside ({', '.join(self._names(plan.right().plan().output()))})"
        else:
            right = f"({self._step(plan.right())})"
        on = self._writer.write(Node(condition)) if condition else "true"
        return f"FROM ({self._step(plan.left())}) {JOINS.get(kind, kind)} JOIN {right} ON {on}"

    def _set_operation(self, plan: JavaObject) -> str:
        kind, names = plan.productPrefix(), self._names(plan.output())
        places = [f"v{at}" for at in range(len(names))]
        operator = f" {kind} {'ALL' if kind == 'Union' or plan.isAll() else ''} "
        parts = operator.join(f"({self._renamed(each, places)})" for each in items(plan.children()))
        return f"SELECT {_listed(dict(zip(names, places, strict=True)))} FROM ({parts})"

    def _expand(self, plan: JavaObject) -> str:
        """Each row once for each grouping set, or for each column of an UNPIVOT."""
        ways = [self._writer.each(each) for each in items(plan.projections())]
        columns = {
            name: values[0]
            if len(set(values)) == 1
            else f"CASE way {' '.join(f'WHEN {at} THEN {each}' for at, each in enumerate(values))} END"
            for name, *values in zip(self._names(plan.output()), *ways, strict=True)
        }
        return f"SELECT {_listed(columns)} FROM ({self._step(plan.child())}), range({len(ways)}) AS ways (way)"

    def _generate(self, plan: JavaObject) -> str:
        node, names = Node(plan.generator()), self._names(plan.generatorOutput())
        value = self._writer.write(node.args[0])
        if node.kind == "JsonTuple":
            rows = f"[{json_texts.document('$0')}]"
            columns = [json_texts.last_member("item", each.constant("a name")) for each in node.args[1:]]
        elif node.kind == "Stack":
            count, values = (
                node.args[0].constant("a number of rows"),
                [self._writer.write(each) for each in node.args[1:]],
            )
            values += ["NULL"] * (count * len(names) - len(values))
            rows, value = "range($0)", str(count)
            columns = [f"[{', '.join(values[at :: len(names)])}][place]" for at in range(len(names))]
        elif node.kind in ("Explode", "PosExplode") and node.args[0].type.family == "map":
            rows, columns = "map_entries($0)", ["item.key", "item.value"]
        elif node.kind in ("Explode", "PosExplode", "Inline"):
            rows, columns = "$0", [f"item.f{at}" for at in range(len(names))] if node.kind == "Inline" else ["item"]
        else:
            return self._writer.write(node)
        if node.kind == "PosExplode":
            columns.insert(0, "(place - 1)::INT")
        places = (
            "IF(len(items) > 0, generate_series(1, len(items)), [NULL])"
            if plan.outer()
            else "generate_series(1, len(items))"
        )
        listed = f"SELECT *, {fill(rows, value)} AS items FROM ({self._step(plan.child())})"
        spread = f"SELECT * EXCLUDE (items), unnest(items) AS item, unnest({places}) AS place FROM ({listed})"
        return f"SELECT * EXCLUDE (item, place), {_listed(dict(zip(names, columns, strict=True)))} FROM ({spread})"

    def _aggregate(self, plan: JavaObject) -> str:
        """The SELECT below calls DuckDB's aggregates, and the one above computes with their results."""
        below: dict[str, str] = {}
        formulas: list[tuple[Node, str]] = []
        for node in map(Node, items(plan.groupingExpressions())):
            is_column = node.kind == "AttributeReference"
            name = self._writer.column(node.java) if is_column else f"key_{len(below)}"
            below[name] = self._writer.write(node)
            formulas += [] if is_column else [(node.args[0] if node.kind == "Alias" else node, name)]
        keys = ", ".join(str(at + 1) for at in range(len(below)))

        def computed(node: Node) -> str | None:
            if node.kind == "AggregateExpression":
                return self._aggregate_call(node.java, below, "")
            same = (name for each, name in formulas if each.kind == node.kind and each.java.semanticEquals(node.java))
            return next(same, None)

        above = self._named(plan.aggregateExpressions(), replace(self._writer, computed=computed))
        grouped = f"SELECT {_listed(below or {'n': 'count(*)'})} FROM ({self._step(plan.child())})"
        return f"SELECT {above} FROM ({grouped}{f' GROUP BY {keys}' if keys else ''})"

    def _aggregate_call(self, call: JavaObject, below: dict[str, str], over: str) -> str:
        is_aggregate = call.nodeName() == "AggregateExpression"
        node = Node(call.aggregateFunction() if is_aggregate else call)
        condition = optional(call.filter()) if is_aggregate else None
        only = f" FILTER (WHERE {self._writer.write(Node(condition))})" if condition else ""

        def add(sql: str) -> str:
            sql = (sql.replace("(", "(DISTINCT ", 1) if is_aggregate and call.isDistinct() else sql) + only + over
            name = next((name for name, each in below.items() if each == sql), f"call_{len(below)}")
            below[name] = sql
            return name

        if node.kind == "PivotFirst":
            column, value = (self._writer.write(each) for each in node.args)
            wanted = (literal(each, node.args[0].type) for each in items(node.java.pivotColumnValues()))
            cells = (add(f"any_value(IF({column} IS NOT DISTINCT FROM {each}, {value}, NULL))") for each in wanted)
            return f"[{', '.join(cells)}]"
        if node.kind in ("First", "Last") and not over:
            # Only a PIVOT comes here, and it has one row with a value for each group.
            return add(f"any_value({self._writer.write(node.args[0])})")
        if form_of(node).template is None:
            node = Node(node.java.replacement())
        return self._writer.call(node, form_of(node), add)

    def _window(self, plan: JavaObject) -> str:
        below: dict[str, str] = {}

        def computed(node: Node) -> str | None:
            if node.kind != "WindowExpression":
                return None
            return self._aggregate_call(node.java.windowFunction(), below, self._over(node.java.windowSpec()))

        above = self._named(plan.windowExpressions(), replace(self._writer, computed=computed))
        kept = "".join(f"{name}, " for name in dict.fromkeys(self._names(plan.child().output())))
        return f"SELECT {kept}{above} FROM (SELECT *, {_listed(below)} FROM ({self._step(plan.child())}))"

    def _over(self, window: JavaObject) -> str:
        parts, order = ", ".join(self._writer.each(window.partitionSpec())), self._writer.order(window.orderSpec())
        frame = window.frameSpecification()
        unit = frame.frameType().sql()
        bounds = [Node(frame.lower()), Node(frame.upper())]
        if unit == "RANGE" and any(each.java.foldable() for each in bounds):
            # DuckDB fails where the key plus the offset overflows, so the key is widened.
            key = Node(window.orderSpec().head().child())
            if key.type.family.endswith("int"):
                order = order.replace(" ", "::HUGEINT ", 1) if key.kind == "AttributeReference" else order
        between = " AND ".join(self._bound(each) for each in bounds)
        clauses = f"{'PARTITION BY ' * bool(parts)}{parts} {'ORDER BY ' * bool(order)}{order}"
        return f" OVER ({clauses} {unit} BETWEEN {between})"

    def _bound(self, bound: Node) -> str:
        if not bound.java.foldable():
            return str(bound.java.sql())
        size = bound.constant("the bound of a window")
        if bound.type.family not in (
            "int",
            "bigint",
            "smallint",
            "tinyint",
            "double",
            "decimal",
            "daytime",
            "yearmonth",
        ):
            raise UnsupportedError(f"a window's bound of type {bound.type.name}", "Give it in days, or in months")
        number = re.sub("^-", "", written := size.toString() if bound.type.family == "decimal" else str(size))
        unit = {"daytime": "to_microseconds({})", "yearmonth": "to_months({})"}
        offset = unit.get(bound.type.family, f"CAST('{{}}' AS {duckdb_type(bound.type)})").format(number)
        return f"{offset} {'PRECEDING' if written[0] == '-' else 'FOLLOWING'}"


STEPS: dict[str, Callable[[Plans, JavaObject], str]] = {
    "OneRowRelation": lambda *_: "SELECT 1",
    "LocalRelation": Plans._values,
    "WithCTE": Plans._with,
    "CTERelationRef": Plans._reference,
    "Filter": Plans._filter,
    "Distinct": lambda plans, plan: (
        f"SELECT DISTINCT {', '.join(dict.fromkeys(plans._names(plan.output())))} FROM ({plans._step(plan.child())})"
    ),
    "Aggregate": Plans._aggregate,
    "Window": Plans._window,
    "Expand": Plans._expand,
    "Generate": Plans._generate,
    **dict.fromkeys(("Join", "LateralJoin"), Plans._join),
    **dict.fromkeys(("Union", "Except", "Intersect"), Plans._set_operation),
}
