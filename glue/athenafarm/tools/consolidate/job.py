"""Turns a day's many small Parquet files into a few, with the latest row of each key."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import pyarrow.compute as pc

from athenafarm.runtime import folders, storage
from athenafarm.runtime.job import Run, positive
from athenafarm.runtime.message import say
from athenafarm.tools.consolidate.inputs import InputFile, find_inputs
from athenafarm.tools.consolidate.latest import select_latest
from athenafarm.tools.consolidate.outputs import selected_rows, write_json_lines, write_parquet
from athenafarm.tools.consolidate.request import Request, read_request
from athenafarm.tools.consolidate.schema import common_schema


@dataclass(frozen=True)
class Counts:
    records_processed: int = 0
    duplicates_removed: int = 0
    null_keys: int = 0
    rows: int = 0
    output_files: int = 0


def consolidate(run: Run) -> None:
    started = time.monotonic()
    request = read_request(run)
    sequence = run.argument("EXECUTION_SEQUENCE", positive, "1 or more") or 1
    total = run.argument("TOTAL_EXECUTIONS", positive, "1 or more") or 4
    if files := find_inputs(run, request.source, request.key):
        counts = _consolidate(run, request, files)
        run.note(
            say(
                "{count:,} records of {day} became {count:,} rows", [counts.records_processed, request.day, counts.rows]
            )
        )
        run.note(
            say("A dry run: nothing was written.")
            if request.is_dry_run
            else say("They are in {file}", [request.day_folder])
        )
    else:
        counts = Counts()
        run.warn(
            say("No data found for {day} in {file}. Nothing was written or removed.", [request.day, request.source])
        )
    run.report |= asdict(counts)
    run.report |= {"day": str(request.day), "dry_run": request.is_dry_run, "execution": f"{sequence}/{total}"}
    run.note(
        say(
            "METRICS: records_processed={count}, duplicates_removed={count}, output_files={count}, "
            "duration_seconds={count:.2f}",
            [counts.records_processed, counts.duplicates_removed, counts.output_files, time.monotonic() - started],
        )
    )


def _consolidate(run: Run, request: Request, files: Sequence[InputFile]) -> Counts:
    schema = common_schema(files)
    selection = select_latest(run, request, files, schema)
    records = sum(file.rows for file in files)
    rows, null_keys = pc.sum(selection.is_latest).as_py(), pc.sum(selection.has_null_key).as_py()

    # A dry run writes these scratch files too, so that it meets any damage that a real run would.
    parts = [f"{run.local_scratch}/{index}.parquet" for index in range(min(request.file_count, rows))]
    latest = (batch for _, batch in selected_rows(files, schema, selection.is_latest))
    write_parquet(latest, schema, rows, parts, request.codec)
    set_aside = f"{run.local_scratch}/null_keys.jsonl"
    write_json_lines(selected_rows(files, schema, selection.has_null_key), set_aside)
    if not request.is_dry_run:
        folders.replace(request.null_keys_folder, [storage.stat(set_aside)] if null_keys else [], ".jsonl")
        folders.replace(request.day_folder, map(storage.stat, parts), f".{request.codec}.parquet")

    if null_keys:
        where = "" if request.is_dry_run else f" They are set aside in {request.null_keys_folder}."
        run.warn(
            say(
                "{count:,} of the records of {day} have a NULL {column}.{words}",
                [null_keys, request.day, " or ".join(request.key), where],
            )
        )
    return Counts(records, records - null_keys - rows, null_keys, rows, 0 if request.is_dry_run else len(parts))
