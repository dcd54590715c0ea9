"""Of a table's delivered rows, the one that wins each key. Few keys come twice, so only those are ranked."""

from collections.abc import Sequence

from athenafarm.changes.stage import HASH
from athenafarm.engine.meaning import unreadable_flag
from athenafarm.engine.protocol import FILE_NUMBER, Rows
from athenafarm.formats.values import LOST_DIGITS, spark_type
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import inline_table, listed, quoted
from athenafarm.sap.delivery import Delivery, lost_digits_flag

# Raise it when another row can win. Then the raw tables are compared whole, once.
RULES_VERSION = 2


def required_key(definition: Json) -> list[str]:
    return [name for name in definition["key"] if name not in definition.get("nullableKey", ())]


def winners_of(delivery: Delivery, definition: Json, carried: Sequence[str], are_few: bool = False) -> tuple[str, Json]:
    """A query of the winners, and the counts of what was wrong with the rows."""
    engine, kinds = delivery.engine, definition["columns"]
    engine.step = "checking values"
    query, flags = delivery.read(kinds, carried)
    # The rows are read twice. Keeping all of a wide table in between would cost more than that.
    rows = engine.materialize(query) if are_few else engine.view(query)
    null_key = " OR ".join(f"{quoted(name)} IS NULL" for name in required_key(definition))
    key_hash = engine.hash({quoted(name): spark_type(kinds[name]) for name in definition["key"]})
    survey = engine.materialize(
        f"SELECT _row, {key_hash} AS _key, {null_key} AS _null_key, {listed(flags) or '0 AS _none'} FROM {rows}"
    )
    tallies = (f"count_if({quoted(flag)}) AS {quoted(flag)}" for flag in ["_null_key", *flags])
    [counts] = engine.fetch(f"SELECT {', '.join(tallies)} FROM {survey}")
    for name in kinds:
        if counts.get(lost_digits_flag(name)):
            [first] = engine.fetch(
                f"SELECT min({FILE_NUMBER}) AS file FROM {survey} WHERE {quoted(lost_digits_flag(name))}"
            )
            raise DataError(
                f"{delivery.files[first['file']].file.path}: {name} is a double above 2^53 and {LOST_DIGITS}. "
                "Deliver it as text or a whole number."
            )
    unreadable = {name: count for name in kinds if (count := counts.get(unreadable_flag(name)))}
    faults = {"unreadable": unreadable, "null_key": counts["_null_key"] or 0, "duplicate_key": 0}

    losers = [f"SELECT _row FROM {survey} WHERE _null_key"] if faults["null_key"] else []
    # Keys that only share a hash are ranked too, and each wins.
    rivals = engine.materialize(f"""
        SELECT _row FROM {survey}
        LEFT SEMI JOIN (SELECT _key FROM {survey} GROUP BY _key HAVING count(*) > 1) AS repeated USING (_key)
        WHERE NOT _null_key""")
    if rivals.count:
        engine.step = "choosing each key's row"
        ranked = _ranked(delivery.only(rivals), definition, carried)
        losers.append(f"SELECT _row FROM {ranked} WHERE _place > 1")
        versions = f"SELECT count(DISTINCT _meaning) - 1 AS n FROM {ranked} GROUP BY {listed(definition['key'])}, _day"
        faults["duplicate_key"] = engine.fetch(f"SELECT CAST(sum(n) AS bigint) AS n FROM ({versions}) AS days")[0]["n"]
    without_losers = f"LEFT ANTI JOIN ({' UNION ALL '.join(losers)}) AS losers USING (_row)" if losers else ""
    return f"SELECT {listed([*kinds, *carried, HASH])} FROM {rows} {without_losers}", faults


def tie_break(definition: Json, carried: Sequence[str]) -> list[str]:
    """ORDER BY terms that put the winner first. `_rank` is the place of a row's file in the order of delivery."""
    kinds = definition["columns"]
    order = [f"{name} DESC NULLS LAST" for name in ("uptim", "_rank", "valto") if name in kinds or name == "_rank"]
    for name, kind in kinds.items():
        if name not in definition["key"]:
            # Ids that are digits compare by value, and come before other ids.
            by_value = [f"IF({quoted(name)} RLIKE '^[0-9]+$', length({quoted(name)}), NULL)"] if kind == "id" else []
            order += [f"{term} NULLS LAST" for term in (*by_value, quoted(name))]
    texts = ", ".join(f"coalesce({quoted(name)}, '')" for name in carried)
    return [*order, *([f"concat_ws(chr(31), {texts})"] if carried else []), HASH]


def _ranked(rivals: Delivery, definition: Json, carried: Sequence[str]) -> Rows:
    engine, kinds, key = rivals.engine, definition["columns"], listed(definition["key"])
    files = ((number, each.rank, each.day.toordinal()) for number, each in enumerate(rivals.files))
    meaning = engine.hash({quoted(name): spark_type(kinds.get(name, "text")) for name in [*kinds, *carried]})
    return engine.materialize(f"""
        SELECT {key}, _row, _day, {meaning} AS _meaning,
            row_number() OVER (PARTITION BY {key} ORDER BY {", ".join(tie_break(definition, carried))}) AS _place
        FROM ({rivals.read(kinds, carried)[0]}) AS rivals
        INNER JOIN {inline_table(files, "files (_number, _rank, _day)")} ON {FILE_NUMBER} = files._number""")
