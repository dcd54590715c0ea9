"""Turns the JDBC driver's exceptions into errors that name the server, the cause and the fix."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from py4j.protocol import Py4JJavaError

from athenafarm.postgres.server import Server
from athenafarm.runtime.errors import DataError, TransientError
from athenafarm.runtime.message import HIDDEN, Message, say

LOCK_NOT_AVAILABLE = "55P03"
# These SQLSTATE prefixes mean a lost connection, a conflict, a lack of resources, a lock, or an operator's action.
TRANSIENT_STATES = ("08", "40", "53", "55006", LOCK_NOT_AVAILABLE, "57")
# The server's own messages for these name no more than tables, columns, types, constraints and users.
PUBLIC_STATES = (*TRANSIENT_STATES, "22001", "2200H", "23", "25", "28", "3D", "42501", "42703", "42P01")
FIXES = {
    # The driver itself gave up, on a missing password or on the server's SSL. Waiting does not cure that.
    "08004": "Check the login's SSL mode and password (on a laptop, PGPASSWORD)",
    "25006": "Point the login at a server that accepts writes, not at a read replica",
    "28": "Correct the user or the password",
    "3D": "Correct the database's name",
    "42501": "Grant that right",
}
# These failures have no SQLSTATE of their own.
FIXES_BY_MESSAGE = {
    "PKIX path|SSL root certificate": (
        "Name the authority that signed the server's certificate: in `rds.caBundle` on AWS, or else in sslrootcert"
    ),
    "hostnameverifier": "Give the login the host name that is in the server's certificate, not an alias",
    'invalid snapshot identifier|snapshot ".*" does not exist': (
        "The job's connections reached different servers, as they do at Aurora's reader endpoint. "
        "Give the login the address of one server"
    ),
}


@dataclass(frozen=True)
class SqlError:
    """The fields of an error from PostgreSQL. Each is empty if the server did not send it."""

    state: str
    message: str
    # The detail and the context may quote whole rows, so take care before you show them.
    detail: str = ""
    context: str = ""
    hint: str = ""
    schema: str = ""
    table: str = ""
    column: str = ""
    constraint: str = ""

    @property
    def fix(self) -> str | None:
        fixes = [fix for pattern, fix in FIXES_BY_MESSAGE.items() if re.search(pattern, self.message)]
        fixes += [fix for prefix, fix in FIXES.items() if self.state.startswith(prefix)]
        return fixes[0] if fixes else None

    @property
    def is_transient(self) -> bool:
        return not self.fix and self.state.startswith(TRANSIENT_STATES)


class LockTimeoutError(TransientError):
    """A statement waited for a lock for longer than `rds.lockTimeoutSeconds`."""


class RefusedError(DataError):
    """PostgreSQL refused a login or a statement, and would refuse it again."""

    def __init__(self, server: Server, error: SqlError) -> None:
        super().__init__(
            say(
                "PostgreSQL at {server}: {message}. {words}.",
                [server, error.message, error.fix or "Correct that in the database"],
            )
        )
        self.error = error


def _sql_error(error: Py4JJavaError) -> SqlError | None:
    cause = error.java_exception
    while cause is not None and cause.getClass().getName() != "org.postgresql.util.PSQLException":
        cause = cause.getCause()
    if cause is None:
        return None
    state = str(cause.getSQLState() or "08")
    if (sent := cause.getServerErrorMessage()) is None:
        return SqlError(state, _message(state, cause.getMessage()))
    return SqlError(
        state,
        _message(state, sent.getMessage(), sent.getWhere() or ""),
        detail=sent.getDetail() or "",
        context=sent.getWhere() or "",
        hint=sent.getHint() or "",
        schema=sent.getSchema() or "",
        table=sent.getTable() or "",
        column=sent.getColumn() or "",
        constraint=sent.getConstraint() or "",
    )


def _message(state: str, text: object, context: str = "") -> Message:
    line = str(text).partition("\n")[0].rstrip(".")
    # A trigger's function may raise any state, in words of its own.
    is_public = state.startswith(PUBLIC_STATES) and "PL/" not in context
    return Message.of(line, line if is_public else f"SQLSTATE {state} {HIDDEN}")


@contextmanager
def translating_errors(server: Server) -> Iterator[None]:
    try:
        yield
    except Py4JJavaError as java_error:
        if (error := _sql_error(java_error)) is None:
            raise
        if error.is_transient:
            advice = "Run again when the database is reachable and free."
            kind = LockTimeoutError if error.state == LOCK_NOT_AVAILABLE else TransientError
            raise kind(
                say("PostgreSQL at {server}: {message}. {words}", [server, error.message, advice])
            ) from java_error
        raise RefusedError(server, error) from java_error
