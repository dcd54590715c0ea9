"""Checks the landing zone and PostgreSQL against the contract. One fault does not hide the next."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from athenafarm.engine.choice import open_engine
from athenafarm.gold.period import program_year
from athenafarm.mirror.job import customer_database
from athenafarm.postgres.connection import Server, Transaction, identifier, transaction
from athenafarm.postgres.source import CUSTOMERS, Source, reference_source, target_source
from athenafarm.runtime import storage
from athenafarm.runtime.errors import JobError, explained
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.sap import delivery, landing

# A level (ok, warning or failure), what was found, and the fix.
Findings = Iterator[tuple[str, str, str | None]]

# By oid, since naming a table fails without the right to its schema.
TABLE = """
    SELECT c.oid, has_schema_privilege(n.oid, 'USAGE'), quote_ident(current_user), c.relkind IN ('r', 'p')
    FROM pg_class AS c INNER JOIN pg_namespace AS n ON c.relnamespace = n.oid
    WHERE n.nspname = ? AND c.relname = ?"""
COLUMNS = """
    SELECT a.attname, format_type(a.atttypid, a.atttypmod), t.typcategory,
        a.attnotnull, a.atthasdef OR a.attidentity <> '',
        EXISTS (SELECT FROM pg_index AS i WHERE i.indrelid = a.attrelid AND i.indkey[0] = a.attnum AND i.indisvalid)
    FROM pg_attribute AS a INNER JOIN pg_type AS t ON a.atttypid = t.oid
    WHERE a.attrelid = ?::oid AND a.attnum > 0 AND NOT a.attisdropped"""
# Those of serial columns. An identity column needs no right to its own.
UNUSABLE_SEQUENCES = """
    SELECT s.oid::regclass FROM pg_attrdef AS d
    INNER JOIN pg_depend AS p ON p.classid = 'pg_attrdef'::regclass AND p.objid = d.oid
    INNER JOIN pg_class AS s ON p.refobjid = s.oid
    WHERE d.adrelid = ?::oid
        AND CASE WHEN s.relkind = 'S' THEN NOT has_sequence_privilege(s.oid, 'USAGE, UPDATE') END"""

# For each kind of column that the sync writes: PostgreSQL's type category, and a type to suggest.
WRITTEN_AS = {"integer": ("N", "integer"), "date": ("D", "date")}


def _delivered(run: Run, root: str, name: str) -> Findings:
    settings, kinds = run.settings["landing"], run.contract["sap"][name]["columns"]
    files = landing.list_tables(root, [name], settings["marker"], wait_minutes=0)[name]
    with open_engine(run, name) as engine:
        rows = sum(footer.rows for footer in delivery.inspect(engine, files, kinds).values())
    hours = (time.time() - max(each.file.modified for each in files)) / 3600
    if not rows:
        yield "failure", "Its files have no rows.", "Deliver it again."
    elif hours > settings["staleAfterHours"]:
        yield "warning", f"Its newest file is {hours:,.0f} hours old.", "Check SAP's export."
    else:
        yield "ok", f"{rows:,} rows in {len(files):,} {'file' if len(files) == 1 else 'files'}.", None


def _table_faults(run: Run, pg: Transaction, source: Source) -> Findings:
    if not (found := pg.rows(TABLE, source.schema, source.name)):
        yield (
            "failure",
            f"{pg.server} has no {source.sql}.",
            "Check the database, and `contract.postgres` in the config.",
        )
        return
    oid, may_use_schema, user, is_table = found[0]
    columns = {row[0]: row[1:] for row in pg.rows(COLUMNS, oid)}
    is_target = source.name in run.contract["gold"]
    for name, kind in source.kinds.items():
        if name not in columns:
            fix = f"ALTER TABLE {source.sql} ADD COLUMN {identifier(name)} {WRITTEN_AS.get(kind, ('', 'text'))[1]};"
            yield (
                "failure",
                f"It has no column {name}.",
                fix.replace(" text;", " timestamp;") if name == "cdc_dt" else fix,
            )
    if may_use_schema != "t":
        fix = f"GRANT USAGE ON SCHEMA {identifier(source.schema)} TO {user};"
        yield "failure", f"{user} may not use the schema {source.schema}.", fix
    rights = ["SELECT", *(["INSERT", "UPDATE", "DELETE"] if is_target else [])]
    if lacking := [each for each in rights if pg.rows("SELECT has_table_privilege(?::oid, ?)", oid, each) != [["t"]]]:
        # Only a full load deletes, unless the config says otherwise.
        level = "warning" if lacking == ["DELETE"] and run.settings["rds"]["onRemoved"] != "delete" else "failure"
        yield level, f"{user} lacks {', '.join(lacking)}.", f"GRANT {', '.join(lacking)} ON {source.sql} TO {user};"
    if is_table == "t" and source.has_integer_key and source.key in columns and columns[source.key][4] != "t":
        fix = f"CREATE INDEX CONCURRENTLY ON {source.sql} ({identifier(source.key)});"
        yield "warning", f"No index starts with {source.key}, so each read or update by key scans it all.", fix
    if is_target:
        yield from _write_faults(run, source, columns)
        for (sequence,) in pg.rows(UNUSABLE_SEQUENCES, oid):
            yield "failure", f"{user} may not number new rows.", f"GRANT USAGE ON SEQUENCE {sequence} TO {user};"


def _write_faults(run: Run, source: Source, columns: Json) -> Findings:
    written = set(source.kinds) - {source.key, *run.contract["gold"][source.name]["unsourced"]}
    for name, (stored, category, is_required, has_default, _) in columns.items():
        alter = f"ALTER TABLE {source.sql} ALTER COLUMN {identifier(name)}"
        if name == source.key and has_default != "t":
            fix = f"Unless a trigger does: {alter} ADD GENERATED BY DEFAULT AS IDENTITY;"
            yield "warning", f"Nothing seems to assign {name}.", fix
        elif name not in written and is_required == "t" and has_default != "t":
            yield "failure", f"{name} is required, but the sync does not write it.", f"{alter} DROP NOT NULL;"
        elif name in written and (wanted := WRITTEN_AS.get(source.kinds[name])) and category != wanted[0]:
            fix = f"{alter} TYPE {wanted[1]} USING {identifier(name)}::{wanted[1]};"
            yield "warning", f"{name} is {stored}, where the contract has {wanted[1]}.", fix


def _table(run: Run, server: Server, source: Source) -> Findings:
    database = server.database
    if source.name == CUSTOMERS:
        with transaction(server) as pg:
            # The ingest's own search fails without the right to the schema, which is a finding with a fix of its own.
            if run.contract["postgres"]["customerDatabase"] or not pg.rows(TABLE, source.schema, source.name):
                database = customer_database(run, pg)
    with transaction(server.at(database)) as pg:
        faults = list(_table_faults(run, pg, source))
    yield from faults or [("ok", "Columns, rights and index are in place.", None)]


def _login(run: Run) -> Findings:
    with transaction(Server.of(run)) as pg:
        [[user, version, may_make_temporary]] = pg.rows("""
            SELECT quote_ident(current_user), current_setting('server_version'),
                has_database_privilege(current_database(), 'TEMPORARY')""")
    yield "ok", f"Logged in to {pg.server} (version {version}) as {user}.", None
    if may_make_temporary != "t":
        fix = f"GRANT TEMPORARY ON DATABASE {identifier(pg.server.database)} TO {user};"
        yield "failure", f"{user} may not create the sync's temporary tables.", fix


def _period(run: Run, server: Server) -> Findings:
    year, table = program_year(run.as_of), reference_source(run, "time_period").sql
    is_active = "upper(trim(data_status_code)) = 'A' AND trim(time_period_name::text) = ?"
    with transaction(server) as pg:
        periods = pg.rows(f"SELECT time_period_identifier FROM {table} WHERE {is_active}", str(year))
    if len(periods) == 1:
        yield "ok", f"Program year {year} is period {periods[0][0]}.", None
    else:
        fix = f"Give {table} exactly one row named {year} with status A."
        yield "failure", f"Program year {year} has {len(periods)} active periods.", fix


def doctor(run: Run, request: Json) -> Json:
    findings: list[Json] = []

    def check(subject: str, examine: Callable[[], Findings]) -> bool:
        try:
            found = list(examine())
        except (JobError, OSError) as error:
            # Our errors end with their fix.
            cause, _, fix = str(explained(error)).rpartition(". ")
            found = [("failure", f"{cause}." if cause else fix, fix if cause else "Correct that, and check again.")]
        # One GRANT on a schema mends all its tables.
        given = {each["fix"] for each in findings if str(each["fix"]).startswith("GRANT")}
        fresh = [each for each in found if each[2] not in given]
        findings.extend({"subject": subject, "level": level, "found": text, "fix": fix} for level, text, fix in fresh)
        return found[0][0] == "ok"

    if root := run.argument("landing_path"):
        for name in run.contract["sap"]:
            check(f"landing {name}", partial(_delivered, run, storage.normalized(root), name))
    if not request.get("skipPostgres") and check("PostgreSQL", partial(_login, run)):
        server = Server.of(run)
        sources = [reference_source(run, name) for name in run.contract["reference"]]
        for source in [*sources, *(target_source(run, name) for name in run.contract["gold"])]:
            check(f"PostgreSQL {source.name}", partial(_table, run, server, source))
        check("PostgreSQL period", partial(_period, run, server))
    # For a check that the crontab starts, whose warnings are all that anyone sees.
    for each in findings:
        if each["level"] != "ok":
            run.warn(f"{each['subject']}: {each['found']} {each['fix']}")
    return {"findings": findings}
