"""The statements that write to one reporting table. Each function returns its counts of written rows."""

from collections.abc import Iterable, Sequence

from athenafarm.postgres.connection import Transaction, identifier
from athenafarm.sync.plan import PendingWrites, ReportingTable

# COPY ignores rules and fails on most views, and only a date or time column reads 'now' as the current time.
ACCEPTS_COPY = """
    SELECT
    FROM pg_class AS c
    INNER JOIN pg_attribute AS a ON c.oid = a.attrelid
    WHERE c.oid = ?::regclass AND c.relkind IN ('r', 'p') AND NOT c.relhasrules AND NOT c.relrowsecurity
        AND a.attname = 'cdc_dt' AND a.atttypid IN ('timestamp'::regtype, 'timestamptz'::regtype, 'date'::regtype)"""


def qualified_name(table: ReportingTable) -> str:
    return identifier(table.run.contract["postgres"]["schema"], table.name)


def delete_all(pg: Transaction, table: ReportingTable) -> dict[str, int]:
    # TRUNCATE would block readers, and show an empty table to those that had already begun.
    return {"deleted": pg.execute(f"DELETE FROM {qualified_name(table)}")}


def apply_changes(pg: Transaction, table: ReportingTable, writes: PendingWrites) -> dict[str, int]:
    """Removes and updates rows. Each statement checks its rows again, since the mirror may be a moment old."""
    if not writes.changes:
        return {}
    target, columns, counts = qualified_name(table), _listed(table.sourced), {}
    row_id = identifier(table.identifier)
    sent = upload(pg, table, "changes", f"''::text AS action, {row_id} AS identifier, {columns}", writes.changes)
    pg.execute(f"ANALYZE {sent} (action, identifier, {_listed(table.key)})")
    same_row = f"stored.{row_id} = sent.identifier AND {_same_key(table)}"
    is_removed = f"sent.action = 'remove' AND {same_row} AND {table.in_scope('stored.')}"
    if writes.counts["remove"] and table.on_removed == "delete":
        counts["deleted"] = pg.execute(f"DELETE FROM {target} AS stored USING {sent} AS sent WHERE {is_removed}")
    elif writes.counts["remove"]:
        counts["deactivated"] = pg.execute(f"""
            UPDATE {target} AS stored
            SET data_status_code = 'I', cdc_oper_cd = 'U', cdc_dt = now()
            FROM {sent} AS sent
            WHERE {is_removed} AND (stored.data_status_code IN ('I', 'D')) IS NOT TRUE""")
    if writes.counts["update"]:
        stored_values, sent_values = _listed(table.sourced, "stored."), _listed(table.sourced, "sent.")
        counts["updated"] = pg.execute(f"""
            UPDATE {target} AS stored
            SET ({columns}, cdc_oper_cd, cdc_dt) = ({sent_values}, 'U', now())
            FROM {sent} AS sent
            WHERE sent.action = 'update' AND {same_row} AND ({stored_values}) IS DISTINCT FROM ({sent_values})""")
    return counts


def apply_inserts(pg: Transaction, table: ReportingTable, writes: PendingWrites) -> dict[str, int]:
    if not writes.inserts:
        return {}
    target, columns = qualified_name(table), _listed(table.sourced)
    destination = f"{target} ({columns}, cdc_oper_cd, cdc_dt)"
    if pg.rows(ACCEPTS_COPY, target) and _can_have_no_new_key(pg, table):
        return {"inserted": _copy(pg, table, destination, writes.inserts)}
    sent = upload(pg, table, "inserts", f"{columns}, cdc_oper_cd, ''::text AS cdc_dt", writes.inserts)
    pg.execute(f"ANALYZE {sent} ({_listed(table.key)})")
    # The key has no index, and on a table that looks empty the planner would scan it once for each row.
    pg.execute("SET LOCAL enable_nestloop = off")
    # This drops the keys that have arrived meanwhile. NOT EXISTS would hash the whole table, not the few rows sent.
    pg.execute(f"DELETE FROM {sent} AS sent USING {target} AS stored WHERE {_same_key(table)}")
    pg.execute("RESET enable_nestloop")
    return {"inserted": pg.execute(f"INSERT INTO {destination} SELECT {columns}, 'I', now() FROM {sent}")}


def _can_have_no_new_key(pg: Transaction, table: ReportingTable) -> bool:
    """Then the table need not be scanned for the keys that are sent, and COPY is twice as fast as INSERT."""
    if pg.transactions() == table.mirror_state.source.get("transactions"):
        return True
    return not pg.rows(f"SELECT FROM {qualified_name(table)} WHERE {table.in_scope()} LIMIT 1")


def _listed(names: Iterable[str], prefix: str = "") -> str:
    return ", ".join(prefix + identifier(name) for name in names)


def _same_key(table: ReportingTable) -> str:
    return " AND ".join(f"stored.{identifier(name)} = sent.{identifier(name)}" for name in table.key)


def _copy(pg: Transaction, table: ReportingTable, destination: str, paths: Sequence[str]) -> int:
    statement = f"COPY {destination} FROM STDIN (FORMAT csv)"
    return sum(pg.copy_in(statement, path) for path in table.run.downloads.local(paths))


def upload(pg: Transaction, table: ReportingTable, purpose: str, columns: str, paths: Sequence[str]) -> str:
    """Copies CSV files into a temporary table that has the reporting table's types, and returns its name."""
    name = identifier("pg_temp", f"{purpose}_{table.name}_{table.year}")
    pg.execute(f"""
        CREATE TEMPORARY TABLE {name} ON COMMIT DROP AS
        SELECT {columns} FROM {qualified_name(table)} WITH NO DATA""")
    _copy(pg, table, name, paths)
    return name
