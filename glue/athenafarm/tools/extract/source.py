"""The database that a batch reads: PostgreSQL under one snapshot, or any other that has a JDBC driver."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from py4j.protocol import Py4JJavaError
from pyspark.sql import DataFrame, SparkSession

from athenafarm.engine.spark_files import read_jdbc
from athenafarm.postgres.connection import Transaction
from athenafarm.postgres.server import LOCAL_SECRET, Server, Timeouts, fetch_secret
from athenafarm.postgres.snapshot import open_snapshot
from athenafarm.runtime.errors import DataError, InputError, root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.jvm import JavaObject, java_class, java_properties
from athenafarm.runtime.message import say

# These are the codes of java.sql.Types.
INTEGERS, DECIMALS, TEXTS = (-6, 5, 4, -5), (2, 3), (1, 12, -1, -15, -9)


@dataclass(frozen=True)
class Column:
    # `name` is in lower case. `sql` is the name as it is stored, quoted for the database.
    name: str
    sql: str
    type_name: str
    type_code: int
    precision: int
    scale: int

    @property
    def is_integer(self) -> bool:
        return self.type_code in INTEGERS or (self.type_code in DECIMALS and self.precision > 0 and self.scale == 0)


@dataclass(frozen=True)
class JdbcServer(Server):
    """A database that is known only by its JDBC URL."""

    address: str = ""

    @property
    def url(self) -> str:
        return self.address

    def __str__(self) -> str:
        return self.address


def server_of(run: Run) -> Server:
    targets, name = run.settings["extract"]["targets"], run.choice("extract-target")
    if name and name not in targets and (targets or name != "prod"):
        raise InputError(
            say(
                "--extract-target is {setting!r}, but the config's targets are: {setting}.",
                [name, ", ".join(targets) or "none"],
            )
        )
    # A database that the command line names wins over the config's default target.
    is_direct = not name and (run.argument("jdbc-url") or os.environ.get(LOCAL_SECRET))
    target = {} if is_direct else targets.get(name or "prod", {})
    if not (url := run.argument("jdbc-url") or target.get("jdbcUrl")):
        return Server.of(run, target.get("secretId"))
    login = {"username": os.environ.get("ATHENAFARM_JDBC_USER"), "password": os.environ.get("ATHENAFARM_JDBC_PASSWORD")}
    if not login["username"] and target.get("secretId"):
        login = fetch_secret(target["secretId"])
    driver = run.argument("jdbc-driver") or target.get("driver")
    properties = {"user": login.get("username"), "password": login.get("password"), "driver": driver}
    return JdbcServer("", "", "", {key: value for key, value in properties.items() if value}, Timeouts.of(run), url)


class Database:
    """An open connection. For a database other than PostgreSQL, `pg` only wraps its JDBC connection."""

    def __init__(self, spark: SparkSession, pg: Transaction) -> None:
        self._spark = spark
        self.rows = pg.rows
        self.is_postgres = pg.server.url.startswith("jdbc:postgresql:")
        self._pg = pg
        self._metadata = pg.connection.getMetaData()
        self._quote = self._metadata.getIdentifierQuoteString().strip()

    def quoted(self, name: str) -> str:
        return f"{self._quote}{name.replace(self._quote, self._quote * 2)}{self._quote}"

    def describe(self, table: str) -> tuple[str, dict[str, Column], list[Column]]:
        """Returns the table's name in SQL, its columns by their names in lower case, and its primary key."""
        # MySQL calls a schema a catalog.
        has_schemas = self._metadata.supportsSchemasInDataManipulation()
        for spelling in _spellings(table):
            schema, _, name = spelling.rpartition(".")
            schema = schema or (self._pg.connection.getSchema() if has_schemas else self._pg.connection.getCatalog())
            place = (None, schema, name) if has_schemas else (schema, None, name)
            if name in _column_values(self._metadata.getTables(*place, None), "TABLE_NAME"):
                break
        else:
            raise DataError(say("{server} has no table {table}. Correct table_name.", [self._pg.server, table]))
        sql = f"{self.quoted(schema)}.{self.quoted(name)}"
        result = self._pg.connection.createStatement().executeQuery(f"SELECT * FROM {sql} WHERE 1 = 0").getMetaData()
        columns = {}
        for position in range(1, result.getColumnCount() + 1):
            stored = result.getColumnName(position)
            if stored.lower() in columns:
                raise DataError(
                    say(
                        "{table} has two columns named {column}. Extract a view that renames one.",
                        [table, stored.lower()],
                    )
                )
            kind = (
                result.getColumnTypeName(position).lower(),
                result.getColumnType(position),
                result.getPrecision(position),
                result.getScale(position),
            )
            columns[stored.lower()] = Column(stored.lower(), self.quoted(stored), *kind)
        key = _column_values(self._metadata.getPrimaryKeys(*place), "COLUMN_NAME")
        return sql, columns, [columns[name.lower()] for name in key]

    def read(self, query: str, predicates: Sequence[str], as_text: Sequence[str]) -> DataFrame:
        server = self._pg.server
        options = {"fetchsize": "10000", "customSchema": ", ".join(f"{name} string" for name in as_text)}
        properties = self._pg.reader_properties() if self.is_postgres else server.properties | options
        return read_jdbc(self._spark, server.url, query, predicates, properties)


def _spellings(table: str) -> list[str]:
    return list(dict.fromkeys((table, table.lower(), table.upper())))


def _column_values(result: JavaObject, name: str) -> list[str]:
    return [result.getString(name) for _ in iter(result.next, False)]


@contextmanager
def connect(spark: SparkSession, server: Server, table: str) -> Iterator[Database]:
    if server.url.startswith("jdbc:postgresql:"):
        names = [spelling.split(".") for spelling in _spellings(table)]
        with open_snapshot(server, names) as snapshot, snapshot.reading(table) as pg:
            yield Database(spark, pg)
        return
    try:
        if driver := server.properties.get("driver"):
            java_class("org.apache.spark.sql.execution.datasources.jdbc.DriverRegistry").register(driver)
        connection = java_class("java.sql.DriverManager").getConnection(server.url, java_properties(server.properties))
    except Py4JJavaError as error:
        raise DataError(
            say(
                "No connection to {server}: {cause}. Check the login and the driver's jar.", [server, root_cause(error)]
            )
        ) from error
    with closing(connection):
        yield Database(spark, Transaction(server, connection))
