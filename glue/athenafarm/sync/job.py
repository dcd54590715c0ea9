"""Makes PostgreSQL agree with gold, and with each own table that has a `syncTo`, in one transaction."""

import json
from contextlib import ExitStack

from athenafarm.iceberg.checkpoint import CHECKS, SYNC, TableState
from athenafarm.iceberg.provenance import SyncProvenance
from athenafarm.mirror.job import refresh_targets
from athenafarm.models.checks import enforce_checks
from athenafarm.postgres.server import Server
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run
from athenafarm.runtime.threads import in_parallel
from athenafarm.runtime.wording import counted
from athenafarm.sync.own_tables import OwnTable
from athenafarm.sync.plan import PendingWrites, ReportingTable
from athenafarm.sync.write import NO_WRITES, write


def sync(run: Run) -> None:
    with ExitStack() as engines:
        _sync(run, engines)


def _sync(run: Run, engines: ExitStack) -> None:
    server = Server.of(run)
    # Main stops before it comes here, but the sync may be started alone.
    enforce_checks(run, CHECKS.load(run))
    states = SYNC.load(run)
    last_sync = {
        name: state.source if (state := states.get(f"postgres.{name}")) else SyncProvenance(years={})
        for name in run.contract["gold"]
    }

    own = [
        OwnTable(run, name, state.source.get("agreed") if (state := states.get(f"postgres.{name}")) else None)
        for name, model in run.settings["models"].items()
        if model.get("syncTo")
    ]

    def compare(name: str) -> tuple[ReportingTable, PendingWrites]:
        table = ReportingTable(run, name)
        return table, table.pending_writes(last_sync[name].get("agreed"), engines)

    def read_back(table: ReportingTable) -> int:
        return table.read_back(pending[table], last_sync[table.name].get("agreed"), engines)

    refresh_targets(run, server)
    pending = dict(in_parallel(compare, last_sync))
    is_refill = run.full_load and run.settings["rds"]["fullLoad"] == "truncate"
    must_write = is_refill or any(writes.size for writes in pending.values())
    to_write = pending if must_write else {}
    counts, synced = write(run, server, to_write, is_refill, own) if to_write or own else ({}, {})
    run.report["sync"] = {
        table.name: counts.get(table.name, NO_WRITES)
        | {"path": writes.mode, "why": writes.why, "mirrorSnapshot": table.mirror_state.snapshot}
        for table, writes in pending.items()
    } | {name: each.report for name, each in synced.items()}
    remaining = [0] * len(pending)
    if must_write:
        # Reading the writes back verifies them, and brings the mirror up to date for the next run.
        refresh_targets(run, server)
        remaining = in_parallel(read_back, pending)
    new_states = {
        f"postgres.{table.name}": _checkpoint_state(table, differing, last_sync[table.name])
        for table, differing in zip(pending, remaining, strict=True)
    }
    for name, each in synced.items():
        new_states[f"postgres.{name}"] = TableState(None, "", 0, source=SyncProvenance(agreed=each.agreed, years={}))
    SYNC.save(run, new_states)
    if parameter := run.argument("snapshot_id_param"):
        snapshots = json.dumps({table.name: table.gold_state.snapshot for table in pending})
        storage.aws("ssm").put_parameter(Name=parameter, Value=snapshots, Type="String", Overwrite=True)


def _checkpoint_state(table: ReportingTable, differing: int, last_sync: SyncProvenance) -> TableState[SyncProvenance]:
    """Records that gold and PostgreSQL agree, but only if no difference remains after the write."""
    if differing:
        table.run.warn(
            f"{counted(differing, 'row')} of {table.name} still {'differs' if differing == 1 else 'differ'} from gold: "
            "something else wrote during the sync, or a trigger or column type changed what was sent. "
            "The next sync sends gold's values again. If this warning returns, `athenafarm diff` shows the columns."
        )
        return TableState(None, "", 0, source=last_sync)
    years = last_sync["years"] | {table.year: table.years[table.year]["revision"]}
    return TableState(None, "", 0, source=SyncProvenance(agreed=table.agreement(), years=years))
