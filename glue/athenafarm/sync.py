"""Makes PostgreSQL's two reporting tables agree with gold, in one transaction."""

import json

from athenafarm import checkpoint, guards, storage
from athenafarm.checkpoint import TableState
from athenafarm.guards import Trip
from athenafarm.ingest_postgres import refresh_targets
from athenafarm.job import Run
from athenafarm.postgres import Server, Transaction, identifier, transaction
from athenafarm.products import PERIOD
from athenafarm.resources import Json
from athenafarm.session import in_parallel
from athenafarm.sync_plan import Comparison, Outgoing

NOTHING = {"inserted": 0, "updated": 0, "deactivated": 0, "deleted": 0}


def sync(run: Run) -> None:
    server = Server.of(run)
    memory = {name: state.source for name, state in checkpoint.load(run, run.job).items()}
    agreed = {name: memory.get(f"postgres.{name}", {}).get("agreed") for name in run.contract["gold"]}

    def compare(name: str) -> tuple[Comparison, Outgoing]:
        table = Comparison(run, name)
        return table, table.outgoing(agreed[name])

    refresh_targets(run, server)
    pending = dict(in_parallel(run.spark, compare, agreed))
    refills = run.full_load and run.settings["rds"]["fullLoad"] == "truncate"
    must_write = refills or any(outgoing.size for outgoing in pending.values())
    counts = _write(run, server, pending, refills) if must_write else dict.fromkeys(agreed, NOTHING)
    run.report["sync"] = {
        table.name: counts[table.name]
        | {"path": outgoing.path, "why": outgoing.why, "mirrorSnapshot": table.mirror_state.snapshot}
        for table, outgoing in pending.items()
    }
    if must_write:
        # Reading our own writes back proves them, and leaves the next run nothing to catch up on.
        refresh_targets(run, server)
        pending = dict(in_parallel(run.spark, compare, agreed))
    checkpoint.save(run, run.job, {f"postgres.{t.name}": _remember(t, left, memory) for t, left in pending.items()})
    if parameter := run.argument("snapshot_id_param"):
        snapshots = json.dumps({table.name: table.gold_state.snapshot for table in pending})
        storage.aws("ssm").put_parameter(Name=parameter, Value=snapshots, Type="String", Overwrite=True)


def _remember(table: Comparison, left: Outgoing, memory: Json) -> TableState:
    before = memory.get(f"postgres.{table.name}", {"years": {}})
    if left.size:
        table.run.warn(
            f"{left.size:,} rows of {table.name} still differ from gold: something else wrote them during the sync, "
            "or a trigger or column type changed them. The next sync sends them again."
        )
        return TableState(None, "", 0, source=before)
    years = before["years"] | {table.year: table.years[table.year]["revision"]}
    return TableState(None, "", 0, source={"agreed": table.position(), "years": years})


def _write(run: Run, server: Server, pending: dict[Comparison, Outgoing], refills: bool) -> dict[str, dict[str, int]]:
    settings = run.settings["rds"]
    sent = {table: table.all_of_gold() if refills else outgoing for table, outgoing in pending.items()}
    with transaction(run.spark, server) as pg:
        pg.execute(f"SET LOCAL lock_timeout = '{int(settings['lockTimeoutSeconds'])}s'")
        pg.execute(f"SET LOCAL statement_timeout = '{int(settings['statementTimeoutSeconds'])}s'")
        # Frees the lock and the rows if this job freezes or its network goes silent.
        pg.execute("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        pg.rows("SELECT pg_advisory_xact_lock(hashtext('athenafarm sync'))")
        trips = [_too_many_changes(pg, table, outgoing) for table, outgoing in pending.items()]
        guards.enforce(run, [*trips, *(_lost_history(pg, table) for table in pending if refills)])
        counts = {table.name: _apply(pg, table, outgoing, refills) for table, outgoing in sent.items()}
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


def _apply(pg: Transaction, table: Comparison, outgoing: Outgoing, refills: bool) -> dict[str, int]:
    """Each statement checks its rows again, since the mirror may be a moment old."""
    target, counts = _target(table), dict(NOTHING)
    if refills:
        # TRUNCATE would block readers, and show an empty table to those that had already begun.
        counts["deleted"] = pg.execute(f"DELETE FROM {target}")
    if not outgoing.files:
        return counts
    key, columns = [identifier(name) for name in table.key], [identifier(name) for name in table.sourced]
    sent, names = identifier("pg_temp", f"sent_{table.name}"), ", ".join(columns)
    pg.execute(f"""
        CREATE TEMPORARY TABLE {sent} ON COMMIT DROP AS
        SELECT ''::text AS action, {identifier(table.identifier)} AS identifier, {names} FROM {target} WITH NO DATA""")
    for path in outgoing.files:
        pg.copy_in(f"COPY {sent} FROM STDIN (FORMAT csv)", path)
    pg.execute(f"ANALYZE {sent} (action, identifier, {', '.join(key)})")

    same_key = " AND ".join(f"held.{name} = sent.{name}" for name in key)
    same_row = f"held.{identifier(table.identifier)} = sent.identifier AND {same_key}"
    held_values, sent_values = (", ".join(f"{side}.{name}" for name in columns) for side in ("held", "sent"))
    removed = f"sent.action = 'remove' AND {same_row} AND {_in_scope(table)}"
    if outgoing.counts["remove"] and table.on_removed == "delete":
        counts["deleted"] = pg.execute(f"DELETE FROM {target} AS held USING {sent} AS sent WHERE {removed}")
    elif outgoing.counts["remove"]:
        counts["deactivated"] = pg.execute(f"""
            UPDATE {target} AS held SET data_status_code = 'I', cdc_oper_cd = 'U', cdc_dt = now()
            FROM {sent} AS sent WHERE {removed} AND (held.data_status_code IN ('I', 'D')) IS NOT TRUE""")
    if outgoing.counts["update"]:
        counts["updated"] = pg.execute(f"""
            UPDATE {target} AS held SET ({names}, cdc_oper_cd, cdc_dt) = ({sent_values}, 'U', now())
            FROM {sent} AS sent
            WHERE sent.action = 'update' AND {same_row} AND ({held_values}) IS DISTINCT FROM ({sent_values})""")
    if outgoing.counts["insert"] or refills:
        # The key has no index, and on a table that looks empty the planner would scan it once for each row.
        pg.execute("SET LOCAL enable_nestloop = off")
        counts["inserted"] = pg.execute(f"""
            INSERT INTO {target} ({names}, cdc_oper_cd, cdc_dt)
            SELECT {sent_values}, 'I', now() FROM {sent} AS sent
            WHERE sent.action = 'insert' AND NOT EXISTS (SELECT FROM {target} AS held WHERE {same_key})""")
        pg.execute("RESET enable_nestloop")
    return counts
