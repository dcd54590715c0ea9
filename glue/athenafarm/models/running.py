"""Runs the SQL of a model or a check on the warehouse."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from sqlglot import exp

from athenafarm.engine.protocol import Rows
from athenafarm.gold.models import bound
from athenafarm.iceberg.provenance import QueryProvenance
from athenafarm.models.groups import Groups
from athenafarm.models.project import Model, Statement
from athenafarm.models.warehouse import Warehouse
from athenafarm.project.sql.qualified import qualified
from athenafarm.runtime.errors import DataError, JobError, explained, root_cause
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import quoted


def provenance(warehouse: Warehouse, statement: Statement) -> QueryProvenance:
    """While this stays the same, so does the statement's result."""
    inputs = {name: warehouse.revision(name) for name in statement.inputs}
    return {"rules": statement.rules, "inputs": inputs, "period": warehouse.period if statement.has_period else None}


@contextmanager
def _naming_the_file(warehouse: Warehouse, statement: Statement) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, JobError) or explained(error).kind != JobError.kind:
            raise
        cause, engine = root_cause(error).rstrip(".!"), warehouse.run.report["engine"]
        raise DataError(
            say(
                "{file}: The SQL failed on {words}: {cause}. No own table was changed. Correct the SQL, or the value "
                "that it fails on.",
                [statement.query.file, engine, cause],
            )
        ) from error


def groups_of(warehouse: Warehouse, model: Model) -> Groups:
    def bind_period(node: exp.Expr) -> exp.Expr:
        # A bare number in GROUP BY would mean a column's position.
        is_period = isinstance(node, exp.Placeholder) and node.name == "period"
        return exp.cast(exp.convert(0), "bigint") if is_period else node

    tree = bound(model.tree.transform(bind_period), warehouse.run.contract["codes"], 0)
    return Groups(qualified(tree, model.inputs), model.inputs, model.layout.columns)


def run_sql(
    warehouse: Warehouse,
    statement: Statement,
    around: Callable[[str], str],
    restrictions: Mapping[str, str] | None = None,
    names: Sequence[str] = (),
) -> Rows:
    """`around` makes the query that reads the result. A restriction joins its table, as `own`, to leave out rows."""
    engine, period = warehouse.engine, warehouse.period if statement.has_period else 0
    rows = {
        name: f"(SELECT own.* FROM {warehouse.rows(name)} AS own {(restrictions or {}).get(name, '')}) AS kept"
        for name in statement.inputs
    }
    engine.subject, engine.step = statement.name, f"running {statement.query.file}"
    with _naming_the_file(warehouse, statement):
        for name, step in statement.steps.items():
            rows[name] = engine.view(step.select(engine, rows, period))
        return engine.materialize(around(statement.portable.select(engine, rows, period, names)))


def typed(model: Model, sql: str) -> str:
    """The model's rows, as its table holds them."""
    columns = (f"CAST({quoted(name)} AS {kind}) AS {quoted(name)}" for name, kind in model.layout.columns.items())
    return f"SELECT {', '.join(columns)} FROM ({sql}) AS result"
