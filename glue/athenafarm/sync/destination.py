"""The PostgreSQL table of a model: what its `syncTo` declares, and what follows from the table's own definition."""

from collections.abc import Mapping
from copy import copy

from athenafarm.formats.values import spark_type
from athenafarm.iceberg.layout import Layout
from athenafarm.postgres.catalog import Column, read_catalog
from athenafarm.postgres.connection import Transaction, identifier
from athenafarm.postgres.source import Source
from athenafarm.project.declaration import Declaration, declared
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import quoted
from athenafarm.sync.conditions import Condition

INTEGERS, TEXTS = ("smallint", "integer", "bigint"), ("text", "character varying", "bpchar")
INEXACT = ("real", "double precision", "money")
# A condition must see as such a value that the mirror holds as text.
READ_AS = dict.fromkeys(["numeric", "real", "double precision"], "double") | {"date": "date", "boolean": "boolean"}
READ_AS |= {f"timestamp {word} time zone": "timestamp" for word in ("with", "without")}


def synced_models(run: Run) -> dict[str, Declaration]:
    return {name: each for name, each in declared(run).items() if each.sync_to}


def _settings(model: Declaration) -> Json:
    return model.sync_to if isinstance(model.sync_to, dict) else {"table": model.sync_to}


def place_of(run: Run, model: Declaration) -> tuple[str, str]:
    schema, _, table = _settings(model)["table"].rpartition(".")
    return schema or run.contract["postgres"]["schema"], table


def synced_layout(model: Declaration, layout: Layout) -> Layout:
    """Of the columns that gold's table has, those that are sent."""
    return (layout.only([*model.kinds, layout.partition or ""]) if model.kinds else layout).without(model.unsourced)


