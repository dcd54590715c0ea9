"""Works out from the reports what each run left. Release 0.1.0 kept no other record of that."""

from datetime import UTC, datetime, timedelta
from typing import Any

from athenafarm.changes.publication import Publication, Record, empty_record, stored_states, time_after
from athenafarm.changes.reports import Reports
from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.checkpoint import CHECKS, REFERENCE_INGEST, SAP_INGEST, TableState
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json

SOURCE_LAYERS = {SAP_INGEST.job: "raw", REFERENCE_INGEST.job: "ref"}
ROLLBACK_JOB = "Operate"
# Stands for a run that was killed after its checkpoint, or whose reports are gone.
UNREPORTED = "unreported"


def sources_in(run: Run, report: Json) -> dict[str, str | None]:
    layer = SOURCE_LAYERS.get(report["job"])
    tables = report.get("tables", {}) if layer else {}
    return {f"{run.database(str(layer))}.{name}": each["snapshot"] for name, each in tables.items()}


def _written(report: Json) -> dict[str, TableState[Any]]:
    # The entries of a change log still say which revision followed which, so they are read as those of format 2.
    stored = {"version": report.get("checkpointVersion", 2), "tables": report["checkpoint"]}
    return checkpoint.from_json(stored, f"The report of run {report['runId']}")


def replayed(run: Run) -> list[Publication]:
    """Oldest first. They have no shapes."""
    found: dict[str, Publication] = {}
    states: dict[str, TableState[Any]] = {}
    record = empty_record()

    def add(run_id: str, record: Record, moment: datetime) -> None:
        at = time_after(next(reversed(found.values()), None), moment)
        found[run_id] = Publication(run_id, at, {**record, "states": stored_states(states)})

    for report in run.once(Reports).all:
        record = {**record, "sources": record["sources"] | sources_in(run, report)}
        if report.get("published"):
            # The journal has been lost. What came before this run would pass for all that has happened since.
            found, states = {}, {}
        if "checkpoint" not in report:
            continue
        states |= (written := _written(report))
        # A run takes its place in the order from the last of its jobs that wrote gold.
        earlier, made_at = found.pop(report["runId"], None), dict.fromkeys(written, str(report["startedAt"]))
        restored = None
        if report["job"] == ROLLBACK_JOB:
            restored = report.get("restored") or report.get("answer", {}).get("runId")
            made_at = found[restored].made_at if restored in found else {}
        outside = (earlier.outside_writes if earlier else {}) | (report.get("outsideWrites", {}) if written else {})
        record = {**record, "release": report.get("release"), "madeAt": record["madeAt"] | made_at}
        ended = datetime.fromisoformat(report["startedAt"]) + timedelta(seconds=report.get("seconds", 0))
        add(report["runId"], {**record, "outsideWrites": outside, "restored": restored}, ended)

    present = checkpoint.built(run)
    if newer := [name for name, at in present.items() if name not in states or states[name].revision != at.revision]:
        saved = datetime.fromtimestamp(max(each.modified for each in storage.walk(run.state_path("checkpoints"))), UTC)
        states |= present | CHECKS.load(run)
        add(UNREPORTED, {**record, "madeAt": record["madeAt"] | dict.fromkeys(newer, time_after(None, saved))}, saved)
    return list(found.values())
