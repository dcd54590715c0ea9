"""Gives gold's values the form that they take in their target, and finds those that the target would change.

Only PostgreSQL knows what it makes of a uuid, an array or an amount of money. So it is sent such a column's distinct
values, and answers with the text that it would print for each. The mirror holds that same text.
"""

import os
import uuid
from collections.abc import Collection, Sequence
from io import BytesIO
from threading import Lock

import pyarrow
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.layout import Layout
from athenafarm.postgres.connection import text_literal, transaction
from athenafarm.postgres.server import Server
from athenafarm.postgres.source import printed
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import literal, quoted
from athenafarm.sync.destination import INEXACT, INTEGERS, Destination

# By a column's type, the text that PostgreSQL reads it from.
AS_TEXT = {"timestamp": "concat(CAST({} AS string), '+00')", "binary": r"concat('\\x', hex({}))"}
# For each type that may round or cut even without a size, one that does neither.
WIDER = dict.fromkeys([*INTEGERS, *INEXACT], "numeric") | {"date": "timestamp", "name": "text", '"char"': "text"}
FIELD_IDS = {"name": 1, "given": 2, "stored": 3}
ANSWERS = Layout(dict.fromkeys(FIELD_IDS, "string"), [])
# Tables are compared side by side, and must not exceed `rds.maxConnections` together.
_asking = Lock()

# It gives NULL for a value that would be changed. One that would be refused stays as it is, so that the write fails on
# it and names its row.
CONVERSION = """
    DECLARE answer text := given;
    BEGIN
        BEGIN
            DECLARE stored {type} := {given};
            BEGIN
                answer := {printed};
                IF {differs} THEN RETURN NULL; END IF;
            END;
        EXCEPTION WHEN data_exception OR syntax_error_or_access_rule_violation THEN NULL;
        END;
        RETURN answer;
    END"""


def _conversion(to: Destination, name: str) -> str:
    column, ours = to.catalog.columns[name], to.layout.columns[name]
    element = column.base.removesuffix("[]")
    wide = WIDER.get(element, element) + column.base[len(element) :]
    differs = "false"
    if wide != column.sized_base:
        # A float is judged by the digits that it prints, and money prints a sign that no number has.
        differs = f"stored{'' if element == 'money' else '::text'}::{wide} <> given::{wide}"
    if ours == "timestamp" and column.base in ("time with time zone", "time without time zone"):
        differs = "true"
    is_amount = ours.startswith(("decimal", "double")) and column.base in (*INTEGERS, "money")
    given, answer = "given::numeric" if is_amount else "given", printed("stored", to.source.kinds[name])
    return CONVERSION.format(type=column.sized_base, given=given, printed=answer, differs=differs)


def _text(to: Destination, name: str) -> str:
    return AS_TEXT.get(to.layout.columns[name], "CAST({} AS string)").format(f"own.{quoted(name)}")


def _ask(engine: Engine, to: Destination, rows: object, names: Sequence[str]) -> pyarrow.Table | None:
    """The values whose text PostgreSQL would change, if there are any."""
    run, path = engine.run, f"{engine.run.local_scratch}/{uuid.uuid4().hex}.csv"
    values = engine.write_csv(
        " UNION ALL ".join(
            f"SELECT DISTINCT {literal(name)} AS name, {_text(to, name)} AS given FROM {rows} AS own" for name in names
        )
    )
    with _asking, transaction(Server.of(run)) as pg:
        pg.execute("CREATE TEMPORARY TABLE asked (name text, given text)")
        for file in run.downloads.local(file for file, _ in values.files):
            pg.copy_in("COPY pg_temp.asked FROM STDIN (FORMAT csv)", file)
        for number, name in enumerate(names):
            body = text_literal(_conversion(to, name))
            pg.execute(
                f"CREATE FUNCTION pg_temp.as_{number}(given text) RETURNS text STRICT LANGUAGE plpgsql AS {body}"
            )
        cases = " ".join(f"WHEN {text_literal(name)} THEN pg_temp.as_{at}(given)" for at, name in enumerate(names))
        # OFFSET keeps each function from being called twice.
        answers = f"SELECT name, given, CASE name {cases} END AS stored FROM pg_temp.asked OFFSET 0"
        pg.copy_out(f"SELECT * FROM ({answers}) AS answers WHERE stored IS DISTINCT FROM given", path)
    if not os.path.getsize(path):
        return None
    return pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(column_names=list(FIELD_IDS), block_size=2**26),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(FIELD_IDS, pyarrow.string()),
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )


