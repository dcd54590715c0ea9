"""A Trino server on this machine. Athena's engine is built on Trino."""

import json
import os
import socket
import subprocess
import time
import uuid
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

START_SECONDS = 300


class Trino:
    def __init__(self, port):
        self._port, self._schema = port, "none"

    def _request(self, method, path, body=None):
        headers = {"User": "test", "Catalog": "lake", "Schema": self._schema, "Time-Zone": "UTC"}
        headers["Client-Capabilities"] = "PARAMETRIC_DATETIME"
        connection = HTTPConnection("127.0.0.1", self._port)
        try:
            connection.request(method, path, body, {f"X-Trino-{name}": value for name, value in headers.items()})
            return json.load(connection.getresponse())
        finally:
            connection.close()

    def is_ready(self):
        try:
            return not self._request("GET", "/v1/info")["starting"] and self.rows("SELECT * FROM system.runtime.nodes")
        except (OSError, ValueError, AssertionError):
            return False

    def rows(self, query, attempts=30):
        page, rows = self._request("POST", "/v1/statement", query.encode()), []
        while True:
            # A server answers some seconds before it has announced its catalogs to itself.
            if attempts and page.get("error", {}).get("errorName") == "NO_NODES_AVAILABLE":
                time.sleep(1)
                return self.rows(query, attempts - 1)
            assert "error" not in page, f"{query}: {page['error']['message']}"
            rows += map(tuple, page.get("data", []))
            if "nextUri" not in page:
                return rows
            page = self._request("GET", urlsplit(page["nextUri"]).path)

    def open(self, database):
        """From now on bare names stand for the tables in that folder, as they are now. Returns the names."""
        self._schema = f"look_{uuid.uuid4().hex}"
        self.rows(f"CREATE SCHEMA {self._schema}")
        for folder in database.iterdir():
            version = (folder / "metadata/version-hint.text").read_text()
            self.rows(
                f"CALL system.register_table('{self._schema}', '{folder.name}', '{folder}', 'v{version}.metadata.json')"
            )
        return sorted(folder.name for folder in database.iterdir())


def _write(path, properties):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))


@contextmanager
def running_trino(folder):
    root = Path(os.environ["ATHENAFARM_TRINO"])
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "plugin").mkdir()
    (folder / "plugin/iceberg").symlink_to(root / "opt/trino-server/plugin/iceberg")
    server = {
        "node.environment": "test",
        "node.bind-ip": "127.0.0.1",
        "node.internal-address": "127.0.0.1",
        "http-server.http.port": port,
        "discovery.uri": f"http://127.0.0.1:{port}",
        "plugin.dir": "plugin",
        "catalog.config-dir": "catalog",
    }
    catalog = {
        "connector.name": "iceberg",
        "iceberg.catalog.type": "TESTING_FILE_METASTORE",
        "hive.metastore.catalog.dir": (folder / "metastore").as_uri(),
        "iceberg.register-table-procedure.enabled": "true",
    }
    _write(folder / "config.properties", server)
    _write(folder / "catalog/lake.properties", catalog)
    options = ["-Xmx2g", "-XX:TieredStopAtLevel=1", "-Djdk.attach.allowAttachSelf=true", "-Dconfig=config.properties"]
    command = [root / "bin/java", *options, "-cp", root / "opt/trino-server/lib/*", "io.trino.server.TrinoServer"]
    log, trino, deadline = folder / "log", Trino(port), time.monotonic() + START_SECONDS
    with log.open("w") as output, subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as process:
        try:
            while not trino.is_ready():
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()[-4000:]
                time.sleep(0.5)
            yield trino
        finally:
            process.kill()
