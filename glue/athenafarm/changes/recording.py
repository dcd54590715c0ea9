"""Writes the changes of a gold table into the next version of its history."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from athenafarm.changes import log
from athenafarm.changes.history import (
    AFTER,
    BEFORE,
    CAUSE,
    CHANGE,
    COMPLETE_SINCE,
    DELETE,
    INSERT,
    LOAD,
    OWN_COLUMNS,
    PUBLISHED,
    RUN,
    SOURCES,
    USER,
    USERS_REASON,
    as_timestamp,
    open_history,
    retired,
)
from athenafarm.changes.log import SIGN, FullComparisonError
from athenafarm.changes.publication import Publication, Shape, layout_of
from athenafarm.changes.stored import read_snapshot
from athenafarm.changes.unit_notes import UnitNotes, read_notes
from athenafarm.changes.versions import in_version, read_versions
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.commit import StagedFiles, add_files
from athenafarm.iceberg.draft import Draft
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import WHOLE
from athenafarm.iceberg.table import Table, retention
from athenafarm.runtime.job import Run
from athenafarm.runtime.sqltext import equal, grouping, listed, literal, quoted


@dataclass(frozen=True)
class Side:
    """A table as a publication left it, and a snapshot with those rows."""

    past: Publication
    table: Table
    snapshot: str | None

    @property
    def shape(self) -> Shape:
        return self.past.shapes[self.table.id]

    def read(self, engine: Engine, period: int | None = None) -> str:
        table = self.table.with_field_ids(self.shape["fieldIds"])
        return read_snapshot(engine, table, self.snapshot, layout_of(self.shape), period).name


def _key_columns(shape: Shape) -> dict[str, str]:
    layout = layout_of(shape)
    return dict(layout.only(layout.key).columns)


def _cause(new: Side, cause: str) -> str:
    """SQL for a row's cause. A night writes only its own period, so a change in any other is another program's."""
    past, column = new.past, new.shape["partition"]
    if new.table.id not in past.outside_writes or past.restored or not column:
        return literal(cause)
    source = past.model_source(new.table.id)
    period = source["years"][past.correction["year"] if past.correction else source["year"]]["period"]
    return f"IF(own.{quoted(column)} <=> {period}, {literal(cause)}, 'outside')"


def _stamp(past: Publication, cause: str) -> str:
    """A select list of the columns that all rows of one publication share. `cause` is SQL."""
    by = past.correction
    user, reason = (literal(by["user"]), literal(by["reason"])) if by else ("CAST(NULL AS string)",) * 2
    return f"""{literal(past.run_id)} AS {RUN}, {as_timestamp(past.at)} AS {PUBLISHED}, {cause} AS {CAUSE},
        {user} AS {USER}, {reason} AS {USERS_REASON}"""


class Recorder:
    """`draft` is the history with all that has been recorded. Unless it exists, it is complete from `since`."""

    def __init__(self, run: Run, name: str, shape: Shape, since: str, engine: Callable[[], Engine]) -> None:
        table = open_history(run, name)
        table.retention = retention(run.settings)
        self._engine, self._since = engine, since
        self.draft = Draft(table, self._layout(table, shape))
        self._files: list[tuple[str, str]] = []

    def _layout(self, table: Table, shape: Shape) -> Layout:
        columns = {name: table.types.get(name, kind) for name, kind in shape["columns"].items()}
        return Layout(columns | OWN_COLUMNS, [], order=[PUBLISHED], properties={COMPLETE_SINCE: self._since})

    def restart(self, since: str) -> None:
        """For a change that cannot be told, since the rows before it are gone."""
        self.draft.set_properties({COMPLETE_SINCE: since})

    def record(self, old: Side, new: Side, cause: str, notes: UnitNotes | None = None) -> None:
        """It adds to the new side's shape a period that is loaded for the first time."""
        engine = self._engine()
        engine.subject, engine.step = new.table.name, "recording its history"
        self._take_columns(old.shape)
        self._take_columns(new.shape)
        columns = {name: self.draft.types[name] for side in (old, new) for name in self._names(side.shape)}
        keys = (self._names({**side.shape, "columns": _key_columns(side.shape)}) for side in (old, new))
        key = list(dict.fromkeys(name for each in keys for name in each))
        layout = Layout(columns, key)
        rows, load = self._differing(old, new, layout), self._load(old, new)
        digest = engine.hash({quoted(name): kind for name, kind in columns.items()})
        sources, join = "NULL", ""
        if notes and (noted := read_notes(engine, notes)):
            same_unit = equal(notes["columns"], "own", "notes", "<=>")
            sources, join = f"notes.{SOURCES}", f"LEFT JOIN {noted} AS notes ON {same_unit}"
        if load:
            column, value = load
            new.shape["loads"].append((column, value, new.past.at))
            rows = engine.view(f"SELECT * FROM {rows} WHERE NOT ({quoted(column)} <=> {value})")
        # A row that was written anew with the same values has not changed.
        query = f"""
            SELECT {listed(columns, "own.")}, {_stamp(new.past, _cause(new, cause))},
                CAST({sources} AS string) AS {SOURCES},
                IF(own.{SIGN} > 0, IF(_least < 0, '{AFTER}', '{INSERT}'), IF(_most > 0, '{BEFORE}', '{DELETE}'))
                    AS {CHANGE}
            FROM {rows} AS own
            INNER JOIN (
                SELECT {grouping(key)}, min({SIGN}) AS _least, max({SIGN}) AS _most FROM {rows}
                GROUP BY {grouping(key)} HAVING sum({SIGN}) <> 0 OR min({digest}) <> max({digest})
            ) AS changed ON {equal(key, "own", "changed", "<=>")} {join}"""
        if load:
            values = (f"CAST({value if name == column else 'NULL'} AS {kind})" for name, kind in columns.items())
            query += f" UNION ALL SELECT {', '.join(values)}, {_stamp(new.past, literal(cause))}, NULL, '{LOAD}'"
        written = layout.adding(OWN_COLUMNS)
        self._files += engine.write_parquet(query, written, self.draft.field_ids(written)).files

    def finish(self) -> Draft:
        if self._files:
            add_files(self.draft, Layout({}, []), self.draft.snapshot, StagedFiles({}, self._files))
        return self.draft

    def _take_columns(self, shape: Shape) -> None:
        """Each type that a column has had keeps a column of its own. The latest has the plain name."""
        for name, kind in shape["columns"].items():
            if (held := self.draft.types.get(name, kind)) != kind:
                self.draft.rename(name, retired(name, held))
                if retired(name, kind) in self.draft.columns:
                    self.draft.rename(retired(name, kind), name)
        self.draft.add_columns(Layout(shape["columns"], []))

    def _names(self, shape: Shape) -> dict[str, str]:
        """The table's name for each of the history's columns."""
        held = self.draft.types
        return {name if held[name] == kind else retired(name, kind): name for name, kind in shape["columns"].items()}

    def _differing(self, old: Side, new: Side, layout: Layout) -> str:
        """A relation with SIGN of at least all rows that only one side has."""
        engine, now = self._engine(), layout_of(new.shape)
        if not old.shape["fieldIds"].items() <= new.shape["fieldIds"].items():
            parts = []
            for side, sign in ((old, -1), (new, 1)):
                own = {stored: quoted(name) for stored, name in self._names(side.shape).items()}
                values = (
                    f"{own.get(name, f'CAST(NULL AS {kind})')} AS {quoted(name)}"
                    for name, kind in layout.columns.items()
                )
                parts.append(f"SELECT {', '.join(values)}, {sign} AS {SIGN} FROM {side.read(engine)}")
            return engine.view(" UNION ALL ".join(parts))
        if logged := self._logged(old, new):
            return logged
        ids = new.shape["fieldIds"]
        rows = read_versions(engine, new.table, [old.snapshot, new.snapshot], now, only_differing=True, field_ids=ids)
        return engine.view(f"SELECT {listed(now.columns)}, IF({in_version(0)}, -1, 1) AS {SIGN} FROM {rows}")

    def _logged(self, old: Side, new: Side) -> str | None:
        """The change log spares a search of the table, but has only the columns that the model still gives."""
        engine, state = self._engine(), new.past.states[new.table.id]
        entries = state.changes_since(old.past.revision(new.table.id))
        if entries and state.source.get("columns") == new.shape["columns"]:
            with suppress(FullComparisonError):
                layout = layout_of(new.shape).adding({SIGN: "int"})
                rows = log.changed_rows(engine, new.table.with_field_ids(new.shape["fieldIds"]), entries, layout)
                # Release 0.1.0 logged no signs.
                return None if engine.count(rows, f"{SIGN} IS NULL") else rows
        return None

    def _load(self, old: Side, new: Side) -> tuple[str, int] | None:
        """The column and the value of the new side's period, if the table has never had a row of that."""
        engine, column, table = self._engine(), new.shape["partition"], new.table.id
        source, earlier = new.past.model_source(table), old.past.model_source(table)["years"]
        if not column or column != old.shape["partition"] or source["year"] in (*earlier, WHOLE):
            return None
        value, layout = int(source["years"][source["year"]]["period"] or 0), Layout({column: "bigint"}, [])
        recorded = read_snapshot(engine, self.draft, self.draft.snapshot, layout)
        is_new = not any(
            engine.count(each, f"{quoted(column)} = {value}") for each in (old.read(engine, value), recorded)
        )
        return (column, value) if is_new else None
