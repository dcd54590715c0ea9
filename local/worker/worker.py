"""Stands in for Glue on one machine: holds the warehouse's lock and runs job scripts on one JVM.

Usage: worker.py LOCK_FILE SCRATCH_FOLDER JAVA_COMMAND...

Requests come on standard input and replies leave on descriptor 3, one JSON object a line; index.ts has their types.
When standard input closes, for whatever reason, the worker ends at once and takes the JVM with it.
"""

import errno
import fcntl
import gc
import importlib
import importlib.util
import json
import logging
import os
import shutil
import signal
import struct
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Lock, Thread, main_thread
from typing import TypedDict

REPLIES = 3
JVM_START_SECONDS = 600
NO_SPACE = os.strerror(errno.ENOSPC)
reply_lock = Lock()
ending = Event()


class Request(TypedDict):
    id: str
    script: str
    argv: list[str]


def reply(**message: object) -> None:
    with reply_lock, open(REPLIES, "w", closefd=False) as replies:
        print(json.dumps(message), file=replies)


def in_thread(work: Callable[..., None], *args: object) -> None:
    Thread(target=work, args=args, daemon=True).start()


def end() -> None:
    """Ends the worker by a signal, since the main thread may be blocked on the lock or on the queue."""
    ending.set()
    signal.pthread_kill(main_thread().ident or 0, signal.SIGTERM)


def read_requests(requests: SimpleQueue[Request]) -> None:
    try:
        for line in sys.stdin:
            requests.put(json.loads(line))
    finally:
        end()


def take_lock(path: str) -> int:
    """The kernel frees the lock when its last holder dies, so there is never one to clear."""
    lock = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        reply(event="waiting")
        fcntl.flock(lock, fcntl.LOCK_EX)
    return lock


def start_jvm(command: Sequence[str], scratch: Path, lock: int) -> subprocess.Popen[bytes]:
    """Starts the JVM directly. PySpark would use spark-submit, which needs a second JVM to build the command."""
    pyspark = importlib.util.find_spec("pyspark")
    if not pyspark or not pyspark.origin:
        raise ModuleNotFoundError(f"{sys.executable} has no PySpark")
    home = Path(pyspark.origin).parent
    environment = os.environ | {
        "SPARK_HOME": str(home),
        "CLASSPATH": f"{os.environ['CLASSPATH']}:{home}/jars/*",
        "_PYSPARK_DRIVER_CONN_INFO_PATH": str(scratch / "gateway"),
    }
    # The JVM ends when its input closes. It shares the lock, so that no run starts while it might still commit.
    return subprocess.Popen(command, cwd=scratch, env=environment, stdin=subprocess.PIPE, pass_fds=[lock])


def is_full(folder: Path) -> bool:
    return bool(importlib.import_module("athenafarm.runtime.disk").is_full(folder))


def end_with_jvm(jvm: subprocess.Popen[bytes], scratch: Path) -> None:
    status = jvm.wait()
    if not ending.is_set():
        if is_full(scratch):
            reply(event="crashed", error=NO_SPACE)
        else:
            print(f"The JVM ended with status {status}.", file=sys.stderr)
        end()


def await_gateway(scratch: Path) -> bytes:
    """Returns the file in which the JVM tells its port. A JVM that cannot write that file lives on all the same."""
    gateway = scratch / "gateway"
    for _ in range(JVM_START_SECONDS):
        for _ in range(100):
            if gateway.exists():
                return gateway.read_bytes()
            time.sleep(0.01)
        if is_full(scratch):
            raise OSError(NO_SPACE)
    raise TimeoutError(f"The JVM did not answer within {JVM_START_SECONDS} seconds")


def has_lost_jvm() -> bool:
    """If the JVM has just died, a job's error is only a consequence. The worker's exit reports the cause."""
    return ending.wait(0.2)


def tell_progress(attempt: str, progress: dict[str, object]) -> None:
    if not (progress["event"] == "failed" and has_lost_jvm()):
        reply(event="progress", id=attempt, progress=progress)


def connect(scratch: Path) -> None:
    """Points PySpark at the JVM. Spark itself starts only if a job asks for it."""
    importlib.import_module("pyspark")
    # A run writes nothing outside its warehouse, and so no bytecode beside the jobs' code.
    sys.dont_write_bytecode = True
    importlib.import_module("athenafarm.runtime.progress").listeners.append(tell_progress)
    # Import these while the JVM starts, so that Main's jobs need not wait for them.
    for module in ("night.job", "sources.files.job", "engine.duckdb_engine", "build.job", "sync.job"):
        importlib.import_module(f"athenafarm.{module}")
    details = await_gateway(scratch)
    port, length = struct.unpack_from("!ii", details)
    os.environ["PYSPARK_GATEWAY_PORT"] = str(port)
    os.environ["PYSPARK_GATEWAY_SECRET"] = details[-length:].decode()


def run_job(request: Request) -> None:
    try:
        importlib.import_module("athenafarm.night.scripts").run_script(Path(request["script"]), request["argv"])
    except BaseException as error:  # Glue takes SystemExit for a failure too.
        traceback.print_exc()
        if not has_lost_jvm():
            reply(event="ended", id=request["id"], error=str(error) or type(error).__name__)
    else:
        reply(event="ended", id=request["id"])


def clean_up(jvm: subprocess.Popen[bytes], scratch: Path) -> None:
    # A signal must not cut this short.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    ending.set()
    # Py4J would log a traceback for each object that it can no longer release.
    logging.disable()
    # Every job is built to survive a kill, and Spark's own shutdown takes seconds.
    jvm.kill()
    jvm.wait()
    shutil.rmtree(scratch, ignore_errors=True)


def exit_on_terminate(last_work: Callable[[], None] = lambda: None) -> None:
    """The handler does not raise SystemExit, since an import or a finalizer that it interrupts could swallow that."""

    def handle(*_: object) -> None:
        last_work()
        os._exit(0)

    signal.signal(signal.SIGTERM, handle)


def serve(lock_file: str, scratch: Path, java_command: Sequence[str]) -> None:
    # Ctrl-C reaches the whole process group. The parent decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_on_terminate()
    # Imports and parsed SQL make many long-lived objects, which the collector would by default scan very often.
    gc.set_threshold(50_000)
    requests: SimpleQueue[Request] = SimpleQueue()
    in_thread(read_requests, requests)

    lock = take_lock(lock_file)
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(mode=0o700)
    jvm = start_jvm(java_command, scratch, lock)
    exit_on_terminate(lambda: clean_up(jvm, scratch))
    try:
        in_thread(end_with_jvm, jvm, scratch)
        reply(event="locked")
        connect(scratch)
        while True:
            in_thread(run_job, requests.get())
    finally:
        clean_up(jvm, scratch)


if __name__ == "__main__":
    try:
        serve(sys.argv[1], Path(sys.argv[2]), sys.argv[3:])
    except Exception as error:
        # On a full disk the log takes no more, so the reply comes first.
        reply(event="crashed", error=str(error))
        traceback.print_exc()
    finally:
        # A normal exit would wait for the thread pools of jobs that are still running.
        os._exit(0)
