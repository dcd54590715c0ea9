"""Writes an analyzed expression in DuckDB's SQL, by the forms of the list."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import takewhile
from typing import Any

from athenafarm.project.sql.catalyst import ANY_PERIOD, Node, Type, UnsupportedError, items
from athenafarm.project.sql.forms import Form, is_ordered
from athenafarm.project.sql.functions import FORMS, INSTEAD
from athenafarm.project.sql.templates import PLACEHOLDER, duckdb_type, fill, text
from athenafarm.runtime.jvm import JavaObject

PERIOD = "$period"
CALL = re.compile(r"<<(.*?)>>", re.DOTALL)
UNCHANGED = ("Alias", "KnownNotNull", "KnownNullable")


def literal(value: Any, kind: Type) -> str:
    """`value` is as Spark holds it."""
    if value is None:
        written = "NULL"
    elif kind.family == "string":
        return text(value.toString())
    elif kind.family == "binary":
        written = f"unhex('{bytes(value).hex()}')"
    elif kind.family == "decimal":
        written = f"'{Decimal(value.toString()):f}'"
    elif kind.family == "date":
        written = f"DATE '1970-01-01' + ({value})"
    elif kind.family == "timestamp":
        written = f"make_timestamp({value})"
    elif kind.family == "interval":
        written = f"to_months({value.months()}) + to_days({value.days()}) + to_microseconds({value.microseconds()})"
    elif kind.family == "array":
        written = f"[{', '.join(literal(each, kind.parts[0]) for each in value.array())}]"
    elif kind.parts:
        raise UnsupportedError(f"a constant of type {kind.name}", "Write it in a SELECT")
    else:
        written = PERIOD if value == ANY_PERIOD else f"'{value}'"
    return f"CAST({written} AS {duckdb_type(kind)})"


def form_of(node: Node) -> Form:
    if form := next((each for each in FORMS.get(node.kind, []) if each.accepts(node.args)), None):
        return form
    name = node.java.prettyName()
    if node.kind in FORMS:
        types = " and ".join(dict.fromkeys(each.type.name for each in node.args))
        raise UnsupportedError(f"{name} of {types}", "CAST the values to another type")
    raise UnsupportedError(f"the function {name}", INSTEAD.get(node.kind, ""))


@dataclass(frozen=True)
class Writer:
    # Writes the plan of a subquery, with the columns v0, v1 and so on.
    subquery: Callable[[JavaObject], str]
    # Notes what is refused, and where, so that the work can go on and find the rest.
    refuse: Callable[[UnsupportedError, list[JavaObject]], None]
    # How many subqueries lie around it. A column's name has that, since Spark may use one id inside and outside.
    depth: int = 0
    # What stands for an expression that a SELECT below has computed.
    computed: Callable[[Node], str | None] = lambda _: None
    around: list[JavaObject] = field(default_factory=list)
    # The columns that the outermost SELECT computes, and that no other step can use.
    results: frozenset[str] = frozenset()

    def column(self, named: JavaObject, levels_up: int = 0) -> str:
        return f"c{self.depth - levels_up}_{named.exprId().id()}"

    def write(self, node: Node) -> str:
        try:
            return self.computed(node) or replace(self, around=[node.java, *self.around])._write(node)
        except UnsupportedError as error:
            self.refuse(error, [node.java, *self.around])
            # Its arguments may be refused too.
            for each in node.args if node.kind not in ("WindowExpression", "AggregateExpression") else ():
                self.write(each)
            return "NULL"

    def _write(self, node: Node) -> str:
        java = node.java
        match node.kind:
            case "AttributeReference" | "NamedLambdaVariable":
                return self.column(java)
            case "OuterReference":
                return self.column(java, 1)
            case "Literal":
                return literal(java.value(), node.type)
            case kind if kind in UNCHANGED:
                return self.write(node.args[0])
            case "LambdaFunction":
                return self._lambda(node)
            case "ScalarSubquery" | "Exists" | "InSubquery" if any(
                each.nodeName() == "LambdaFunction" for each in self.around
            ):
                raise UnsupportedError("a subquery inside a lambda", "Select it as a column in a WITH clause first")
            case "ScalarSubquery":
                return f"({self.subquery(java.plan())})"
            case "Exists":
                return f"EXISTS ({self.subquery(java.plan())})"
            case "InSubquery":
                return self._in(node)
        form = form_of(node)
        return self.write(Node(java.replacement())) if form.template is None else self.call(node, form)

    def _lambda(self, node: Node) -> str:
        body, names = self.write(node.args[0]), [self.column(each.java) for each in node.args[1:]]
        if len(names) == 2 and self.around[1].productPrefix() != "ArrayAggregate":
            # Spark counts the elements from 0.
            return f"lambda {names[0]}, place: invoke(lambda {names[1]}: {body}, (place - 1)::INT)"
        return f"lambda {', '.join(names)}: {body}"

    def _in(self, node: Node) -> str:
        *values, query = node.args
        if not all(is_ordered(each.type) for each in values):
            raise UnsupportedError("IN with an array", "Use EXISTS")
        # Spark gives false where the standard has NULL, once it has moved each NOT inward as far as the IN.
        logic = list(takewhile(lambda each: each.nodeName() in ("Not", "And", "Or"), self.around[1:]))
        test = "IS NOT FALSE" if sum(each.nodeName() == "Not" for each in logic) % 2 else "IS TRUE"
        if not self._is_final(*self.around[len(logic) :][:2]):
            raise UnsupportedError(
                "IN with a subquery as a value", "Write CASE WHEN x IN (...) THEN true ELSE false END"
            )
        rows, written = self.subquery(query.java.plan()), [self.write(each) for each in values]
        if len(values) == 1:
            return f"(({written[0]}) IN ({rows})) {test}"
        # Pair by pair, since DuckDB takes two NULLs inside a row for equal.
        same = " AND ".join(f"({each}) = v{at}" for at, each in enumerate(written))
        return f"EXISTS (FROM ({rows}) WHERE {same if test == 'IS TRUE' else f'({same}) {test}'})"

    def _is_final(self, condition: JavaObject, taker: JavaObject = None) -> bool:
        """Whether Spark's optimizer can move no further NOT into the condition."""
        if taker is None:
            return True
        if taker.nodeName() in ("If", "CaseWhen"):
            return any(condition.equals(each) for each in items(taker.children())[:-1:2])
        return bool(taker.nodeName() == "Alias" and self.column(taker) in self.results)

    def call(self, node: Node, form: Form, aggregate: Callable[[str], str] | None = None) -> str:
        """`aggregate` is given each call of an aggregate or window function, and returns what stands for it."""
        template = form.template(node) if callable(form.template) else str(form.template)
        numbers = [f"${at}" for at in range(len(node.args))]
        template = f"CAST({template} AS $T)".replace("$T", duckdb_type(node.type)).replace("$*", ", ".join(numbers))
        used = set(PLACEHOLDER.findall(template))
        args = [self.write(each) if str(at) in used else "NULL" for at, each in enumerate(node.args)]
        if aggregate:

            def inline(found: re.Match[str]) -> str:
                return aggregate(PLACEHOLDER.sub(lambda each: f"({args[int(each[1])]})", found[1]))

            template = CALL.sub(inline, template)
        if node.type.family == "boolean" and template.endswith(" AS BOOLEAN)"):
            # DuckDB finds the keys of a join only in a bare condition.
            template = (
                template.removeprefix("CAST(").removesuffix(" AS BOOLEAN)") if node.kind[:4] != "Cast" else template
            )
        return fill(template, *args)

    def each(self, sequence: JavaObject) -> list[str]:
        return [self.write(Node(each)) for each in items(sequence)]

    def order(self, sequence: JavaObject) -> str:
        terms = []
        for each in items(sequence):
            value = Node(each.child())
            if not is_ordered(value.type):
                self.refuse(UnsupportedError(f"an order by {value.type.name}", "Order by its elements"), [value.java])
            terms.append(f"{self.write(value)} {each.direction().sql()} {each.nullOrdering().sql()}")
        return ", ".join(terms)
