"""PostgreSQL through the JDBC driver, which Glue has; it has no Python driver."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from threading import Lock
from typing import Any
from urllib.parse import quote

from py4j.protocol import Py4JJavaError

from athenafarm.engine.protocol import RemoteQuery
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, InputError, JobError, TransientError
from athenafarm.runtime.job import Run
from athenafarm.runtime.jvm import java_class
from athenafarm.runtime.threads import in_parallel

COPY_BUFFER_BYTES = 2**18

# SQLSTATE classes of faults that pass: connection, conflict, resources, lock, operator.
PASSING_STATES = ("08", "40", "53", "55", "57")
FIXES = {
    # The driver itself gave up, on a missing password or on the server's SSL. That does not pass.
    "08004": "Check the login's SSL mode and password (on a laptop, PGPASSWORD)",
    "28": "Correct the user or the password",
    "3D": "Correct the database's name",
    "42501": "Grant that right",
}

# Each part of a login, as an RDS secret names it and as the agency's does.
SECRET_KEYS = {
    "host": "edv_postgres_hostname",
    "port": "postgres_port",
    "dbname": "edv_postgres_database_name",
    "username": "edv_postgres_username",
    "password": "edv_postgres_password",
}


def identifier(*parts: str) -> str:
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts)


@dataclass(frozen=True)
class Server:
    host: str
    port: str
    database: str
    properties: dict[str, str] = field(repr=False)

    @staticmethod
    def of(run: Run, secret_id: str | None = None) -> "Server":
        """The secret is fetched at each run, since it may have been rotated."""
        local = os.environ.get("ATHENAFARM_PG_SECRET")
        name = "ATHENAFARM_PG_SECRET" if local else secret_id or run.required("secret_id")
        try:
            secret = json.loads(local or storage.aws("secretsmanager").get_secret_value(SecretId=name)["SecretString"])
        except ValueError:
            raise InputError(f"The secret {name} is not JSON. Store it as key and value pairs.") from None
        login = {"port": 5432, "password": ""} | {
            key: value for key, alias in SECRET_KEYS.items() if (value := secret.get(alias) or secret.get(key))
        }
        if missing := [f"{key} (or {alias})" for key, alias in SECRET_KEYS.items() if key not in login]:
            raise InputError(f"The secret {name} lacks {', '.join(missing)}. Add it.")
        settings = run.settings["rds"]
        properties = {
            "user": str(login["username"]),
            "password": str(login["password"]),
            "sslmode": secret.get("sslmode", "prefer") if local else "require",
            "ApplicationName": f"athenafarm {run.job}",
            "connectTimeout": "15",
            "loginTimeout": "30",
            # Beyond the server's own limit, so that it ends only a connection that has gone silent.
            "socketTimeout": str(settings["statementTimeoutSeconds"] + 60),
            "tcpKeepAlive": "true",
        }
        if local and secret.get("sslrootcert"):
            properties["sslrootcert"] = secret["sslrootcert"]
        elif settings["caBundle"] and not local:
            properties |= {"sslmode": "verify-full", "sslrootcert": _fetch_certificates(settings["caBundle"])}
        return Server(str(login["host"]), str(login["port"]), str(login["dbname"]), properties)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}/{self.database}"

    def at(self, database: str) -> "Server":
        return replace(self, database=database)

    @property
    def url(self) -> str:
        host = f"[{self.host.strip('[]')}]" if ":" in self.host else self.host
        return f"jdbc:postgresql://{host}:{self.port}/{quote(self.database, safe='')}"


def _fetch_certificates(path: str) -> str:
    """The name is relative, so that it also holds in the working folder of each of Spark's executors."""
    name = "athenafarm-rds-ca.pem"
    with open(name, "wb") as copy:
        storage.fetch(path, copy)
    return name


def _sql_fault(error: Py4JJavaError) -> Any:
    cause = error.java_exception
    while cause is not None and cause.getClass().getName() != "org.postgresql.util.PSQLException":
        cause = cause.getCause()
    return cause


@contextmanager
def explaining(server: Server) -> Iterator[None]:
    try:
        yield
    except Py4JJavaError as error:
        if (fault := _sql_fault(error)) is None:
            raise
        # The first line only: the rest may quote rows.
        message = f"PostgreSQL at {server}: " + str(fault.getMessage()).partition("\n")[0].rstrip(".")
        state = str(fault.getSQLState() or "08")
        fix = next((fix for prefix, fix in FIXES.items() if state.startswith(prefix)), None)
        if not fix and state.startswith(PASSING_STATES):
            raise TransientError(f"{message}. Run again when the database is reachable and free.") from error
        raise DataError(f"{message}. {fix or 'Correct the table or the row'}, and run again.") from error