class Destination:
    """It can be made for a table that lacks columns. sync/definition.py says what such a table needs."""

    def __init__(self, run: Run, pg: Transaction, model: Declaration, layout: Layout) -> None:
        given, (schema, table) = _settings(model), place_of(run, model)
        self.run, self.model, self.name, self.label = run, model, model.name, given["table"]
        self.layout, self.catalog = synced_layout(model, layout), read_catalog(pg, schema, table)
        # The value of the period that is being synced, if the model has periods.
        self.period: int | None = None
        self.stamp: Mapping[str, str] = dict(sorted(given.get("stamp", {}).items()))
        self.scope = self._condition("scope", given.get("scope"))
        self.deactivation: Mapping[str, str] = given.get("deactivate", {}).get("set", {})
        self.unless = self._condition("deactivate.unless", given.get("deactivate", {}).get("unless", self._is_set()))
        self.on_removed: str = run.settings["rds"]["onRemoved"] if self.deactivation else "delete"
        self.declared_id: str | None = given.get("id")
        if self.declared_id in self.layout.columns:
            raise InputError(
                say(
                    "models.{table}.syncTo.id is {column}, which the model returns. `id` names a column that "
                    "PostgreSQL fills, so leave it out.",
                    [self.name, self.declared_id],
                )
            )
        found, numbered = self.catalog.columns, self._numbered()
        is_key = (name for name in numbered if found[name].is_required and self.catalog.is_unique([name]))
        self.id = self.declared_id or next(is_key, None)

        key, partition, in_scope = (
            list(self.layout.key),
            self.layout.partition,
            self.scope.columns if self.scope else [],
        )
        # Unless the scope goes by the key, another program's row may have the key of one of ours.
        # PostgreSQL then applies the scope as the mirror is read, which also suits one that only it can judge.
        self.shares_keys = bool(self.scope and not (self.scope.is_plain and set(in_scope) <= set(key)))
        may_recur = bool(partition and partition not in key and not given.get("keyIsUnique"))
        # Whether the table's own unique key lets a new period's row exist only in the place of an earlier one's.
        self.holds_one_period = may_recur and any(set(each) <= {*key, *in_scope} for each in self.catalog.unique_keys)
        # No UPDATE can change such an identity, so a row that needs another is replaced.
        fixed = [name for name in self.layout.columns if name in found and found[name].generated == "a"]
        # The columns by which a row of gold finds its row in PostgreSQL.
        self.match = list(
            dict.fromkeys([*key, *([str(partition)] * (may_recur and not self.holds_one_period)), *fixed])
        )

        # Each column that the table must have, with a type that would suit it.
        self.needed = {self.id: "bigint"} if self.id else {}
        self.needed |= {name: spark_type(kind) for name, kind in model.kinds.items()} | dict(self.layout.columns)
        self.needed |= {name: "timestamp" if role == "time" else "string" for role, name in self.stamp.items()}
        for name in (*in_scope, *self.deactivation, *(self.unless.columns if self.unless else ()), *numbered):
            self.needed.setdefault(name, "string")
        kinds = {name: self._kind(found[name]) for name in self.needed if name in found}
        # Each column that is sent, with the type in which the two sides are compared.
        self.columns = {name: spark_type(kinds[name]) for name in self.layout.columns if name in kinds}
        # Those of them that an UPDATE leaves alone.
        self.left_alone = {name for name in self.columns if found[name].is_computed or found[name].generated == "a"}
        by = [self.id] if self.id else list(dict.fromkeys([*self.match, *in_scope]))
        where = self.scope.sql if self.scope and self.shares_keys else "true"
        self.source = Source(self.name, schema, table, by, kinds, partition, where=where, catalog=self.catalog)
        self.sql = self.source.sql

    def _condition(self, setting: str, text: str | None) -> Condition | None:
        return Condition(self.run, f"models.{self.name}.syncTo.{setting}", text) if text else None

    def _is_set(self) -> str:
        """The default of `unless`. A value such as now() differs each time, so only its presence can be tested."""
        terms = []
        for name, value in self.deactivation.items():
            varies = "(" in value or value.lower().startswith(("current_", "local"))
            terms.append(f"{identifier(name)} {'IS NOT NULL' if varies else f'IS NOT DISTINCT FROM {value}'}")
        return " AND ".join(terms)

    def _numbered(self) -> list[str]:
        """The further columns that identify a row, and that PostgreSQL fills. An exact rollback restores them."""
        return [
            name
            for name, each in self.catalog.columns.items()
            if name not in self.layout.columns and not each.is_computed and not self.declared_id
            if each.generated or "nextval(" in (each.default or "") or (each.default and self.catalog.is_unique([name]))
        ]

    def _kind(self, column: Column) -> str:
        """How the mirror reads a column. One that is `printed` is compared as the text that PostgreSQL makes of it."""
        name, declared_kind = column.name, self.model.kinds.get(column.name)
        ours = self.layout.columns.get(name) or (declared_kind and spark_type(declared_kind))
        if name == self.layout.partition or (name == self.id and column.base in (*INTEGERS, "numeric")):
            return "integer"
        if declared_kind in ("integer", "date") and column.base not in INEXACT:
            return declared_kind
        if column.base in INTEGERS and ours in ("bigint", None):
            return "integer"
        if column.base == ours == "date":
            return "date"
        if (column.base in TEXTS and ours in ("string", None)) or (name in self.stamp.values() and not ours):
            return "verbatim"
        if column.sized_base == "numeric":
            return f"printed:{ours[:-1].partition(',')[2] if ours and ours.startswith('decimal') else 0}"
        return "printed"

    def in_period(self, period: int | None) -> "Destination":
        narrowed = copy(self)
        narrowed.period = period
        return narrowed

    def restoring(self, columns: Mapping[str, str]) -> "Destination":
        """For writing these columns of the mirror back as they were, with no stamp and no deactivation."""
        exact = self.in_period(None)
        exact.columns, exact.match, exact.id = dict(columns), list(self.source.key), None
        exact.left_alone = {name for name in columns if self.catalog.columns[name].generated not in ("", "d")}
        exact.left_alone |= set(self.model.unsourced)
        exact.stamp, exact.deactivation, exact.unless, exact.on_removed = {}, {}, None, "delete"
        return exact

    @property
    def key_layout(self) -> Layout:
        """What must be read of gold to know the keys of a period."""
        return self.layout.only([*self.match, self.layout.partition or ""]) if self.match else self.layout

    @property
    def deactivates(self) -> bool:
        """Whether a row that the sync removes stays in the table."""
        return self.on_removed != "delete" and bool(self.unless)

    @property
    def revives(self) -> bool:
        """Whether no value of gold makes a deactivated row active again, so that the sync has to see to that."""
        return bool(self.unless and self.columns.keys().isdisjoint(self.unless.columns))

    @property
    def in_scope(self) -> str:
        """PostgreSQL's condition for the rows that the sync may remove."""
        period = [f"{identifier(str(self.layout.partition))} = '{self.period}'"] if self.period is not None else []
        return " AND ".join([*period, self.scope.sql if self.scope else "true"])

    def _in_engine(self, condition: Condition | None, prefix: str, otherwise: str) -> str:
        def value(name: str) -> str:
            read_as, is_text = (
                READ_AS.get(self.catalog.columns[name].base),
                self.source.layout.columns[name] == "string",
            )
            return f"TRY_CAST({quoted(prefix + name)} AS {read_as})" if read_as and is_text else quoted(prefix + name)

        return condition.in_engine(value) if condition else otherwise

    def mirrored_in_scope(self, prefix: str = "") -> str:
        """`in_scope`, for the rows of a mirror. `prefix` comes before each column's name."""
        period = [f"{quoted(f'{prefix}{self.layout.partition}')} = {self.period}"] if self.period is not None else []
        return " AND ".join([*period, self._in_engine(None if self.shares_keys else self.scope, prefix, "true")])

    @property
    def mirrored_is_active(self) -> str:
        return f"NOT coalesce({self._in_engine(self.unless, '', 'false')}, false)"

    @property
    def removable(self) -> str:
        """The condition for the rows of a mirror that the sync removes if gold lacks them."""
        if self.on_removed == "keep":
            return "false"
        return self.mirrored_in_scope() + (f" AND {self.mirrored_is_active}" if self.on_removed == "deactivate" else "")

    def named(self, row: Mapping[str, object]) -> str:
        """A row's key, and in brackets what else helps to find it."""

        def pairs(names: list[str]) -> str:
            return joined(", ", (say("{column}={value}", [name, row[name]]) for name in names))

        aids = [name for name in (self.id, *self.model.show) if name and row.get(name) and name not in self.match]
        return joined(" ", [pairs(self.match), say("({values})", [pairs(aids)]) if aids else ""])
