"""Makes an Iceberg table equal a PostgreSQL table, fetching only the rows that changed.

Each row version carries the transaction that wrote it (`xmin`). So the rows written since the last read can be
selected, and every other row is either as the mirror has it, or deleted.
"""

import struct
from dataclasses import replace
from typing import NamedTuple

from athenafarm.changes import log
from athenafarm.changes.difference import Difference, Plan
from athenafarm.changes.stage import refuse_repeated_keys, stage
from athenafarm.changes.stored import Stored
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.formats.values import RULES_VERSION
from athenafarm.iceberg.provenance import MirrorProvenance
from athenafarm.postgres.connection import Transaction
from athenafarm.postgres.source import Source, deleted_keys, describe, read_rows, read_whole
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.sqltext import listed, quoted

# Transaction ids wrap around, and compare only when they are less than 2^31 apart.
MAX_TRANSACTIONS_BETWEEN_READS = 2**30
# Fewer rows than this are fetched by their addresses (`ctid`), which spares PostgreSQL a second scan of the table.
MOST_ADDRESSES = 50_000
# The addresses come as one value, which may not exceed 1 GB. All rows of this many pages would fit.
MOST_PAGES = 500_000
# A page, and an item in it.
ADDRESS = struct.Struct(">IH")

Mirror = Target[MirrorProvenance]


class _Changed(NamedTuple):
    # The rows that were written since the last read, and the mirror's rows that they replace or that are gone.
    written: Rows
    outdated: Rows
    stored: Stored


class _Look:
    """What has happened to a table since its mirror was made. It reads no value yet."""

    def __init__(self, pg: Transaction, target: Mirror, source: Source) -> None:
        self._pg, self._target, self._source = pg, target, source
        self.types, has_xmin, self.is_unique, identity = describe(pg, source)
        transactions = pg.transactions()
        oldest_open, next_id = map(int, transactions.split(":")[:2])
        # The usual table has neither, and its mirror keeps the fingerprint that it has always had.
        unusual = [] if source.where == "true" and len(source.key) == 1 else [source.where, source.key]
        rules = fingerprint(RULES_VERSION, self.types, dict(source.kinds), *unusual)
        self.now = MirrorProvenance(rules=rules, identity=identity, horizon=oldest_open, run=target.run.id)
        # A standby does not list the open transactions, so there one can end unseen.
        if pg.rows("SELECT pg_is_in_recovery()") == [["f"]]:
            self.now["transactions"] = transactions
        before = target.state.source if target.state else self.now
        # A full load need not read again what it has just read whole.
        is_just_read = bool(target.state) and before["run"] == target.run.id
        why = target.full_comparison_reason(rules, despite_full_load=is_just_read)
        why = why or target.columns_reason(source.layout)
        if not why and not has_xmin:
            why = "only a plain table with a unique key shows which rows changed"
        if not why and not _ids_are_comparable(before, identity, next_id):
            why = "the server was restarted, or the table rebuilt or altered"

        # The table's rows, and those among them that were written.
        self.rows, self.new, self._is_new = Difference(target).rows_before, 0, "false"
        # Unless they differ, no transaction has ended since, in any table.
        if not why and transactions != before.get("transactions"):
            self.rows, self.new, self._is_new = _written_since(pg, source, before["horizon"], next_id)
        self.is_idle = not why and not self.new and self.rows == Difference(target).rows_before
        self.can_follow = not why and log.is_worth_following(self.new, self.rows)
        # Why the table is read whole, if it is.
        self.why = why or f"{self.new:,} of its {self.rows:,} rows were written"

    def changed(self, engine: Engine) -> _Changed | None:
        """None if a key is NULL, since these joins would miss its row, or if the rows do not add up to the count."""
        pg, source, held = self._pg, self._source, Difference(self._target).rows_before
        written = engine.materialize(f"SELECT * FROM {read_rows(engine, pg, source, self.types, self._is_new)}")
        stored, key = self._target.read(engine, source.layout), listed(source.layout.key)
        if not self.is_unique:
            _refuse_repeated_keys(engine, source, written)
            if any(engine.count(each, f"{key} IS NULL") for each in (written, stored)):
                return None
        engine.step, keys = "finding the changed rows", f"SELECT {key} FROM {written}"
        # The count shows whether rows were deleted, unless a key that now comes twice may have made up for one.
        if (
            not self.is_unique
            or self.rows < held
            or held + written.count - engine.count(f"{stored} LEFT SEMI JOIN {written} USING ({key})") > self.rows
        ):
            keys += f" UNION ALL SELECT * FROM {engine.materialize(deleted_keys(engine, pg, source, stored.name))}"
        outdated = engine.materialize(f"SELECT * FROM {stored} LEFT SEMI JOIN ({keys}) AS changed USING ({key})")
        return _Changed(written, outdated, stored) if held + written.count - outdated.count == self.rows else None


