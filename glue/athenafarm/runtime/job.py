"""What every job has in common: its arguments, its report, and how it fails."""

import copy
import json
import os
import re
import time
import traceback
import uuid
from argparse import ArgumentParser
from base64 import b64decode
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from functools import cached_property, lru_cache
from io import BytesIO
from tempfile import gettempdir, mkdtemp
from threading import RLock
from typing import Any, TypeVar, cast

from athenafarm.runtime import disk, storage
from athenafarm.runtime.conventions import DISK_IS_FULL, GUARDS, STATE_FOLDER
from athenafarm.runtime.downloads import Downloads
from athenafarm.runtime.errors import GuardError, InputError, JobError, JobFailedError, TransientError, explained
from athenafarm.runtime.message import public, say
from athenafarm.runtime.progress import Progress
from athenafarm.runtime.resources import Json, load_contract, load_settings, release, shipped_project
from athenafarm.runtime.threads import in_parallel

REPORT_VERSION = 1
WORKER_IS_FULL = (
    'The disk is full on Glue\'s worker. Nothing is lost. In the config, give this job a larger "workerType", '
    'or set "engine": "spark" and give it more "workers".'
)
# The public form of a text that is no Message.
WITHHELD = "{} gave {} that may quote data, so it is hidden here."

Value = TypeVar("Value")


