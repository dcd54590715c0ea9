"""The one DuckDB of a process. Jobs that run side by side share its cores and its memory limit."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from tempfile import mkdtemp
from threading import Lock

import duckdb

from athenafarm.runtime.conventions import DISK_IS_FULL
from athenafarm.runtime.errors import InputError, JobError, TransientError
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import fingerprint

MEMORY_VARIABLE = "ATHENAFARM_DUCKDB_MEMORY"
# DuckDB advises 1 to 4 GB for each thread, and works on disk beyond its limit.
# With the JVM and Python, a run on two cores stays under 8 GB.
LEAST_BYTES_A_THREAD = 10**9
MOST_BYTES_A_THREAD = 25 * 10**8

SETTINGS: dict[str, str | bool] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    # Keeping the order would hold back the rows of faster threads in memory.
    "preserve_insertion_order": False,
    # Parquet tells DuckDB too little to order joins by: it may start with a join that multiplies the rows.
    "disabled_optimizers": "join_order",
    # All files are local, where the system reads ahead by itself. DuckDB's own threads for that add a tenth to a scan.
    "async_threads": "0",
    "read_ahead_depth": "0",
}

_lock = Lock()


def limits(machine_bytes: int, cores: int, asked_bytes: int | None = None) -> tuple[int, int]:
    """Returns DuckDB's memory and threads. Half of the machine is left to the JVM, Python and the system."""
    memory = asked_bytes or min(machine_bytes // 2, max(cores, 2) * MOST_BYTES_A_THREAD)
    return memory, min(cores, math.ceil(memory / LEAST_BYTES_A_THREAD))


@cache
def _database(memory: str | None) -> duckdb.DuckDBPyConnection:
    if memory and not re.fullmatch(r"\d+(\.\d+)? ?[KMGT]i?B", memory, re.IGNORECASE):
        raise InputError(say("{words} is {setting!r}, but must be a size such as 4GB.", [MEMORY_VARIABLE, memory]))
    database = duckdb.connect(config={**SETTINGS, "temp_directory": mkdtemp(prefix="duckdb-")})
    # DuckDB's own defaults heed a container's limits: they are four fifths of its memory, and all of its cores.
    sizes = "parse_formatted_bytes(current_setting('memory_limit')) * 5 // 4, current_setting('threads')"
    asked = f"'{memory}'" if memory else "NULL"
    [machine] = database.execute(f"SELECT {sizes}, parse_formatted_bytes({asked})").fetchall()
    memory_bytes, threads = limits(*machine)
    database.execute(f"SET memory_limit = '{memory_bytes}B'; SET threads = {threads}")
    database.execute("SET GLOBAL TimeZone = 'UTC'")
    return database


def connect() -> duckdb.DuckDBPyConnection:
    """Its temporary tables are its own, and closing it frees them."""
    with _lock:
        connection = _database(os.environ.get(MEMORY_VARIABLE)).cursor()
    connection.execute("SET enable_progress_bar = true; SET enable_progress_bar_print = false")
    return connection


@cache
def _macro_name(memory: str | None, body: str) -> str:
    name = f"rule_{fingerprint(body)}"
    _database(memory).execute(f"CREATE MACRO {name}(v) AS {body}")
    return name


def define_macro(body: str) -> str:
    """Returns the name of a macro of the value `v`, which all connections share."""
    with _lock:
        return _macro_name(os.environ.get(MEMORY_VARIABLE), body)


@contextmanager
def explaining_limits() -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        if "max_temp_directory_size" in str(error):
            raise TransientError(say("{words}", [DISK_IS_FULL])) from error
        if not isinstance(error, duckdb.OutOfMemoryException):
            raise
        limit = os.environ.get(MEMORY_VARIABLE)
        fix = f"raise {MEMORY_VARIABLE}, which is {limit}" if limit else f"give it more with {MEMORY_VARIABLE}=8GB"
        raise JobError(
            say(
                'DuckDB ran out of memory. Nothing is lost. Run with --engine spark (the input {{"engine": "spark"}}), '
                'give the job a larger "workerType" on AWS, or on your own machine {words}.',
                [fix],
            )
        ) from error
