"""Of a table's delivered rows, the one that wins each key. Few keys come twice, so only those are ranked."""

from collections.abc import Sequence
from dataclasses import dataclass

from athenafarm.changes.stage import HASH
from athenafarm.engine.protocol import FILE_NUMBER, POSITION_BITS, Rows
from athenafarm.formats.values import spark_type
from athenafarm.runtime.sqltext import equal, inline_table, listed, quoted
from athenafarm.sources.files.file_order import is_in_suggested_order
from athenafarm.sources.files.landing import Delivered, in_log_order
from athenafarm.sources.files.source import FILE, SourceTable
from athenafarm.sources.files.survey import IS_KEPT, Survey

# Raise it when another row can win. Then the raw tables are compared whole, once.
RULES_VERSION = 4

# In a log of changes the last change wins, whatever it holds. `_rank` is its file's place in the order of delivery.
LAST_CHANGE_FIRST = ["_order DESC", "_rank DESC", "_row DESC"]


@dataclass(frozen=True)
class Winners:
    survey: Survey
    # A relation of the rows that the table should hold, with `_row` and flags. A deleted key has none.
    rows: str
    # The places of the rows whose key comes more than once.
    rivals: Rows
    # Further versions of a key that were delivered on one day. In a log they are changes, and are not counted.
    duplicates: int = 0
    # Those of them that neither a time nor their files put in order, so that their values had to.
    ties: int = 0
    # Each is a file, another that would win in the suggested order, and the number of keys for which they differ.
    doubts: Sequence[tuple[Delivered, Delivered, int]] = ()


def winners_of(survey: Survey, is_log: bool) -> Winners:
    delivery, index = survey.delivery, survey.index
    engine, table = delivery.engine, delivery.table
    losers = [f"SELECT _row FROM {index} WHERE NOT ({IS_KEPT})"] if survey.kept < index.count else []
    # Keys that only share a hash are ranked too, and each wins.
    rivals = engine.materialize(f"""
        WITH repeated AS (SELECT _key FROM {index} WHERE {IS_KEPT} GROUP BY _key HAVING count(*) > 1)
        SELECT _row FROM {index} LEFT SEMI JOIN repeated USING (_key) WHERE {IS_KEPT}""")
    counts, doubts = {}, []
    if rivals.count:
        engine.step = "choosing each key's row"
        files = in_log_order(delivery.files) if is_log else delivery.files
        is_doubted = not is_in_suggested_order(files)
        ranked = _ranked(survey, rivals, files, is_log, is_doubted)
        counts = {} if is_log else _count_duplicates(survey, ranked)
        doubts = _doubts(survey, ranked) if is_doubted else []
        losers.append(f"SELECT _row FROM {ranked} WHERE _place > 1")
    without_losers = f"LEFT ANTI JOIN ({' UNION ALL '.join(losers)}) AS losers USING (_row)" if losers else ""
    columns = listed([*table.kinds, *survey.carried, HASH, "_row", *delivery.flags])
    rows = engine.view(f"SELECT {columns} FROM {survey.rows} {without_losers} WHERE NOT _is_deletion")
    return Winners(survey, rows, rivals, doubts=doubts, **counts)


def tie_break(table: SourceTable, carried: Sequence[str]) -> list[str]:
    """ORDER BY terms that put the winner first, in a table that is no log."""
    kinds = table.kinds
    order = [f"{'_rank' if name == FILE else quoted(name)} DESC NULLS LAST" for name in table.latest]
    for name, kind in kinds.items():
        if name not in table.key:
            # Ids that are digits compare by value, and come before other ids.
            by_value = [f"IF({quoted(name)} RLIKE '^[0-9]+$', length({quoted(name)}), NULL)"] if kind == "id" else []
            order += [f"{term} NULLS LAST" for term in (*by_value, quoted(name))]
    texts = ", ".join(f"coalesce({quoted(name)}, '')" for name in carried)
    return [*order, *([f"concat_ws(chr(31), {texts})"] if carried else []), HASH]


def _ranked(survey: Survey, rivals: Rows, files: Sequence[Delivered], is_log: bool, is_doubted: bool) -> Rows:
    """Each rival's `_place` among the rows of its key. A log needs no other value, unless its order is in doubt."""
    delivery = survey.delivery
    engine, table = delivery.engine, delivery.table
    needs_values = is_doubted or not is_log
    carried = survey.carried if needs_values else ()
    order = LAST_CHANGE_FIRST if is_log else tie_break(table, carried)
    orders = {"_place": order}
    if is_doubted:
        orders["_suggested_place"] = [f"_suggested{term}" if term.startswith("_rank ") else term for term in order]
    columns = [
        f"row_number() OVER (PARTITION BY {listed(table.key)} ORDER BY {', '.join(terms)}) AS {name}"
        for name, terms in orders.items()
    ]
    if needs_values:
        kinds = {quoted(name): spark_type(table.kinds.get(name, "text")) for name in [*table.kinds, *carried]}
        times = [name for name in table.times if name not in table.key]
        columns += [listed([*table.key, *times, "_day"]), f"IF(_is_deletion, 0, {engine.hash(kinds)}) AS _meaning"]
    numbers = {each.file: number for number, each in enumerate(delivery.files)}
    facts = ((numbers[each.file], each.rank, each.suggested_rank, each.day.toordinal()) for each in files)
    return engine.materialize(f"""
        SELECT _row, {", ".join(columns)} FROM ({delivery.only(rivals).read(carried)}) AS rivals
        INNER JOIN {inline_table(facts, "files (_number, _rank, _suggested_rank, _day)")} ON {FILE_NUMBER} = _number""")


def _count_duplicates(survey: Survey, ranked: Rows) -> dict[str, int]:
    table = survey.delivery.table
    times = [quoted(name) for name in table.times if name not in table.key]
    versions = f"SELECT count(DISTINCT _meaning) - 1 AS n FROM {ranked} GROUP BY {listed(table.key)}"
    return survey.delivery.engine.fetch(f"""
        SELECT
            (SELECT CAST(sum(n) AS bigint) FROM ({versions}, _day) AS days) AS duplicates,
            (SELECT CAST(sum(n) AS bigint) FROM ({", ".join([versions, FILE_NUMBER, *times])}) AS files) AS ties""")[0]


def _doubts(survey: Survey, ranked: Rows) -> list[tuple[Delivered, Delivered, int]]:
    delivery = survey.delivery
    found = delivery.engine.fetch(f"""
        SELECT shiftright(won._row, {POSITION_BITS}) AS winner, shiftright(lost._row, {POSITION_BITS}) AS other,
            count(*) AS n
        FROM (SELECT * FROM {ranked} WHERE _place = 1) AS won
        INNER JOIN (SELECT * FROM {ranked} WHERE _suggested_place = 1) AS lost
            ON {equal(delivery.table.key, "won", "lost", "<=>")}
        WHERE won._meaning <> lost._meaning GROUP BY 1, 2 ORDER BY 3 DESC, 1, 2""")
    return [(delivery.files[row["winner"]], delivery.files[row["other"]], row["n"]) for row in found]