def _relation(engine: Engine, answers: pyarrow.Table) -> str:
    fields = [pyarrow.field(name, "string", metadata={"PARQUET:field_id": str(at)}) for name, at in FIELD_IDS.items()]
    file, path = BytesIO(), f"{engine.new_path()}.parquet"
    pyarrow.parquet.write_table(pyarrow.table(answers.columns, schema=pyarrow.schema(fields)), file)
    file.seek(0)
    storage.write(path, file)
    return engine.read_stored([path], ANSWERS, FIELD_IDS)


def _refuse_change(engine: Engine, to: Destination, rows: object, name: str, where: str) -> None:
    """Fails if a row meets the condition."""
    shown = to.layout.only([*to.match, *to.model.show]).columns
    values = "".join(f"CAST({quoted(each)} AS string) AS {quoted(each)}, " for each in shown)
    for row in engine.fetch(f"SELECT {values}{_text(to, name)} AS _value FROM {rows} AS own WHERE {where} LIMIT 1"):
        named = say(" The row is {key}.", [to.named(row)]) if to.named(row) else ""
        raise DataError(
            say(
                "PostgreSQL's {table} would round or cut {value!r} in {column} ({type}).{row} Nothing was written. "
                "Give the column a type that holds the value, or round or cut it in the SQL of {table}.",
                [to.source, row["_value"][:60], name, to.catalog.columns[name].declared, named, to.name],
            )
        )


def as_stored(
    engine: Engine,
    to: Destination,
    rows: object,
    names: Collection[str],
    only: Collection[str] | None = None,
    *,
    must_fit: bool = False,
) -> str:
    """A relation of these columns of gold's rows, with the types of `to.columns`. `only` spares the others.

    A value that would be rounded or cut keeps its text, so that it equals no stored value, unless it `must_fit`.
    """
    chosen, joins = list(names if only is None else only), []
    asked = [name for name in chosen if to.source.kinds[name].startswith("printed")]
    values = {name: _text(to, name) for name in asked}
    # To char(n), spaces at the end mean nothing.
    padded = (
        name for name in chosen if to.source.kinds[name] == "verbatim" and to.catalog.columns[name].base == "bpchar"
    )
    values |= {name: f"rtrim(own.{quoted(name)})" for name in padded}
    if asked and (answers := _ask(engine, to, rows, asked)):
        for each in answers.filter(pyarrow.compute.is_null(answers["stored"])).slice(0, int(must_fit)).to_pylist():
            _refuse_change(engine, to, rows, each["name"], f"{values[each['name']]} = {literal(each['given'])}")
        relation = _relation(engine, answers)
        for at, name in enumerate(pyarrow.compute.unique(answers["name"]).to_pylist()):
            of_column = f"(SELECT given, stored FROM {relation} WHERE name = {literal(name)}) AS answers_{at}"
            joins.append(f"LEFT JOIN {of_column} ON {values[name]} = answers_{at}.given")
            values[name] = f"coalesce(answers_{at}.stored, {values[name]})"
    if not values:
        return str(rows)
    selected = (f"{values.get(name, f'own.{quoted(name)}')} AS {quoted(name)}" for name in names)
    return engine.view(f"SELECT {', '.join(selected)} FROM {rows} AS own {' '.join(joins)}")


def as_sent(to: Destination, name: str, value: str) -> str:
    """varchar(n) silently drops the spaces that exceed it. Once they are dots, it refuses the value like any other."""
    column = to.catalog.columns[name]
    if to.columns[name] != "string" or column.base == "bpchar" or not column.most_characters:
        return value
    dotted = f"rpad(rtrim({value}), CAST(length({value}) AS int), '·')"
    return f"IF(length({value}) > {column.most_characters}, {dotted}, {value})"


def has_null(key: Sequence[str]) -> str:
    return " OR ".join(f"{quoted(name)} IS NULL" for name in key) or "false"


def refuse_null_keys(engine: Engine, model: str, key: Sequence[str], rows: object) -> None:
    if engine.count(rows, has_null(key)):
        raise DataError(
            say(
                "{table} has a row with NULL in its key ({column}), so no row of PostgreSQL can be matched with it. "
                "Nothing was written. In its SQL, leave such rows out or use coalesce.",
                [model, ", ".join(key)],
            )
        )
