"""Runs the project's checks, and stops a run at one that blocks."""

import json
from collections.abc import Mapping, Sequence

from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.provenance import CheckProvenance, QueryProvenance
from athenafarm.project.period import Calendar
from athenafarm.project.statement import Check
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import GuardError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.wording import counted

SAMPLE_ROWS = 5
SAMPLE_CHARACTERS = 200

# Its `rows` are the wrong rows.
Result = TableState[CheckProvenance]


def check_id(name: str) -> str:
    """What a checkpoint calls the check."""
    return f"check.{name}"


def wrong_rows(warehouse: Warehouse, calendar: Calendar, check: Check) -> tuple[int, list[Json]]:
    """Their number, and the first few."""
    engine, names = warehouse.engine, check.portable.headings
    numbered = [f"c{index}" for index in range(len(names))]
    texts = ", ".join(f"substring(CAST({each} AS string), 1, {SAMPLE_CHARACTERS}) AS {each}" for each in numbered)
    with warehouse.running(check.name, [check.query.file]):
        [wrong] = warehouse.select([check], calendar.current.value if check.has_period else 0)
        rows = engine.materialize(f"SELECT {texts} FROM {wrong} AS wrong ({', '.join(numbered)})")
    sample = (
        engine.fetch(f"SELECT * FROM {rows} ORDER BY {', '.join(numbered)} LIMIT {SAMPLE_ROWS}") if rows.count else []
    )
    return rows.count, [dict(zip(names, row.values(), strict=True)) for row in sample]


def run_check(warehouse: Warehouse, calendar: Calendar, check: Check, last: Result | None) -> Result:
    period = calendar.current.value if check.has_period else None
    now = QueryProvenance(rules=check.rules, inputs=warehouse.positions(check.inputs), period=period)
    if last and not warehouse.run.full_load and now.items() <= last.source.items():
        return last
    count, sample = wrong_rows(warehouse, calendar, check)
    return Result(None, "", count, {**now, "sample": sample})


def report_checks(run: Run, checks: Sequence[Check], results: Mapping[str, Result]) -> None:
    run.report["checks"] = {}
    for check in checks:
        result = results[check_id(check.name)]
        run.report["checks"][check.name] = {
            "level": check.level,
            "rows": result.rows,
            "sample": result.source["sample"],
        }
        if result.rows and check.level == "warn":
            run.warn(say("{finding}.", [finding(check.name, result.rows)]))


def finding(name: str, rows: int) -> str:
    return say("Check {guard} found {count}", [name, counted(rows, "wrong row")])


def enforce_checks(run: Run, results: Mapping[str, Result], outcome: str) -> None:
    """Fails if a blocking check has found rows, and the run does not force it. `outcome` says what that leaves."""
    blocking = [name for name, level in run.settings["checks"].items() if level == "block"]
    failed = {name: result.rows for name in blocking if (result := results.get(check_id(name))) and result.rows}
    run.tripped |= failed.keys()
    if stopping := [name for name in failed if name not in run.forced]:
        force = sorted(run.tripped)
        findings = joined(". ", (finding(name, failed[name]) for name in stopping))
        message = say(
            "{findings}. {outcome} Correct the data and run Main again, or if this is intended run with {guard}.",
            [findings, outcome, json.dumps({"force": force})],
        )
        raise GuardError(message, force)
    for name, rows in failed.items():
        run.warn(say("{finding}, and was passed by force.", [finding(name, rows)]))
