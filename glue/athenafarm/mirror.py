"""Makes an Iceberg table equal a PostgreSQL table, fetching only the rows that changed.

Each row version carries the transaction that wrote it (`xmin`). So the rows written since the last read can be
selected, and all others are known to be as we hold them, or gone.
"""

import pyarrow as pa

from athenafarm.batches import WholeRunError, refuse_too_many
from athenafarm.difference import Difference, Plan, Target, stage
from athenafarm.number_set import number_set
from athenafarm.postgres import Transaction
from athenafarm.postgres_source import Source, as_numbers, describe, fetch_few, present_keys, read_whole
from athenafarm.small_difference import stage_few
from athenafarm.values import rules_of

# Transaction ids wrap around, and compare only when they are less than 2^31 apart.
MAX_TRANSACTIONS_BETWEEN_READS = 2**30


def plan_refresh(pg: Transaction, target: Target, source: Source, connections: int, trust: bool = False) -> Plan:
    """`trust` builds on the checkpoint even in a full load, for a table that this run has just read whole."""
    types, has_xmin, is_unique, identity = describe(pg, source)
    window = pg.rows("SELECT txid_snapshot_xmin(s), txid_snapshot_xmax(s) FROM txid_current_snapshot() AS s")[0]
    oldest_open, next_id = map(int, window)
    rules = rules_of(types, dict(source.kinds))
    position = {"rules": rules, "identity": identity, "horizon": oldest_open, "run": target.run.id}
    horizon = target.source.get("horizon", 0)
    why = target.distrust(rules, despite_full_load=trust)
    if not why and not has_xmin:
        why = "only a plain table with a unique key shows which rows changed"
    if not why and (
        identity != target.source["identity"] or not 0 <= next_id - horizon < MAX_TRANSACTIONS_BETWEEN_READS
    ):
        why = "the server was restarted, or the table rebuilt"

    if not why:
        # As subqueries, the bounds are worked out once.
        is_new = f"age(xmin) BETWEEN (SELECT age('{next_id % 2**32}'::xid)) AND (SELECT age('{horizon % 2**32}'::xid))"
        rows, new = map(int, pg.rows(f"SELECT count(*), count(*) FILTER (WHERE {is_new}) FROM {source.sql}")[0])
        if not new and rows == Difference.none(target).rows_before:
            return Plan(Difference.none(target), position, "idle", "no row changed")
        try:
            refuse_too_many(new)
            written = fetch_few(pg, target.run, source, types, is_new)
            difference = _stage_written(pg, target, source, written, rows)
            note = f"{new:,} written and {difference.counts['deleted']:,} deleted since the last read"
            return Plan(difference, position, "incremental", note)
        except WholeRunError as error:
            why = str(error)
    wanted = read_whole(pg, source, connections)
    whole = stage(target, source.layout, wanted, target.rows(), is_whole=True, is_unique=is_unique)
    return Plan(whole, position, "whole", why)


def _stage_written(pg: Transaction, target: Target, source: Source, written: pa.Table, rows: int) -> Difference:
    """PostgreSQL has this many rows now. Only if that shows some to be gone is it asked which."""
    layout, stored = source.layout, target.lookup()
    keys = written.select(layout.key)
    inserted = len(written) - len(stored.find(layout.only(layout.key), keys))
    with number_set() as present:

        def is_gone(held: pa.RecordBatch) -> pa.Array:
            return pa.array(~present.has(as_numbers(held[layout.key[0]])))

        has_lost_rows = Difference.none(target).rows_before + inserted > rows
        for numbers in present_keys(pg, source) if has_lost_rows else ():
            present.add(numbers)
        held = stored.find(layout.placed, keys, *([is_gone] if has_lost_rows else []))
    difference = stage_few(target, layout, written, held)
    if difference.rows_after != rows:
        raise WholeRunError("the changed rows did not add up to the table's count")
    return difference
