"""Makes an Iceberg table equal a PostgreSQL table, fetching only the rows that changed.

Each row version carries the transaction that wrote it (`xmin`). So the rows written since the last read can be
selected, and every other row is either as the mirror has it, or deleted.
"""

from dataclasses import replace

from athenafarm.changes import log
from athenafarm.changes.difference import Difference, Plan
from athenafarm.changes.stage import refuse_repeated_keys, stage
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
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

Mirror = Target[MirrorProvenance]


def plan_refresh(pg: Transaction, target: Mirror, source: Source, connections: int) -> Plan[MirrorProvenance]:
    types, has_xmin, is_unique, identity = describe(pg, source)
    transactions = pg.transactions()
    oldest_open, next_id = map(int, transactions.split(":")[:2])
    # The usual table has neither, and its mirror keeps the fingerprint that it has always had.
    unusual = [] if source.where == "true" and len(source.key) == 1 else [source.where, source.key]
    rules = fingerprint(RULES_VERSION, types, dict(source.kinds), *unusual)
    now = MirrorProvenance(rules=rules, identity=identity, horizon=oldest_open, run=target.run.id)
    # A standby does not list the open transactions, so there one can end unseen.
    if pg.rows("SELECT pg_is_in_recovery()") == [["f"]]:
        now["transactions"] = transactions
    before = target.state.source if target.state else now
    # A full load need not read again what it has just read whole.
    why = target.full_comparison_reason(rules, despite_full_load=bool(target.state) and before["run"] == target.run.id)
    why = why or target.columns_reason(source.layout)
    if not why and not has_xmin:
        why = "only a plain table with a unique key shows which rows changed"
    if not why and not _ids_are_comparable(before, identity, next_id):
        why = "the server was restarted, or the table rebuilt or altered"

    if not why:
        idle = Plan(Difference(target), now, "idle", "no row changed")
        if transactions == before.get("transactions"):  # No transaction has ended since, in any table.
            return idle
        is_new, new = _written_since(pg, source, before["horizon"], next_id)
        rows = int(pg.rows(f"SELECT count(*) FROM {source.rows}")[0][0])
        if not new and rows == idle.difference.rows_before:
            return idle
        why = f"{new:,} of its {rows:,} rows were written"
        if log.is_worth_following(new, rows):
            with open_engine(target.run, source.name) as engine:
                written = read_rows(engine, pg, source, types, is_new)
                difference = _stage_written(engine, pg, target, source, written, rows, is_unique)
            if difference and difference.rows_after == rows:
                note = f"{new:,} written and {difference.deleted:,} deleted since the last read"
                return Plan(difference, now, "incremental", note)
            why = "the changed rows did not add up to the table's count"

    with open_engine(target.run, source.name) as engine:
        wanted, layout = read_whole(engine, pg, source, types, connections), source.layout
        if not is_unique:
            _refuse_repeated_keys(engine, source, wanted)
        difference = stage(engine, target, layout, wanted, target.read(engine, layout))
    return Plan(replace(difference, is_whole=True), now, "whole", why)


def _refuse_repeated_keys(engine: Engine, source: Source, rows: object) -> None:
    """The message must name the table's own columns."""
    named = ", ".join(source.key) or "no column"
    keys = f"(SELECT {listed(source.layout.key)} AS {quoted(named)} FROM {rows}) AS keyed"
    refuse_repeated_keys(engine, source.table, [named], keys)


def _ids_are_comparable(before: MirrorProvenance, identity: list[str], next_id: int) -> bool:
    """The horizon is the oldest transaction that was still open at the last read."""
    return identity == before["identity"] and 0 <= next_id - before["horizon"] < MAX_TRANSACTIONS_BETWEEN_READS


def _written_since(pg: Transaction, source: Source, horizon: int, next_id: int) -> tuple[str, int]:
    """Returns a condition that selects the rows written since the horizon, and their number."""
    # The bounds are subqueries, so that PostgreSQL works them out once and not for each row.
    oldest, newest = (f"(SELECT age('{each % 2**32}'::xid))" for each in (horizon, next_id))
    is_new = f"age(xmin) <= {oldest} AND age(xmin) >= {newest}"
    first = f"SELECT ctid FROM {source.rows} AND {is_new} LIMIT {MOST_ADDRESSES}"
    [[new, addresses]] = pg.rows(f"SELECT count(*), coalesce(array_agg(ctid), '{{}}') FROM ({first}) AS first")
    if int(new) < MOST_ADDRESSES:
        return f"ctid = ANY ('{addresses}'::tid[])", int(new)
    return is_new, int(pg.rows(f"SELECT count(*) FROM {source.rows} AND {is_new}")[0][0])


def _stage_written(
    engine: Engine, pg: Transaction, target: Mirror, source: Source, written: str, rows: int, is_unique: bool
) -> Difference[MirrorProvenance] | None:
    """`rows` is PostgreSQL's count. Returns None if a key is NULL, since these joins would miss its row."""
    layout = source.layout
    wanted, stored = engine.materialize(f"SELECT * FROM {written}"), target.read(engine, layout)
    key = listed(layout.key)
    if not is_unique:
        _refuse_repeated_keys(engine, source, wanted)
        if any(engine.count(each, f"{key} IS NULL") for each in (wanted, stored)):
            return None
    engine.step = "finding the changed rows"
    replaced, keys = engine.count(f"{stored} LEFT SEMI JOIN {wanted} USING ({key})"), f"SELECT {key} FROM {wanted}"
    # The count shows whether rows were deleted, unless a key that now comes twice may have made up for one.
    if not is_unique or Difference(target).rows_before + wanted.count - replaced > rows:
        keys += f" UNION ALL SELECT * FROM {engine.materialize(deleted_keys(engine, pg, source, stored.name))}"
    affected = engine.materialize(f"SELECT * FROM {stored} LEFT SEMI JOIN ({keys}) AS changed USING ({key})")
    return stage(engine, target, layout, wanted, stored, held=affected)
