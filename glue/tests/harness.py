"""Runs the real job scripts on a warehouse and a database of a test's own."""

import importlib.util
import json
import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path

import iceberg_reader
import psycopg

from athenafarm.engine.spark_session import open_session
from athenafarm.runtime.errors import JobFailedError
from athenafarm.runtime.resources import load_contract, load_settings, read_text, shipped_project

SETTINGS = load_settings({})
CONTRACT = load_contract({}, shipped_project(SETTINGS))
JOBS = Path(__file__).parents[1] / "jobs"
SAP, REFERENCE, TARGETS = INGESTS = ("Ingest-SSS-Farmrecords", "Ingest-PG-Reference-Tables", "Ingest-PG-CDC-Targets")
TRACTS, FARMS = TRANSFORMS = ("Transform-Tract-Producer-Year", "Transform-Farm-Producer-Year")
SYNC, MAINTENANCE = "Sync-Iceberg-To-RDS", "Iceberg-Maintenance"
MODELS, PUBLISH = "Transform-Models", "Publish"
ENGINES = ("duckdb", "spark")
GOLD = tuple(CONTRACT["gold"])


def as_texts(rows):
    return sorted(tuple("" if value is None else str(value) for value in row) for row in rows)


def sourced(table):
    definition = CONTRACT["gold"][table]
    return [name for name in definition["columns"] if name not in definition["unsourced"]]


def ejected(name, *edits):
    """The project's file for a shipped model. Each pair of `edits` is a piece of its text, and what replaces that."""
    text = read_text("farm", "models", f"{name}.sql")
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return {f"models/{name}.sql": text}


def with_column(name, column, rest=""):
    """An outcomes model with one more column, and with more joins or a WHERE at its end."""
    [(file, text)] = ejected(name, "    candidates.*,\n", f"    candidates.*,\n    {column},\n").items()
    return {file: text + rest}


def connect(**options):
    """Connects to the tests' PostgreSQL server."""
    return psycopg.connect(os.environ["ATHENAFARM_TEST_PG"], autocommit=True, **options)


class Pipeline:
    engine = "default"

    def __init__(self, folder, database, secret):
        self.folder = folder
        self.landing = folder / "landing"
        self.warehouse = folder / "warehouse"
        self.database = database
        self.secret = secret
        # The project's SQL files, by paths such as `models/farms.sql`, and its config's `contract`.
        self.files, self.contract = {}, {}
        # Its config's `models` and `checks`, and other settings that every job gets.
        self.models, self.checks, self.settings = {}, {}, {}

    @cached_property
    def spark(self):
        """Spark starts only when a test asks for it, since that takes many seconds."""
        return open_session(str(self.warehouse))

    def job(self, name, **arguments):
        """Returns the job's report."""
        os.environ["ATHENAFARM_PG_SECRET"] = self.secret
        attempt = uuid.uuid4().hex
        given = {
            "env": "test",
            "iceberg_warehouse": self.warehouse,
            "landing_path": self.landing,
            "engine": self.engine,
        }
        if self.files:
            given["project_files"] = self.folder / f"project-{attempt}.json"
            given["project_files"].write_text(json.dumps(self.files))
        given |= {"contract": self.contract} if self.contract else {}
        given |= {"as_of": "2026-12-24", "run_id": attempt, "JOB_RUN_ID": attempt} | arguments
        if self.models or self.checks or self.settings:
            project = self.settings | {"models": self.models, "checks": self.checks}
            given["settings"] = project | given.get("settings", {})
        texts = {
            key: json.dumps(value) if isinstance(value, dict | bool) else str(value) for key, value in given.items()
        }
        spec = importlib.util.spec_from_file_location(name, JOBS / f"{name}.py")
        script = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(script)
        try:
            script.main([part for key in texts for part in (f"--{key}", texts[key])])
        except JobFailedError as error:
            raise error.failure from error.failure.__cause__
        return json.loads((self.warehouse / f"_athenafarm/reports/{given['run_id']}/{name}/{attempt}.json").read_text())

    def jobs(self, *names, **arguments):
        """Side by side, as Main runs them. Returns their tables' reports. TRANSFORMS publish the shipped models."""
        is_night = set(names) == set(TRANSFORMS)
        if is_night:
            shipped = {"models": {name: each for name, each in self.models.items() if name in GOLD}, "checks": {}}
            arguments = {"run_id": uuid.uuid4().hex} | arguments
            arguments |= {"hold": True, "settings": shipped | arguments.get("settings", {})}
        with ThreadPoolExecutor() as pool:
            reports = list(pool.map(lambda name: self.job(name, **arguments), names))
        if is_night:
            self.job(PUBLISH, **arguments)
        return {table: entry for report in reports for table, entry in report["tables"].items()}

    def load(self, **arguments):
        return self.jobs(SAP, REFERENCE, **arguments) | self.jobs(*TRANSFORMS, **arguments)

    def main(self, last=PUBLISH, **arguments):
        """A whole run, with the sync if that is `last`. Returns each job's report."""
        arguments = {"run_id": uuid.uuid4().hex} | arguments
        transforms = [*TRANSFORMS * self.settings.get("farm", True), *[MODELS] * bool(self.models or self.checks)]
        reports = {name: self.job(name, **arguments) for name in (SAP, REFERENCE)}
        reports |= {name: self.job(name, hold=True, **arguments) for name in transforms}
        return reports | {last: self.job(last, **arguments)}

    def sync(self, on_removed="delete", rds=None, limit=100, **arguments):
        """Returns each table's counts. Any night is a large share of a small world, so by default the guard is off."""
        settings = {"rds": {"onRemoved": on_removed, **(rds or {})}, "guards": {"syncChangePercent": limit}}
        report = self.job(SYNC, settings=settings, **arguments)
        assert report["warnings"] == [] or "force" in arguments
        return report["sync"]

    def iceberg(self, query):
        """Runs Spark SQL on tables named like `raw.ibib`. A plain SELECT needs no Spark, and is much quicker."""
        if iceberg_reader.is_plain_select(query):
            return iceberg_reader.select(self.warehouse, query)
        return self.spark_sql(query)

    def spark_sql(self, query):
        for layer in iceberg_reader.LAYERS:
            query = query.replace(f" {layer}.", f" glue_catalog.athenafarm_test_{layer}.")
        return [tuple(row) for row in self.spark.sql(query).collect()]

    def sql(self, query, parameters=None):
        cursor = self.database.execute(query, parameters)
        return cursor.fetchall() if cursor.description else None

    def gold(self, table, period=29):
        columns = ", ".join(f"CAST({name} AS string)" for name in sourced(table))
        return as_texts(self.iceberg(f"SELECT {columns} FROM gold.{table} WHERE time_period_identifier = {period}"))

    def synced(self, table, where="true"):
        return as_texts(
            self.sql(f"SELECT {', '.join(sourced(table))} FROM farm_records_reporting.{table} WHERE {where}")
        )

    def commits(self):
        """Every snapshot and change of schema leaves one of these files."""
        return set(self.warehouse.glob("*/*/metadata/*.metadata.json"))
