"""One pass over a delivery's rows. It refuses rows that cannot be read, and counts those that are left out."""

from collections.abc import Sequence
from dataclasses import dataclass

from athenafarm.engine.meaning import unreadable_flag
from athenafarm.engine.protocol import FILE_NUMBER, POSITION, Rows
from athenafarm.formats.values import LOST_DIGITS, spark_type
from athenafarm.runtime.errors import DataError, SettingError
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, literal, quoted
from athenafarm.runtime.wording import config_line
from athenafarm.sources.files import unreadable
from athenafarm.sources.files.change_files import BEFORE_IMAGE, DELETION_WORDS, USUAL, Operations
from athenafarm.sources.files.delivery import Delivery, lost_digits_flag
from athenafarm.sources.files.inspection import missing_columns
from athenafarm.sources.files.suspect_files import with_suspects
from athenafarm.sources.files.unreadable import Unreadable

# The rows that compete for their keys.
IS_KEPT = "NOT (_is_other_client OR _has_null_key)"


@dataclass(frozen=True)
class Survey:
    delivery: Delivery
    carried: Sequence[str]
    # The relation of `Delivery.read`.
    rows: object
    # A narrow copy of it: each row's facts and flags, `_has_null_key`, and its key's hash `_key`.
    index: Rows
    null_keys: int
    other_clients: int
    updates: int
    # The one client of the kept rows, unless `landing.client` has chosen it.
    client: str | None
    # The lowest and the highest `_order` of the kept rows. Both are empty without `order` columns or rows.
    first_order: str
    last_order: str

    @property
    def kept(self) -> int:
        return self.index.count - self.null_keys - self.other_clients

    def rows_where(self, condition: str) -> Rows:
        """For few rows, chosen by `index`. A condition on `rows` itself can take Spark minutes to plan."""
        engine = self.delivery.engine
        places = f"(SELECT _row FROM {self.index} WHERE {condition}) AS places"
        if isinstance(self.rows, Rows):
            return engine.materialize(f"SELECT * FROM {self.rows} LEFT SEMI JOIN {places} USING (_row)")
        return engine.materialize(self.delivery.only(places).read())

    def unreadable(self, known: Sequence[int] = (), passed: Sequence[str] = ()) -> Unreadable:
        """What the guard `unreadable` needs. `unreadable.find` explains the arguments."""
        delivery, table = self.delivery, self.delivery.table
        ours = delivery.engine.view(f"SELECT * FROM {self.index} WHERE NOT _is_other_client")
        groups = [(group.rows, group.physical) for group in delivery.groups]
        definition = {"key": table.key, "columns": table.kinds, "latest": table.times}
        found = unreadable.find(delivery.engine, ours, groups, delivery.paths, definition, known=known, passed=passed)
        return with_suspects(found, delivery, self.index, known, passed)


def survey(delivery: Delivery, carried: Sequence[str] = (), keeps_rows: bool = False) -> Survey:
    """Give `keeps_rows` if the rows will be read again, and keeping them costs less than the value rules do."""
    engine, table = delivery.engine, delivery.table
    engine.step = "checking values"
    rows = (engine.materialize if keeps_rows else engine.view)(delivery.read(carried))
    # The index has a row for each delivered row, so it holds these texts only where they decide something.
    has_clients = table.client is None and any(table.client_column(group.physical) for group in delivery.groups)
    is_ordered = any((group.operations or table.changes).order for group in delivery.groups)
    texts = [*(["_client"] if has_clients else []), *(["_order"] if is_ordered else [])]
    index = engine.materialize(_index(delivery, rows, texts))
    totals = [
        "count_if(_is_other_client) AS other_clients",
        "count_if(_is_update) AS updates",
        "count_if(_has_null_key AND NOT _is_other_client) AS null_keys",
        f"min(IF({_is_refused(delivery)}, _row, NULL)) AS refused_row",
        *(f"{end}(IF({IS_KEPT}, {name}, NULL)) AS {end}{name}" for name in texts for end in ("min", "max")),
    ]
    [found] = engine.fetch(f"SELECT {', '.join(totals)} FROM {index}")
    if found["refused_row"] is not None:
        raise _refusal(delivery, rows, found["refused_row"])
    if found.get("min_client") != found.get("max_client"):
        raise _second_client(delivery, index, (found["min_client"], found["max_client"]))
    return Survey(
        delivery,
        carried,
        rows,
        index,
        null_keys=found["null_keys"] or 0,
        other_clients=found["other_clients"] or 0,
        updates=found["updates"] or 0,
        client=found.get("min_client"),
        first_order=found.get("min_order") or "",
        last_order=found.get("max_order") or "",
    )