# These parse an argument's text for `Run.argument`, and raise ValueError if it is wrong.
def flag(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError(text)
    return text.lower() == "true"


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def names(text: str) -> list[str]:
    listed = [name.strip().lower() for name in text.split(",")]
    if not all(listed):
        raise ValueError(text)
    return listed


def json_object(text: str) -> Json:
    """Glue needs nested JSON in base64, which has no braces. A person may also type it as it is."""
    value = json.loads(text if "{" in text else b64decode(text, validate=True))
    if not isinstance(value, dict):
        raise ValueError(text)
    return value


@lru_cache(maxsize=256)
def _text_of(name: str, argv: tuple[str, ...]) -> str | None:
    """Glue adds arguments of its own, and may send an empty one as a bare flag."""
    parser = ArgumentParser(allow_abbrev=False, add_help=False, exit_on_error=False)
    parser.add_argument(f"--{name}", nargs="?", dest="text")
    return cast(str | None, parser.parse_known_args(argv)[0].text)


class Run:
    """One attempt of one job: its arguments, its folders and its report.

    `id` names the whole execution, which other jobs share. `writes` is the layer that --target_database stands for.
    """

    def __init__(self, job: str, argv: Sequence[str], writes: str = "gold") -> None:
        self.job = job
        self._argv = tuple(argv)
        self._written_layer = writes
        self.warehouse = storage.normalized(self.required("iceberg_warehouse"))
        self.attempt: str = self.argument("JOB_RUN_ID") or uuid.uuid4().hex
        self.id: str = self.argument("run_id") or self.attempt
        if not re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", f"{self.id}/{self.attempt}"):
            raise InputError(
                say("--run_id is {setting!r}, but may hold only letters, digits, '_', '.' and '-'.", [self.id])
            )
        self.report: Json = {"warnings": []}
        self.progress = Progress()
        # Choosing the engine sets this to the size of the landing zone. It is 0 while that is not known.
        self.landing_bytes = 0
        # The guards that have tripped, forced or not.
        self.tripped: set[str] = set()
        # What is left to do, by table, once the job's work has succeeded.
        self.afterwards: dict[str, Callable[[], None]] = {}
        self._shared: dict[object, object] = {}
        self._shared_lock = RLock()

    def once(self, make: "Callable[[Run], Value]") -> Value:
        """Calls `make` the first time, and gives all of the run's threads that same result."""
        with self._shared_lock:
            if make not in self._shared:
                self._shared[make] = make(self)
        return cast(Value, self._shared[make])

    def argument(self, name: str, parse: Callable[[str], Any] = str, expected: str = "text") -> Any:
        """Returns None if the argument is absent or empty. `expected` words the error if `parse` refuses it."""
        text = _text_of(name, self._argv)
        try:
            return parse(text) if text else None
        except ValueError:
            raise InputError(say("--{setting} is {setting!r}, but must be {words}.", [name, text, expected])) from None

    def choice(self, name: str, parse: Callable[[str], Any] = str, expected: str = "text") -> Any:
        """Reads an argument that a state machine may send. It writes "_" for "-", and `default` for no value."""
        for spelling in (name, name.replace("-", "_")):
            if self.argument(spelling) not in (None, "default"):
                return self.argument(spelling, parse, expected)
        return None

    def required(self, name: str) -> str:
        if value := self.argument(name):
            return str(value)
        raise InputError(say("{job} needs --{setting}.", [self.job, name]))

    @cached_property
    def settings(self) -> Json:
        return load_settings(self.argument("settings", json_object, "a JSON object") or {})

    @cached_property
    def shipped(self) -> Json:
        return shipped_project(self.settings)

    @cached_property
    def contract(self) -> Json:
        return load_contract(self.argument("contract", json_object, "a JSON object") or {}, self.shipped)

    def added_columns(self, part: str, table: str) -> list[str]:
        """The columns that the config adds to a table of `sap`, `reference` or `gold`. For a new one, that is all."""
        shipped = self.shipped["contract"][part].get(table, {}).get("columns", {})
        return [name for name in self.contract[part][table]["columns"] if name not in shipped]

    @cached_property
    def project_files(self) -> dict[str, str]:
        """The text of each of the project's SQL files, by a path such as `models/orders.sql`."""
        path = self.argument("project_files")
        return dict(json.loads(storage.read(path))) if path else {}

    @cached_property
    def full_load(self) -> bool:
        return bool(self.argument("full_load", flag, "true or false"))

    @cached_property
    def as_of(self) -> date:
        given: date | None = self.argument("as_of", date.fromisoformat, "a day such as 2026-10-01")
        return given or datetime.now(UTC).date()

    @cached_property
    def forced(self) -> set[str]:
        """The names of the guards and checks that --force switches off."""
        return self.guards_named(self.argument("force") or "false")

    def guards_named(self, given: str) -> set[str]:
        guards: list[str] = [*GUARDS, *self.settings["checks"]]
        text = given.lower()
        forced = set(guards) if text == "true" else set(re.findall(r"\w+", text)) - {"false"}
        if not forced <= set(guards):
            raise InputError(
                say("--force is {setting!r}, but must be true, false, or some of {setting}.", [text, ", ".join(guards)])
            )
        return forced

    def database(self, layer: str) -> str:
        """Returns the name of the Iceberg database for a layer: raw, ref, cdc, gold or curated."""
        own = self.argument("target_database") if layer == self._written_layer else None
        named = own or self.argument("sss_database" if layer == "raw" else f"{layer}_database")
        return str(named or f"athenafarm_{self.required('env').lower()}_{layer}")

    def state_path(self, *parts: str) -> str:
        return "/".join((self.warehouse, STATE_FOLDER, *parts))

    @cached_property
    def scratch(self) -> str:
        """A folder for this attempt's temporary files. It is in the warehouse, so it outlives a lost executor."""
        return self.state_path("scratch", self.job, self.attempt)

    @cached_property
    def local_scratch(self) -> str:
        """A folder for this attempt's temporary files on the driver's own disk."""
        if storage.is_s3(self.warehouse):
            return mkdtemp()
        os.makedirs(self.scratch, exist_ok=True)
        return self.scratch

    @cached_property
    def downloads(self) -> Downloads:
        return Downloads(self.local_scratch)

    def reading(self, warehouse: str) -> "Run":
        """This run with the tables and checkpoints of another warehouse, in which it writes nothing."""
        _ = self.scratch, self.downloads  # The copy must share these folders.
        other = copy.copy(self)
        other.warehouse = warehouse
        return other

    def note(self, line: str) -> None:
        """Adds a line to the log, the terminal and the notification. The first note also goes into the headline."""
        print(line, flush=True)
        self.report.setdefault("notes", []).append(line)

    def warn(self, message: str) -> None:
        self.report["warnings"].append(message)


def write_json(path: str, value: Json, indent: int | None = 1) -> None:
    """With an indent Python takes five times as long, so leave it out for a table's metadata."""
    storage.write(path, BytesIO(json.dumps(value, indent=indent).encode()))


def _clear_scratch(run: Run) -> None:
    """Files that stay behind cost only storage, so they must not fail a job whose work is done."""
    try:
        if storage.is_s3(run.warehouse):
            storage.remove_folder(run.local_scratch)
        # This also removes what a killed attempt left behind.
        storage.remove_folder(run.state_path("scratch", run.job))
    except JobError as error:
        run.warn(say("The job's temporary files are still there. {message}", [error.message]))


def _failure_of(run: Run, error: Exception) -> JobError:
    """A full disk can show as any error, such as a file that seems damaged or a library that does not load."""
    failure = explained(error)
    is_on_aws = storage.is_s3(run.warehouse)
    folder = gettempdir() if is_on_aws else run.state_path()
    is_full = disk.tells_of_full_disk(str(failure)) or (failure.kind == "internal" and disk.is_full(folder))
    if is_full or str(failure) == DISK_IS_FULL:
        return TransientError(say("{words}", [WORKER_IS_FULL if is_on_aws else DISK_IS_FULL]))
    return failure


def _public_forms(run: Run) -> Json:
    """A reject's reason is public if the project's SQL spells it out: a model may also build one from a row."""
    report = run.report
    reasons = {reason for table in report.get("tables", {}).values() for reason in table.get("rejected") or ()}
    sql = "".join(run.project_files.values()).replace('"', "'") if reasons else ""
    forms = {
        "publicWarnings": [public(each, WITHHELD.format(run.job, "a warning")) for each in report["warnings"]],
        "publicNotes": [public(each, WITHHELD.format(run.job, "a note")) for each in report.get("notes", ())],
        "publicReasons": sorted(reason for reason in reasons if f"'{reason}'" in sql),
    }
    return {key: texts for key, texts in forms.items() if texts}


def run_job(job: str, work: Callable[[Run], None], argv: Sequence[str], writes: str = "gold") -> Json:
    """Does the work, and writes the report whether or not it fails. It never exits: Glue takes that for a failure."""
    run = Run(job, argv, writes)
    started = time.monotonic()
    head = {"version": REPORT_VERSION, "release": release(), "job": job, "runId": run.id, "attempt": run.attempt}
    head["startedAt"] = datetime.now(UTC).isoformat(timespec="milliseconds")
    failure = None
    try:
        _ = run.full_load, run.as_of, run.forced, run.settings  # A wrong argument must fail before any work.
        with run.progress.reported(job, run.attempt):
            work(run)
            in_parallel(lambda each: each(), run.afterwards.values())
    except Exception as error:
        failure = _failure_of(run, error)
        traceback.print_exc()
        failure.__cause__ = failure.__cause__ if failure is error else error
        force = {"force": failure.force} if isinstance(failure, GuardError) else {}
        shown = public(failure.message, WITHHELD.format(job, "an error"))
        run.report["error"] = {"kind": failure.kind, "message": str(failure), "publicMessage": shown, **force}
    outcome = {"status": "FAILED" if failure else "SUCCEEDED", "seconds": round(time.monotonic() - started, 2)}
    report = head | outcome | run.report | _public_forms(run)
    try:
        _clear_scratch(run)
        write_json(run.state_path("reports", run.id, job, f"{run.attempt}.json"), report)
    except Exception as error:
        traceback.print_exc()
        failure = failure or explained(error)
    if failure:
        raise JobFailedError(public(failure.message, WITHHELD.format(job, "an error")), failure)
    return report
