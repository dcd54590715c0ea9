"""A database's address and login, as the database secret gives them."""

import json
import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple
from urllib.parse import quote

from athenafarm.postgres.certificates import CONNECT_SECONDS, fetch_bundle, trust_properties
from athenafarm.runtime import storage
from athenafarm.runtime.conventions import SECRET_DEFAULTS, SECRET_KEYS
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json

# A local run passes the secret's text in this environment variable.
LOCAL_SECRET = "ATHENAFARM_PG_SECRET"
# PostgreSQL and its driver keep a timeout as milliseconds, in 31 bits.
LONGEST_TIMEOUT = 2_000_000


class Timeouts(NamedTuple):
    """In seconds. They replace those of the login's role."""

    lock: int
    statement: int

    @staticmethod
    def of(run: Run) -> "Timeouts":
        settings = run.settings["rds"]
        return Timeouts(*(min(int(settings[f"{name}TimeoutSeconds"]), LONGEST_TIMEOUT) for name in Timeouts._fields))

    @property
    def sql(self) -> str:
        return f"SET LOCAL lock_timeout = '{self.lock}s'; SET LOCAL statement_timeout = '{self.statement}s'"


@dataclass(frozen=True)
class Server:
    host: str
    port: str
    database: str
    # The JDBC driver's connection properties. They include the password.
    properties: dict[str, str] = field(repr=False)
    timeouts: Timeouts

    @staticmethod
    def of(run: Run, secret_id: str | None = None) -> "Server":
        """Fetches the secret at each run, since the password may have been rotated."""
        local_text = os.environ.get(LOCAL_SECRET)
        name = LOCAL_SECRET if local_text else secret_id or run.required("secret_id")
        secret = _parse_secret(name, local_text) if local_text else fetch_secret(name)
        login = read_login(name, secret)
        settings, timeouts = run.settings["rds"], Timeouts.of(run)
        properties = {
            "user": login["username"],
            "password": login["password"],
            "sslmode": secret.get("sslmode", "prefer") if local_text else "require",
            "ApplicationName": f"athenafarm {run.job}",
            "connectTimeout": str(CONNECT_SECONDS),
            "loginTimeout": "30",
            # This is longer than the statement timeout, so it ends only a connection that has gone silent.
            "socketTimeout": str(timeouts.statement + 60),
            "tcpKeepAlive": "true",
        }
        if local_text and secret.get("sslrootcert"):
            properties["sslrootcert"] = secret["sslrootcert"]
        elif not local_text and (bundle := settings["caBundle"] or run.argument("ca_bundle")):
            properties |= {"sslmode": "verify-full", "sslrootcert": fetch_bundle(bundle)}
        return Server(login["host"], login["port"], login["dbname"], properties, timeouts)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}/{self.database}"

    def at(self, database: str) -> "Server":
        """Returns another database on the same server, with the same login."""
        return replace(self, database=database)

    @cached_property
    def portable_properties(self) -> dict[str, str]:
        """The properties for a connection from another machine."""
        properties = dict(self.properties)
        if properties.get("sslmode", "").startswith("verify") and (bundle := properties.pop("sslrootcert", None)):
            properties |= trust_properties(self.host, self.port, bundle)
        return properties

    @property
    def url(self) -> str:
        host = f"[{self.host.strip('[]')}]" if ":" in self.host else self.host
        return f"jdbc:postgresql://{host}:{self.port}/{quote(self.database, safe='')}"


def fetch_secret(name: str) -> Json:
    return _parse_secret(name, storage.aws("secretsmanager").get_secret_value(SecretId=name)["SecretString"])


def _parse_secret(name: str, text: str) -> Json:
    try:
        secret = json.loads(text)
    except ValueError:
        # The parser's own message could quote the password.
        secret = None
    if not isinstance(secret, dict):
        raise InputError(say("The secret {setting} is not JSON. Store it as key and value pairs.", [name]))
    return secret


def read_login(name: str, secret: Json) -> dict[str, str]:
    """Returns the host, port, dbname, username and password, under whichever keys the secret has them."""
    login, missing = {}, []
    for part, keys in SECRET_KEYS.items():
        value = next((secret[key] for key in keys if secret.get(key)), SECRET_DEFAULTS.get(part))
        if value is None:
            missing.append(f"{part} (or {', '.join(key for key in keys if key != part)})")
        login[part] = str(value)
    if missing:
        raise InputError(say("The secret {setting} lacks {setting}. Add it.", [name, ", ".join(missing)]))
    return login
