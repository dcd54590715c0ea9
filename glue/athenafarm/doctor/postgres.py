"""Checks PostgreSQL's tables, rights, indexes and period against the contract."""

from functools import partial

from athenafarm.doctor.findings import Finding, Findings, checked
from athenafarm.iceberg.layout import Layout
from athenafarm.postgres.catalog import read_catalog
from athenafarm.postgres.connection import Transaction, identifier, transaction
from athenafarm.postgres.server import Server
from athenafarm.postgres.source import Source, database_of, reference_source, repeated_keys
from athenafarm.project.catalog import declared_places
from athenafarm.project.declaration import Declaration
from athenafarm.project.loader import Project
from athenafarm.project.period import Calendar, named_period
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.wording import counted
from athenafarm.sources.postgres.job import read_reference
from athenafarm.sync.definition import create_table, missing_columns
from athenafarm.sync.destination import Destination, synced_models
from athenafarm.sync.statements import TIMES

IN_PLACE = "ok", "Columns, rights and index are in place.", None

# The later queries go by the table's oid, since naming it fails without the right to its schema.
TABLE = """
    SELECT c.oid, has_schema_privilege(n.oid, 'USAGE'), quote_ident(current_user), c.relkind IN ('r', 'p')
    FROM pg_class AS c INNER JOIN pg_namespace AS n ON c.relnamespace = n.oid
    WHERE n.nspname = ? AND c.relname = ?"""
INDEXED = """
    SELECT FROM pg_index INNER JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
    WHERE indrelid = ?::oid AND attname = ? AND indisvalid AND indpred IS NULL"""
# Only a serial column needs a right to its sequence. An identity column does not.
UNUSABLE_SEQUENCES = """
    SELECT s.oid::regclass FROM pg_attrdef AS d
    INNER JOIN pg_depend AS p ON p.classid = 'pg_attrdef'::regclass AND p.objid = d.oid
    INNER JOIN pg_class AS s ON p.refobjid = s.oid
    WHERE d.adrelid = ?::oid
        AND CASE WHEN s.relkind = 'S' THEN NOT has_sequence_privilege(s.oid, 'USAGE, UPDATE') END"""

# For each declared kind of column: the types that suit it, of which the first is suggested.
NUMBERS = ("smallint", "integer", "bigint", "numeric", "real", "double precision")
WRITTEN_AS = {"integer": ("integer", *NUMBERS), "decimal": ("numeric", *NUMBERS), "date": TIMES}


def _table_faults(run: Run, pg: Transaction, source: Source, to: Destination | None = None) -> Findings:
    """`to` is given for a table that the sync writes."""
    if not (found := pg.rows(TABLE, source.schema, source.table)):
        fix = create_table(pg, to) if to and not to.model.is_shipped else None
        yield (
            "failure",
            f"{pg.server} has no {source.sql}.",
            fix or "Check the database, and `contract.postgres` in the config.",
        )
        return
    oid, may_use_schema, user, is_table = found[0]
    columns = (source.catalog or read_catalog(pg, source.schema, source.table)).columns
    missing = (
        missing_columns(to) if to else {name: source.add_column(name) for name in source.kinds if name not in columns}
    )
    for name, statement in missing.items():
        yield "failure", f"It has no column {name}.", statement
    if may_use_schema != "t":
        fix = f"GRANT USAGE ON SCHEMA {identifier(source.schema)} TO {user};"
        yield "failure", f"{user} may not use the schema {source.schema}.", fix
    rights = ["SELECT", *(["INSERT", "UPDATE", "DELETE"] if to else [])]
    if lacking := [each for each in rights if pg.rows("SELECT has_table_privilege(?::oid, ?)", oid, each) != [["t"]]]:
        # Where the sync does not delete, only an exact rollback does.
        level = "warning" if lacking == ["DELETE"] and to and to.on_removed != "delete" else "failure"
        yield level, f"{user} lacks {', '.join(lacking)}.", f"GRANT {', '.join(lacking)} ON {source.sql} TO {user};"
    key, has_key = ", ".join(source.key), set(source.key) <= columns.keys()
    if is_table == "t" and has_key and source.has_integer_key and not pg.rows(INDEXED, oid, key):
        fix = f"CREATE INDEX CONCURRENTLY ON {source.sql} ({identifier(key)});"
        yield "warning", f"No index starts with {key}, so each read or update by key scans it all.", fix
    if may_use_schema == "t" and "SELECT" not in lacking and not missing and (repeated := repeated_keys(pg, source)):
        found_twice = f"It has {counted(repeated, 'value')} of {key} more than once, so a run would stop."
        yield "failure", found_twice, "Make them unique. A partial or an invalid unique index does not ensure that."
    if to:
        yield from _write_faults(to)
        for (sequence,) in pg.rows(UNUSABLE_SEQUENCES, oid):
            yield "failure", f"{user} may not number new rows.", f"GRANT USAGE ON SEQUENCE {sequence} TO {user};"