class Transaction:
    """Runs on the driver. It is rolled back unless `commit` is called."""

    def __init__(self, server: Server, connection: Any) -> None:
        self.server = server
        self.connection = connection
        self._snapshot: str | None = None
        # Threads share the connection, and nothing may come between a COPY and its rows.
        self._turn = Lock()

    def rows(self, query: str, *parameters: str) -> list[list[Any]]:
        """For small results. Values come as text, or None."""
        statement = self.connection.prepareStatement(query)
        for index, parameter in enumerate(parameters, start=1):
            statement.setString(index, parameter)
        with self._turn:
            result = statement.executeQuery()
        width, found = result.getMetaData().getColumnCount(), []
        while result.next():
            found.append([result.getString(index + 1) for index in range(width)])
        return found

    def execute(self, statement: str) -> int:
        return int(self.connection.createStatement().executeLargeUpdate(statement))

    def copy_in(self, statement: str, local_path: str) -> int:
        """The file streams to the server inside the JVM. Returns its number of rows."""
        with closing(java_class("java.io.FileInputStream")(local_path)) as stream:
            return int(self.connection.getCopyAPI().copyIn(statement, stream))

    def copy_out(self, query: str, local_path: str) -> None:
        file = java_class("java.io.FileOutputStream")(local_path)
        with closing(java_class("java.io.BufferedOutputStream")(file, COPY_BUFFER_BYTES)) as stream, self._turn:
            self.connection.getCopyAPI().copyOut(f"COPY ({query}) TO STDOUT (FORMAT csv)", stream)

    def commit(self) -> None:
        self.connection.commit()

    def export_snapshot(self) -> None:
        """From here on other readers see what this transaction sees, as long as it stays open."""
        self.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        self.execute("SET idle_in_transaction_session_timeout = 0")
        # The planner cannot know how few ranges a table's keys fall into, and would sort the table to group them.
        self.execute("SET LOCAL enable_sort = off")
        self._snapshot = self.rows("SELECT pg_export_snapshot()")[0][0]

    @property
    def _join_snapshot(self) -> str:
        if not self._snapshot:
            raise JobError("A parallel read needs an exported snapshot.")
        return f"ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '{self._snapshot}'"

    @property
    def reader_properties(self) -> dict[str, str]:
        """For Spark's own connections. Without the last two the driver silently reads live data."""
        reading = {"fetchsize": "10000", "sessionInitStatement": f"BEGIN {self._join_snapshot}"}
        return self.server.properties | {"driver": "org.postgresql.Driver", **reading}

    def remote(self, query: str, columns: Mapping[str, str], parts: Sequence[str] = ("true",)) -> RemoteQuery:
        """For an engine to read. Each part is a condition, and takes a connection."""

        def copy_part(part: tuple[str, str]) -> None:
            with transaction(self.server) as own:
                own.execute(f"SET TRANSACTION {self._join_snapshot}")
                own.copy_out(f"SELECT * FROM ({query}) AS q WHERE {part[0]}", part[1])

        def copy_to(paths: Sequence[str]) -> None:
            if len(parts) == 1:
                self.copy_out(query, paths[0])
            else:
                in_parallel(copy_part, zip(parts, paths, strict=True), len(parts))

        return RemoteQuery(query, columns, parts, self.server.url, self.reader_properties, copy_to)


@contextmanager
def transaction(server: Server) -> Iterator[Transaction]:
    properties = java_class("java.util.Properties")()
    for name, value in server.properties.items():
        properties.setProperty(name, value)
    with explaining(server):
        # DriverManager cannot see a driver that Spark's own class loader added.
        connection = java_class("org.postgresql.Driver")().connect(server.url, properties)
        try:
            connection.setAutoCommit(False)
            yield Transaction(server, connection)
        finally:
            with suppress(Py4JJavaError):
                connection.close()


def key_ranges(column: str, low: int, high: int, count: int) -> list[str]:
    """Predicates that together hold every row exactly once, also one beyond the bounds or with a NULL key."""
    cuts = sorted({low + (high - low + 1) * index // count for index in range(1, count)})
    if not cuts:
        return ["true"]
    middle = [f"{column} >= {start} AND {column} < {end}" for start, end in pairwise(cuts)]
    return [f"{column} < {cuts[0]} OR {column} IS NULL", *middle, f"{column} >= {cuts[-1]}"]
