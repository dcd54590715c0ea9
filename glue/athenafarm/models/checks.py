"""Runs the project's checks, and stops a run at one that blocks."""

import json
from collections.abc import Mapping

from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.provenance import CheckProvenance
from athenafarm.models.project import Check
from athenafarm.models.running import provenance, run_sql
from athenafarm.models.warehouse import Warehouse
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


def wrong_rows(warehouse: Warehouse, check: Check) -> tuple[int, list[Json]]:
    """Their number, and the first few."""
    names = _headings(check)
    numbered = [f"c{index}" for index in range(len(names))]
    texts = ", ".join(f"substring(CAST({each} AS string), 1, {SAMPLE_CHARACTERS}) AS {each}" for each in numbered)
    rows = run_sql(warehouse, check, lambda sql: f"SELECT {texts} FROM ({sql}) AS wrong", names=numbered)
    first = f"SELECT * FROM {rows} ORDER BY {', '.join(numbered)} LIMIT {SAMPLE_ROWS}"
    sample = warehouse.engine.fetch(first) if rows.count else []
    return rows.count, [dict(zip(names, row.values(), strict=True)) for row in sample]


def _headings(check: Check) -> list[str]:
    """A check's columns need no names, and two may have the same."""
    headings: list[str] = []
    for name, _ in check.portable.output:
        heading = name.replace("count(1)", "count(*)")
        while heading in headings:
            heading += "_"
        headings.append(heading)
    return headings


def run_check(warehouse: Warehouse, check: Check, last: Result | None) -> Result:
    now = provenance(warehouse, check)
    if last and not warehouse.run.full_load and now.items() <= last.source.items():
        return last
    count, sample = wrong_rows(warehouse, check)
    return Result(None, "", count, {**now, "sample": sample})


def finding(name: str, rows: int) -> str:
    return say("Check {guard} found {count}", [name, counted(rows, "wrong row")])


def enforce_checks(run: Run, results: Mapping[str, Result]) -> None:
    """Fails if a blocking check has found rows, and the run does not force it."""
    blocking = [name for name, level in run.settings["checks"].items() if level == "block"]
    failed = {name: result.rows for name in blocking if (result := results.get(check_id(name))) and result.rows}
    if stopping := [name for name in failed if name not in run.forced]:
        message = say(
            "{findings}. The warehouse has the new rows, but PostgreSQL is not synced. Correct the data and run Main "
            "again, or if this is intended run with {guard}.",
            [joined(". ", (finding(name, failed[name]) for name in stopping)), json.dumps({"force": sorted(failed)})],
        )
        raise GuardError(message, sorted(failed))
    for name, rows in failed.items():
        run.warn(say("{finding}, and was passed by force.", [finding(name, rows)]))
