"""The job Pipeline: it runs Main's stages in turn, and the steps of each stage side by side, in threads."""

import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from tempfile import mkdtemp
from threading import Thread
from typing import TypedDict

from athenafarm.changes.intent import finish_publishing
from athenafarm.night.scripts import run_script, script_of
from athenafarm.night.timeline import Timeline
from athenafarm.runtime import storage
from athenafarm.runtime.downloads import sharing_downloads
from athenafarm.runtime.errors import JobError, JobFailedError, explained
from athenafarm.runtime.job import Run, flag, json_object
from athenafarm.runtime.message import joined, public, say


class Step(TypedDict):
    """A part of --steps, which config/job-arguments.ts makes."""

    job: str
    timeoutMinutes: float
    # Those that the step gets besides this job's own, by `--name`.
    arguments: dict[str, str]


class StepTimeoutError(JobError):
    """The step is still running, since nothing can stop a thread. Whoever catches this must end the process."""


def run_night(argv: Sequence[str]) -> None:
    run = Run("Pipeline", argv)
    run.required("steps")
    syncs = run.argument("skip_rds_sync", flag, "true or false") is False
    stages = run.argument("steps", json_object, "a JSON object")["withSync" if syncs else "withoutSync"]
    shared = [*argv, "--run_id", run.id, "--JOB_RUN_ID", run.attempt]
    timeline, copies = Timeline(run), mkdtemp()
    failures: list[str] = []
    # Gold must be of one night also if an ingest fails. A transform meets any error again, and reports it.
    with suppress(Exception):
        finish_publishing(run)
    with sharing_downloads(run.warehouse, copies):
        for stage in stages:
            if failures := _run_stage(stage, shared, timeline):
                break
    storage.remove_folder(copies)
    if failures:
        raise JobError(joined("\n", failures))


def _run_stage(steps: Sequence[Step], argv: Sequence[str], timeline: Timeline) -> list[str]:
    """Returns the failures. A step that fails lets the others finish, but one that runs out of time does not."""
    timeline.add(*({"event": "started", "step": step["job"]} for step in steps))
    started = time.monotonic()
    endings: SimpleQueue[tuple[Step, str | None]] = SimpleQueue()
    for step in steps:
        Thread(target=lambda step: endings.put((step, _run_step(step, argv))), args=[step], daemon=True).start()

    def record(step: Step, error: str | None) -> str | None:
        outcome = {"event": "failed", "error": error} if error else {"event": "succeeded"}
        timeline.add({"step": step["job"], "seconds": round(time.monotonic() - started, 2), **outcome})
        return error and say("{job} failed: {words}", [step["job"], error])

    running, failures = sorted(steps, key=lambda step: step["timeoutMinutes"]), []
    while running:
        job, minutes = running[0]["job"], running[0]["timeoutMinutes"]
        try:
            step, error = endings.get(timeout=max(0, started + minutes * 60 - time.monotonic()))
        except Empty:
            late = say(
                "It ran past its time limit, and was stopped. If it needs more time, raise "
                "jobs.{job}.timeoutMinutes in the config, which is now {count}.",
                [job, minutes],
            )
            raise StepTimeoutError(record(running[0], late)) from None
        running.remove(step)
        failures.append(record(step, error))
    return [each for each in failures if each]


def _run_step(step: Step, argv: Sequence[str]) -> str | None:
    """Returns the public form of the step's error, if it fails. Its report and its log have the whole of it."""
    try:
        run_script(script_of(step["job"]), [*argv, *(part for pair in step["arguments"].items() for part in pair)])
    except JobFailedError as error:
        traceback.print_exc()
        return str(error)
    except BaseException as error:  # Glue takes SystemExit for a failure too.
        traceback.print_exc()
        return public(explained(error).message)
    print("The step has succeeded.")
    return None
