"""Runs a batch of tables.

If a table or a step fails, the others still run. The batch then fails, and the GitHub workflow is not dispatched.
"""

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from athenafarm.engine.spark_session import spark_of
from athenafarm.runtime import folders, storage
from athenafarm.runtime.errors import DataError, JobError, TransientError, explained
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import joined, say
from athenafarm.tools.extract import afterwards
from athenafarm.tools.extract.batch import Entry, read_batch
from athenafarm.tools.extract.source import connect, server_of
from athenafarm.tools.extract.table import extract_table


def extract(run: Run) -> None:
    output = storage.normalized(run.required("OUTPUT_PATH"))
    entries, steps, server = read_batch(run), afterwards.enabled_steps(run), server_of(run)
    extracted = run.report["extracted"] = {}
    failures: dict[str, JobError] = {}

    @contextmanager
    def attempt(what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            traceback.print_exc()
            failures[what] = explained(error)

    roots = [output, *([storage.normalized(steps["upload-data"])] if "upload-data" in steps else [])]
    for entry in entries:
        with attempt(f"{entry.name} ({entry.table})"):
            existing = {root: _existing_files(f"{root}/{entry.folder}", entry) for root in roots}
            with connect(spark_of(run), server, entry.table) as database:
                files, figures = extract_table(run, database, entry)
            for root, found in existing.items():
                folders.put(f"{root}/{entry.folder}", files, instead_of=[name for name in found if found[name]])
            new = len(files.keys() - existing[roots[-1]].keys())
            extracted[entry.name] = figures | {"table": entry.table, "new_files": new}
        storage.remove_folder(run.scratch)

    rows = sum(figures["rows"] for figures in extracted.values())
    run.note(say("{count} of {count} tables, {count:,} rows", [len(extracted), len(entries), rows]))
    run.note(
        say(
            "Output: {file}{words}", [output, f", uploaded to {steps['upload-data']}" if "upload-data" in steps else ""]
        )
    )
    for figures in extracted.values():
        run.note(say("{words}", ["{table}: rows {rows:,}, files {files:,}, new files {new_files:,}".format(**figures)]))
    if "run-glue-crawler" in steps and any(figures["new_files"] for figures in extracted.values()):
        with attempt("The crawler"):
            # The workflow may query what the crawler finds.
            afterwards.crawl(steps["run-glue-crawler"], wait="run-github-workflow" in steps and not failures)
            run.note(say("The crawler {setting} was started.", [steps["run-glue-crawler"]]))
    if "run-github-workflow" in steps and failures:
        run.note(say("The GitHub workflow was held back."))
    elif "run-github-workflow" in steps:
        with attempt("The GitHub workflow"):
            afterwards.dispatch(steps["run-github-workflow"])
            run.note(say("The GitHub workflow was dispatched."))
    if "upload-logs" in steps:
        with attempt("The upload of the logs"):
            lines = [*run.report["notes"], *run.report["warnings"], *_messages(failures)]
            afterwards.upload_logs(steps["upload-logs"], f"{run.id}/{run.attempt}", lines)
    if failures:
        is_transient = all(failure.kind in ("transient", "internal") for failure in failures.values())
        raise (TransientError if is_transient else DataError)(joined(" ", _messages(failures)))


def _messages(failures: Mapping[str, JobError]) -> list[str]:
    return [say("{words} failed: {message}", [what, failure.message]) for what, failure in failures.items()]


def _existing_files(folder: str, entry: Entry) -> dict[str, bool]:
    """Each file of the table's folder, with whether the entry replaces it."""
    covered = {name: entry.covers(name) for name in folders.data_files(folder)}
    if (mixed := [name for name in covered if covered[name] is None]) and not entry.replace_layout:
        raise DataError(
            say(
                "{file}/{file} is not partitioned by {column}, so its rows would come twice. Nothing was written. "
                'Choose another folder, or add "replace_layout": true to the entry, which removes such files with all '
                "their rows.",
                [folder, mixed[0], " and ".join(entry.filters)],
            )
        )
    return {name: is_covered is not False for name, is_covered in covered.items()}