def _write_faults(to: Destination) -> Findings:
    written = {*to.columns, *to.stamp.values()}
    for name, column in to.catalog.columns.items():
        alter, is_filled = f"ALTER TABLE {to.sql} ALTER COLUMN {identifier(name)}", column.default or column.generated
        if name == to.id and not is_filled:
            fix = f"Unless a trigger does: {alter} ADD GENERATED BY DEFAULT AS IDENTITY;"
            yield "warning", f"Nothing seems to assign {name}.", fix
        elif name not in written and column.is_required and not is_filled:
            yield "failure", f"{name} is required, but the sync does not write it.", f"{alter} DROP NOT NULL;"
        elif name in written and (suited := WRITTEN_AS.get(to.model.kinds.get(name, ""))) and column.base not in suited:
            fix = f"{alter} TYPE {suited[0]} USING {identifier(name)}::{suited[0]};"
            yield "warning", f"{name} is {column.declared}, where the contract has {suited[0]}.", fix


def _in_public(faults: Findings) -> list[Finding]:
    """They are made from the catalog and from counts, and quote no row."""
    return [(level, say("{words}", [found]), say("{words}", [fix])) for level, found, fix in faults]


def _reference(run: Run, server: Server, name: str) -> Findings:
    source = reference_source(run, name)
    with transaction(server) as pg:
        database = database_of(run, pg, source)
    with transaction(server.at(database)) as pg:
        yield from _in_public(_table_faults(run, pg, source)) or [IN_PLACE]


def _target(run: Run, server: Server, model: Declaration, layout: Layout) -> Findings:
    with transaction(server) as pg:
        to = Destination(run, pg, model, layout)
        yield from _in_public(_table_faults(run, pg, to.source, to)) or [IN_PLACE]


def _login(run: Run) -> Findings:
    with transaction(Server.of(run)) as pg:
        [[user, version, may_make_temporary]] = pg.rows("""
            SELECT quote_ident(current_user), current_setting('server_version'),
                has_database_privilege(current_database(), 'TEMPORARY')""")
    yield "ok", f"Logged in to {pg.server} (version {version}) as {user}.", None
    if may_make_temporary != "t":
        fix = f"GRANT TEMPORARY ON DATABASE {identifier(pg.server.database)} TO {user};"
        yield "failure", say("{setting} may not create the sync's temporary tables.", [user]), say("{words}", [fix])


def _period(project: Project) -> Findings:
    """From the reference tables as PostgreSQL has them now, which no run need have loaded."""
    with Warehouse(project) as warehouse:
        for name in {name for view in (project.period, project.period_names) if view for name in view.inputs}:
            if warehouse.places[name].layer == "ref":
                warehouse.show(name, partial(read_reference, warehouse.engine, name))
            elif not warehouse.state(name):
                return
        period = Calendar(warehouse).current
    named = named_period(project.run, period.name)
    found = f"{named.capitalize()} is period {period.value}" if project.period_names else f"A run builds {named}"
    yield "ok", f"{found}.", None


def check_postgres(run: Run, project: Project | None) -> list[Json]:
    """`project` is None if the SQL has mistakes. Then only the tables whose columns the config gives are known."""
    models, places = synced_models(run), project.places if project else declared_places(run)
    if not models and not run.contract["reference"]:
        return []
    findings = checked("PostgreSQL", partial(_login, run))
    if findings[0]["level"] != "ok":
        return findings
    server = Server.of(run)
    tables = {name: partial(_reference, run, server, name) for name in run.contract["reference"]}
    tables |= {
        name: partial(_target, run, server, each, places[name].layout)
        for name, each in models.items()
        if name in places
    }
    for name, examine in tables.items():
        # One GRANT on a schema mends all its tables, so it is given once.
        given = {each["fix"] for each in findings if str(each["fix"]).startswith("GRANT")}
        findings += [each for each in checked(f"PostgreSQL {name}", examine) if each["fix"] not in given]
    return findings + (checked("PostgreSQL period", partial(_period, project)) if project and project.period else [])
