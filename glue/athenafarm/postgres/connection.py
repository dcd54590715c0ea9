"""A transaction on PostgreSQL. It goes through the JDBC driver, because Glue has no Python driver."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import pairwise
from threading import Lock
from typing import Any

from py4j.protocol import Py4JJavaError

from athenafarm.engine.protocol import RemoteQuery
from athenafarm.postgres.errors import RefusedError, translating_errors
from athenafarm.postgres.server import Server
from athenafarm.runtime.errors import JobError
from athenafarm.runtime.jvm import PROMPT_ANSWER_BYTES, JavaObject, java_class, java_properties
from athenafarm.runtime.message import say
from athenafarm.runtime.threads import in_parallel

COPY_BUFFER_BYTES = 2**18
FIRST_WITH_TRANSACTION_TIMEOUT = 17


def identifier(*parts: str) -> str:
    """Quotes a name for PostgreSQL's SQL. Several parts make a qualified name."""
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts)


def text_literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


class Transaction:
    """One connection from the job's driver. Its work is rolled back unless `commit` is called."""

    def __init__(self, server: Server, connection: JavaObject) -> None:
        self.server = server
        self.connection = connection
        self._snapshot: str | None = None
        # Threads share the connection, and no other query may come between a COPY and its rows.
        self._query_lock = Lock()

    @property
    def settings_sql(self) -> str:
        """From PostgreSQL 17 on, a role may also limit a whole transaction, which would end a long read or sync."""
        has_limit = self.connection.getMetaData().getDatabaseMajorVersion() >= FIRST_WITH_TRANSACTION_TIMEOUT
        # The planner overrates the queries of the catalog, and would spend seconds on compiling each.
        return f"{self.server.timeouts.sql}; SET LOCAL jit = off" + (
            "; SET LOCAL transaction_timeout = 0" if has_limit else ""
        )

    def rows(self, query: str, *parameters: str) -> list[list[Any]]:
        """Fetches a small result. Each value is text, or None for NULL."""
        statement = self.connection.prepareStatement(query)
        for index, parameter in enumerate(parameters, start=1):
            statement.setString(index, parameter)
        with self._query_lock:
            result = statement.executeQuery()
        width, rows = result.getMetaData().getColumnCount(), []
        while result.next():
            rows.append([result.getString(index + 1) for index in range(width)])
        return rows

    def text(self, query: str, *parameters: str) -> str:
        """Fetches one long value, or nothing if there is no row. It comes in parts that the JVM sends at once."""
        parts = f"""
            SELECT substr(value, at, {PROMPT_ANSWER_BYTES})
            FROM (SELECT ({query})::text AS value OFFSET 0) AS found,
                generate_series(1, length(value), {PROMPT_ANSWER_BYTES}) AS at
            ORDER BY at"""
        return "".join(part for [part] in self.rows(parts, *parameters))

    def execute(self, statement: str) -> int:
        """Returns the number of rows that the statement changed."""
        return int(self.connection.createStatement().executeLargeUpdate(statement))

    def copy_in(self, statement: str, local_path: str) -> int:
        """Streams a file to the server inside the JVM, and returns its number of rows."""
        with closing(java_class("java.io.FileInputStream")(local_path)) as stream:
            return int(self.connection.getCopyAPI().copyIn(statement, stream))

    def copy_out(self, query: str, local_path: str) -> None:
        file = java_class("java.io.FileOutputStream")(local_path)
        with closing(java_class("java.io.BufferedOutputStream")(file, COPY_BUFFER_BYTES)) as stream, self._query_lock:
            self.connection.getCopyAPI().copyOut(f"COPY ({query}) TO STDOUT (FORMAT csv)", stream)

    def transactions(self) -> str:
        """Which transactions have ended, as `oldest open:next:open`. A standby leaves out the last part."""
        return str(self.rows("SELECT txid_current_snapshot()")[0][0])

    def commit(self) -> None:
        self.connection.commit()

    def rollback(self) -> None:
        """Frees the locks, and starts afresh."""
        self.connection.rollback()
        self.execute(self.settings_sql)

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        """If PostgreSQL refuses a statement of the block, the block is undone and the transaction stays usable."""
        self.execute("SAVEPOINT attempt")
        try:
            with translating_errors(self.server):
                yield
        except RefusedError:
            self.execute("ROLLBACK TO SAVEPOINT attempt; RELEASE SAVEPOINT attempt")
            raise
        self.execute("RELEASE SAVEPOINT attempt")

    def export_snapshot(self) -> None:
        """Lets other connections see exactly what this transaction sees, for as long as it stays open."""
        self.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        self.execute("SET idle_in_transaction_session_timeout = 0")
        # The planner cannot know how few ranges a table's keys fall into, and would sort the table to group them.
        self.execute("SET LOCAL enable_sort = off")
        self._snapshot = self.rows("SELECT pg_export_snapshot()")[0][0]

    @property
    def reader_name(self) -> str:
        """The application name of the connections that read the exported snapshot, and of no others."""
        if not self._snapshot:
            raise JobError(say("A parallel read needs an exported snapshot."))
        return f"athenafarm reader {self._snapshot}"

    @property
    def _snapshot_import(self) -> str:
        naming = f"SET LOCAL application_name = '{self.reader_name}'"
        return f"ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '{self._snapshot}'; {naming}"

    def reader_properties(self) -> dict[str, str]:
        """The JDBC options with which Spark's own connections read the exported snapshot."""
        # If either option is missing, the driver silently reads live data.
        start = f"BEGIN {self._snapshot_import}; {self.settings_sql}"
        in_snapshot = {"fetchsize": "10000", "sessionInitStatement": start}
        return self.server.portable_properties | {"driver": "org.postgresql.Driver", **in_snapshot}

    def remote(self, query: str, columns: Mapping[str, str], parts: Sequence[str] = ("true",)) -> RemoteQuery:
        """Describes a query for an engine to read. Each of `parts` is a condition that gets its own connection."""

        def copy_part(part: tuple[str, str]) -> None:
            condition, path = part
            with transaction(self.server) as reader:
                reader.execute(f"SET TRANSACTION {self._snapshot_import}")
                reader.copy_out(f"SELECT * FROM ({query}) AS q WHERE {condition}", path)

        def copy_to(paths: Sequence[str]) -> None:
            if len(parts) == 1:
                self.copy_out(query, paths[0])
            else:
                in_parallel(copy_part, zip(parts, paths, strict=True), len(parts))

        return RemoteQuery(query, columns, parts, self.server.url, self.reader_properties, copy_to)


@contextmanager
def transaction(server: Server) -> Iterator[Transaction]:
    with translating_errors(server):
        # DriverManager cannot see a driver that Spark's own class loader added.
        connection = java_class("org.postgresql.Driver")().connect(server.url, java_properties(server.properties))
        try:
            connection.setAutoCommit(False)
            pg = Transaction(server, connection)
            pg.execute(pg.settings_sql)
            yield pg
        finally:
            with suppress(Py4JJavaError):
                connection.close()


def key_ranges(column: str, low: int, high: int, count: int) -> list[str]:
    """Returns conditions that split a read. Each row meets exactly one, even if its key is NULL or out of bounds."""
    cuts = sorted({low + (high - low + 1) * index // count for index in range(1, count)})
    if not cuts:
        return ["true"]
    middle = [f"{column} >= {start} AND {column} < {end}" for start, end in pairwise(cuts)]
    return [f"{column} < {cuts[0]} OR {column} IS NULL", *middle, f"{column} >= {cuts[-1]}"]
