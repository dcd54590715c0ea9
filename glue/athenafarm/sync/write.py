"""Sends the differences to PostgreSQL's two reporting tables, in one transaction."""

from collections.abc import Sequence
from functools import partial

from athenafarm.changes import guards
from athenafarm.changes.guards import Trip
from athenafarm.gold.products import PERIOD
from athenafarm.postgres.connection import Server, Transaction, identifier, transaction
from athenafarm.runtime.job import Run
from athenafarm.sync.plan import Comparison, Outgoing

NOTHING = {"inserted": 0, "updated": 0, "deactivated": 0, "deleted": 0}

# COPY passes over rules and fails on most views, and only a column of time reads 'now' as one.
TAKES_COPY = """
    SELECT FROM pg_class AS c INNER JOIN pg_attribute AS a ON c.oid = a.attrelid
    WHERE c.oid = ?::regclass AND c.relkind IN ('r', 'p') AND NOT c.relhasrules AND NOT c.relrowsecurity
        AND a.attname = 'cdc_dt' AND a.atttypid IN ('timestamp'::regtype, 'timestamptz'::regtype, 'date'::regtype)"""


def write(run: Run, server: Server, pending: dict[Comparison, Outgoing], refills: bool) -> dict[str, dict[str, int]]:
    settings = run.settings["rds"]
    sent = {table: table.all_of_gold() if refills else outgoing for table, outgoing in pending.items()}
    with transaction(server) as pg:
        pg.execute(f"SET LOCAL lock_timeout = '{int(settings['lockTimeoutSeconds'])}s'")
        pg.execute(f"SET LOCAL statement_timeout = '{int(settings['statementTimeoutSeconds'])}s'")
        # Frees the lock and the rows if this job freezes or its network goes silent.
        pg.execute("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        pg.rows("SELECT pg_advisory_xact_lock(hashtext('athenafarm sync'))")
        trips = [_too_many_changes(pg, table, outgoing) for table, outgoing in pending.items()]
        guards.enforce(run, [*trips, *(_lost_history(pg, table) for table in pending if refills)])
        counts = {}
        for table, outgoing in sent.items():
            with run.progress.doing(partial(str, f"{table.name}: sending {outgoing.size:,} rows to PostgreSQL")):
                # TRUNCATE would block readers, and show an empty table to those that had already begun.
                emptied = {"deleted": pg.execute(f"DELETE FROM {_target(table)}")} if refills else {}
                counts[table.name] = NOTHING | emptied | _change(pg, table, outgoing) | _insert(pg, table, outgoing)
        pg.commit()
    return counts


def _target(table: Comparison) -> str:
    return identifier(table.run.contract["postgres"]["schema"], table.name)


def _in_scope(table: Comparison) -> str:
    return f"held.{PERIOD} = {table.period} AND held.producer_involvement_code IN ({table.codes})"


def _too_many_changes(pg: Transaction, table: Comparison, outgoing: Outgoing) -> Trip | None:
    counts = outgoing.counts
    written = counts["update"] + counts["remove_active"]
    # Each of gold's rows that is not new is in scope, so a small night needs no count.
    at_least = table.years[table.year]["rows"] - counts["insert"]
    if written * 100 <= at_least * table.run.settings["guards"]["syncChangePercent"]:
        return None
    ours = int(pg.rows(f"SELECT count(*) FROM {_target(table)} AS held WHERE {_in_scope(table)}")[0][0])
    return guards.sync_changes(table.run, table.name, written, max(at_least, ours + counts["update_outside"]))


def _lost_history(pg: Transaction, table: Comparison) -> Trip | None:
    known = ", ".join(str(year["period"]) for year in table.years.values())
    others = pg.rows(f"SELECT DISTINCT {PERIOD} FROM {_target(table)} WHERE ({PERIOD} IN ({known})) IS NOT TRUE")
    if not others:
        return None
    periods = ", ".join(sorted(row[0] or "NULL" for row in others))
    return Trip("truncate_history", f"emptying PostgreSQL's {table.name} would lose period {periods}, which gold lacks")


def _columns(table: Comparison, side: str = "") -> str:
    return ", ".join(side + identifier(name) for name in table.sourced)


def _same_key(table: Comparison) -> str:
    return " AND ".join(f"held.{identifier(name)} = sent.{identifier(name)}" for name in table.key)


def _copy(pg: Transaction, table: Comparison, into: str, paths: Sequence[str]) -> int:
    return sum(pg.copy_in(f"COPY {into} FROM STDIN (FORMAT csv)", path) for path in table.run.downloads.local(paths))


def _send(pg: Transaction, table: Comparison, name: str, columns: str, paths: Sequence[str]) -> str:
    """Into a temporary table, whose columns have the target's types. Returns its name."""
    sent = identifier("pg_temp", f"{name}_{table.name}")
    pg.execute(f"CREATE TEMPORARY TABLE {sent} ON COMMIT DROP AS SELECT {columns} FROM {_target(table)} WITH NO DATA")
    _copy(pg, table, sent, paths)
    return sent


def _change(pg: Transaction, table: Comparison, outgoing: Outgoing) -> dict[str, int]:
    """Each statement checks its rows again, since the mirror may be a moment old."""
    if not outgoing.changes:
        return {}
    target, counts, number = _target(table), {}, identifier(table.identifier)
    sent = _send(
        pg, table, "changes", f"''::text AS action, {number} AS identifier, {_columns(table)}", outgoing.changes
    )
    pg.execute(f"ANALYZE {sent} (action, identifier, {', '.join(map(identifier, table.key))})")
    same_row = f"held.{number} = sent.identifier AND {_same_key(table)}"
    removed = f"sent.action = 'remove' AND {same_row} AND {_in_scope(table)}"
    if outgoing.counts["remove"] and table.on_removed == "delete":
        counts["deleted"] = pg.execute(f"DELETE FROM {target} AS held USING {sent} AS sent WHERE {removed}")
    elif outgoing.counts["remove"]:
        counts["deactivated"] = pg.execute(f"""
            UPDATE {target} AS held SET data_status_code = 'I', cdc_oper_cd = 'U', cdc_dt = now()
            FROM {sent} AS sent WHERE {removed} AND (held.data_status_code IN ('I', 'D')) IS NOT TRUE""")
    if outgoing.counts["update"]:
        held_values, sent_values = _columns(table, "held."), _columns(table, "sent.")
        counts["updated"] = pg.execute(f"""
            UPDATE {target} AS held SET ({_columns(table)}, cdc_oper_cd, cdc_dt) = ({sent_values}, 'U', now())
            FROM {sent} AS sent
            WHERE sent.action = 'update' AND {same_row} AND ({held_values}) IS DISTINCT FROM ({sent_values})""")
    return counts


def _insert(pg: Transaction, table: Comparison, outgoing: Outgoing) -> dict[str, int]:
    if not outgoing.inserts:
        return {}
    target = _target(table)
    into = f"{target} ({_columns(table)}, cdc_oper_cd, cdc_dt)"
    # While the period has no rows, as at a first sync, no key needs checking. COPY is then twice as fast.
    if pg.rows(TAKES_COPY, target) and not pg.rows(f"SELECT FROM {target} AS held WHERE {_in_scope(table)} LIMIT 1"):
        return {"inserted": _copy(pg, table, into, outgoing.inserts)}
    sent = _send(pg, table, "inserts", f"{_columns(table)}, cdc_oper_cd, ''::text AS cdc_dt", outgoing.inserts)
    pg.execute(f"ANALYZE {sent} ({', '.join(map(identifier, table.key))})")
    # The key has no index, and on a table that looks empty the planner would scan it once for each row.
    pg.execute("SET LOCAL enable_nestloop = off")
    # NOT EXISTS would have PostgreSQL hash the whole target. This way it hashes the few rows that were sent.
    pg.execute(f"DELETE FROM {sent} AS sent USING {target} AS held WHERE {_same_key(table)}")
    pg.execute("RESET enable_nestloop")
    return {"inserted": pg.execute(f"INSERT INTO {into} SELECT {_columns(table)}, 'I', now() FROM {sent}")}