def plan_refresh(pg: Transaction, target: Mirror, source: Source, connections: int) -> Plan[MirrorProvenance]:
    look, layout = _Look(pg, target, source), source.layout
    if look.is_idle:
        return Plan(Difference(target), look.now, "idle", "no row changed")
    with open_engine(target.run, source.name) as engine:
        if look.can_follow and (changed := look.changed(engine)):
            difference = stage(engine, target, layout, changed.written, changed.stored, held=changed.outdated)
            note = f"{look.new:,} written and {difference.deleted:,} deleted since the last read"
            return Plan(difference, look.now, "incremental", note)
        wanted = read_whole(engine, pg, source, look.types, connections)
        if not look.is_unique:
            _refuse_repeated_keys(engine, source, wanted)
        difference = stage(engine, target, layout, wanted, target.read(engine, layout))
    why = "the changed rows did not add up to the table's count" if look.can_follow else look.why
    return Plan(replace(difference, is_whole=True), look.now, "whole", why)


def present_rows(engine: Engine, pg: Transaction, target: Mirror, source: Source, connections: int) -> str:
    """A relation of the rows that a refresh would leave in the mirror. Nothing is staged."""
    look, columns = _Look(pg, target, source), listed(source.layout.columns)
    if look.is_idle:
        return engine.view(f"SELECT {columns} FROM {target.read(engine, source.layout)}")
    # A key that comes twice stops a refresh, but a question must show it.
    if look.can_follow and look.is_unique and (changed := look.changed(engine)):
        return engine.view(f"""
            SELECT {columns} FROM {changed.stored} LEFT ANTI JOIN {changed.outdated} USING (_row)
            UNION ALL SELECT {columns} FROM {changed.written}""")
    return read_whole(engine, pg, source, look.types, connections)


def _refuse_repeated_keys(engine: Engine, source: Source, rows: object) -> None:
    """The message must name the table's own columns."""
    named = ", ".join(source.key) or "no column"
    keys = f"(SELECT {listed(source.layout.key)} AS {quoted(named)} FROM {rows}) AS keyed"
    refuse_repeated_keys(engine, source.table, [named], keys)


def _ids_are_comparable(before: MirrorProvenance, identity: list[str], next_id: int) -> bool:
    """The horizon is the oldest transaction that was still open at the last read."""
    return identity == before["identity"] and 0 <= next_id - before["horizon"] < MAX_TRANSACTIONS_BETWEEN_READS


def _written_since(pg: Transaction, source: Source, horizon: int, next_id: int) -> tuple[int, int, str]:
    """In one pass: the number of rows, that of those written since the horizon, and a condition for the latter."""
    # The bounds are subqueries, so that PostgreSQL works them out once and not for each row.
    oldest, newest = (f"(SELECT age('{each % 2**32}'::xid))" for each in (horizon, next_id))
    is_new = f"age(xmin) <= {oldest} AND age(xmin) >= {newest}"
    [[pages]] = pg.rows("SELECT pg_relation_size(?::regclass) / current_setting('block_size')::int", source.sql)
    if int(pages) > MOST_PAGES:
        [[rows, new]] = pg.rows(f"SELECT count(*), count(*) FILTER (WHERE {is_new}) FROM {source.rows}")
        return int(rows), int(new), is_new
    [[rows, new, found]] = pg.rows(f"""
        SELECT n, length(found) / {ADDRESS.size}, encode(substr(found, 1, {ADDRESS.size * MOST_ADDRESSES}), 'hex')
        FROM (
            SELECT count(*) AS n, coalesce(string_agg(tidsend(ctid), NULL) FILTER (WHERE {is_new}), '') AS found
            FROM {source.rows}) AS pass""")
    addresses = ",".join(f'"({page},{item})"' for page, item in ADDRESS.iter_unpack(bytes.fromhex(found)))
    return int(rows), int(new), f"ctid = ANY ('{{{addresses}}}'::tid[])" if int(new) < MOST_ADDRESSES else is_new