def _index(delivery: Delivery, rows: object, texts: Sequence[str]) -> str:
    table = delivery.table
    key_hash = delivery.engine.hash({quoted(name): spark_type(table.kinds[name]) for name in table.key})
    has_null_key = " OR ".join(f"{quoted(name)} IS NULL" for name in table.required_key)
    # Of a deletion, only the key is used.
    unused = {unreadable_flag(name) for name in table.kinds if name not in table.key}
    flags = (
        f"{quoted(flag)} AND NOT _is_deletion AS {quoted(flag)}" if flag in unused else quoted(flag)
        for flag in delivery.flags
    )
    return f"""
        SELECT
            {", ".join(["_row", "_is_other_client", "_is_update", "_is_deletion", *texts, *flags])},
            _unknown_operation IS NOT NULL AS _has_unknown_operation,
            {has_null_key} AS _has_null_key,
            {key_hash} AS _key
        FROM {rows}"""


def _is_refused(delivery: Delivery) -> str:
    lost_digits = (quoted(lost_digits_flag(name)) for name in delivery.ids_held_as_doubles)
    is_incomplete = (
        f"({FILE_NUMBER} BETWEEN {group.numbers[0]} AND {group.numbers[-1]} AND NOT _is_deletion)"
        for group in delivery.groups
        if group.lacking
    )
    return " OR ".join(["_has_unknown_operation", *lost_digits, *is_incomplete])


def _refusal(delivery: Delivery, rows: object, place: int) -> DataError:
    faults = listed(["_unknown_operation", *map(lost_digits_flag, delivery.ids_held_as_doubles)])
    [row] = delivery.engine.fetch(
        f"SELECT {faults}, {FILE_NUMBER} AS file, {POSITION} + 1 AS row_in_file FROM {rows} WHERE _row = {place}"
    )
    path, group, table = delivery.paths[row["file"]], delivery.group_of(row["file"]), delivery.table
    if group.operations and (code := row["_unknown_operation"]) is not None:
        fault = say("the unknown operation {value!r}", [code[:40]]) if code else say("no operation")
        place_and_code = say("{file}: row {count:,} has {fault}", [path, row["row_in_file"], fault])
        return _unknown_operation(delivery, rows, group.operations, place_and_code)
    for name in delivery.ids_held_as_doubles:
        if row[lost_digits_flag(name)]:
            return DataError(
                say(
                    "{file}: {column} is a double above 2^53 and {words}. Deliver it as text or a whole number.",
                    [path, name, LOST_DIGITS],
                )
            )
    return missing_columns(path, table, group.lacking)


def _unknown_operation(delivery: Delivery, rows: object, operations: Operations, found: str) -> DataError:
    """A setting is proposed only where the codes speak for themselves."""
    name, known = delivery.table.name, ", ".join(code for code in operations.codes if code not in ("", BEFORE_IMAGE))
    counts = delivery.engine.fetch(f"SELECT DISTINCT _unknown_operation AS code FROM {rows} ORDER BY 1 LIMIT 20")
    codes = {row["code"] for row in counts}
    writes, deletions = sorted(codes & {*USUAL.inserts, *USUAL.updates} - {""}), sorted(codes & DELETION_WORDS)
    message = say(
        "{found} in {column}, where {setting} are known. Correct the file, or set `contract.sap.{table}.changes`: "
        "its `write`, `delete` and `before` list the codes of a written row, a deletion and a before image, and "
        "false says that the column means something else.",
        [found, operations.column, known, name],
    )
    changes: Json | bool = False
    if codes <= {*writes, *deletions, None}:
        changes = {"write": [*delivery.table.changes.writes, *writes]} if writes else {}
        changes |= {"delete": [*operations.deletions, *deletions]} if deletions else {}
    elif None in codes or writes or deletions or "" in codes or "changes" in delivery.engine.run.contract["sap"][name]:
        return DataError(message)
    return SettingError(message, {"contract": {"sap": {name: {"changes": changes}}}})


def _second_client(delivery: Delivery, index: Rows, clients: Sequence[str]) -> SettingError:
    def with_file(client: str) -> str:
        [first] = delivery.engine.fetch(
            f"SELECT min({FILE_NUMBER}) AS file FROM {index} WHERE {IS_KEPT} AND _client = {literal(client)}"
        )
        return say("{value} (in {file})", [client.zfill(3), delivery.paths[first["file"]]])

    found = say(
        "{table} holds rows of the SAP clients {clients}",
        [delivery.table.name, joined(" and ", map(with_file, clients))],
    )
    return mixed_clients(found, clients[0])


def mixed_clients(found: str, likely: str) -> SettingError:
    config = {"landing": {"client": likely.zfill(3)}}
    return SettingError(
        say(
            "{found}, and the joins cannot tell them apart. Set `landing.client` to the one that you report on, such "
            "as {value}.",
            [found, config_line(config)],
        ),
        config,
    )
