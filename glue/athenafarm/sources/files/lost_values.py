"""Guards against a delivery that takes away values which a table holds, where SAP has not."""

from collections import Counter
from collections.abc import Collection, Iterator

from athenafarm.changes.guards import Trip
from athenafarm.engine.meaning import by_meaning, unreadable_flag
from athenafarm.engine.protocol import FILE_NUMBER, POSITION_BITS
from athenafarm.formats import values
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import equal, inline_table, listed, quoted
from athenafarm.runtime.storage import File
from athenafarm.runtime.wording import counted, some
from athenafarm.sources.files.comparison import Compared
from athenafarm.sources.files.delivery import Delivery
from athenafarm.sources.files.landing import in_log_order
from athenafarm.sources.files.survey import IS_KEPT

# A person may clear a value or two. Updates that blank fewer than these, in all, are never suspect.
FEWEST_BLANKED = 3
# A single column is suspect if it is blanked by this share of the updates, and by at least this many.
MOST_SHARE, FEWEST_UPDATES = 0.8, 20
BITS = 62


def _place(delivery: Delivery, row: int) -> str:
    return f"row {row % 2**POSITION_BITS + 1:,} of {delivery.paths[row >> POSITION_BITS]}"


def _text(delivery: Delivery, row: int, column: str) -> str:
    group = delivery.group_of(row >> POSITION_BITS)
    chosen = f"(SELECT {quoted(column)} FROM {group.rows} WHERE _row = {row}) AS chosen"
    reading = values.Reading(values.trimmed(group.physical[column]))
    return str(delivery.engine.fetch(by_meaning(delivery.engine, chosen, {column: reading}))[0][column] or "")


def replaced_by_unreadable(compared: Compared, columns: Collection[str]) -> Iterator[Trip]:
    """`columns` has those in which the delivery has unreadable values."""
    delivery = compared.winners.survey.delivery
    engine, table = delivery.engine, delivery.table
    names = [name for name in columns if name not in table.key]
    if not names or not compared.held or not compared.difference.updated:
        return
    terms = []
    for index, name in enumerate(names):
        was_readable, kind = f"held.{quoted(name)} IS NOT NULL", table.kinds[name]
        # These two kinds keep an unreadable value as it came.
        if kind.startswith(("code:", "number:")):
            is_unreadable = values.reading(kind, "string", engine.run.contract["codes"]).unreadable
            was_readable += f" AND NOT ({engine.apply(is_unreadable, f'held.{quoted(name)}')})" if is_unreadable else ""
        is_lost = f"wanted.{quoted(unreadable_flag(name))} AND {was_readable}"
        terms += [f"count_if({is_lost}) AS n{index}", f"min(IF({is_lost}, wanted._row, NULL)) AS row{index}"]
    flags = [quoted(unreadable_flag(name)) for name in names]
    flagged = f"""(
        SELECT * FROM {compared.winners.survey.rows_where(" OR ".join(flags))}
        LEFT SEMI JOIN (SELECT _row FROM {compared.wanted}) AS winners USING (_row))"""
    [found] = engine.fetch(f"""
        SELECT {", ".join(terms)} FROM {compared.held} AS held
        INNER JOIN {flagged} AS wanted ON {equal(table.key, "wanted", "held", "<=>")}""")
    for index, name in enumerate(names):
        if count := found[f"n{index}"]:
            row = found[f"row{index}"]
            yield Trip(
                "unreadable",
                say(
                    "in {count} of {table}, an unreadable {column} would replace a readable one. The first is "
                    "{value!r} in {file}",
                    [counted(count, "row"), table.name, name, _text(delivery, row, name)[:60], _place(delivery, row)],
                ),
                fix=say("The models would read NULL there. Fix the source, or add a new code to `contract.codes`"),
            )


def lost_keys(compared: Compared, known: Collection[File]) -> Iterator[Trip]:
    """A row with no whole key is set aside. That is wrong if it is one that the table holds, or should delete one."""
    survey = compared.survey
    delivery, engine, table = survey.delivery, survey.delivery.engine, survey.delivery.table
    if not survey.null_keys:
        return
    if delivery.has_operations:
        numbers = [str(number) for number, each in enumerate(delivery.files) if each.file in known]
        is_new = f"{FILE_NUMBER} NOT IN ({', '.join(numbers)})" if numbers else "true"
        rows = f"""SELECT _row FROM {survey.index}
            WHERE _has_null_key AND _is_deletion AND NOT _is_other_client AND {is_new}"""
        effect = "cannot delete anything. In a log, `key` must be the source's primary key"
    elif compared.held and compared.difference.deleted:
        same_key = equal(table.key, "held", "wanted", "<=>")
        gone = engine.materialize(
            f"SELECT * FROM {compared.held} AS held LEFT ANTI JOIN {compared.wanted} AS wanted ON {same_key}"
        )
        keyless = survey.rows_where("_has_null_key")
        rows = " UNION ".join(
            f"""SELECT _row FROM (SELECT * FROM {keyless} WHERE {quoted(part)} IS NULL) AS keyless
            LEFT SEMI JOIN {gone} AS gone
            ON {equal([name for name in table.kinds if name != part], "keyless", "gone", "<=>") or "true"}"""
            for part in table.required_key
        )
        effect = "would leave the table, which holds them with a whole key"
    else:
        return
    [found] = engine.fetch(f"SELECT count(*) AS n, min(_row) AS first FROM ({rows}) AS keyless_rows")
    if found["n"]:
        yield Trip(
            "unreadable",
            say(
                "rows of {table} whose key ({column}) is partly empty or unreadable {words}. The delivery has "
                "{count:,}, and the first is {file}",
                [table.name, ", ".join(table.key), effect, found["n"], _place(delivery, found["first"])],
            ),
        )


def blanked_by_updates(compared: Compared, known: Collection[File]) -> Iterator[Trip]:
    """DMS writes NULL for each column that the source's log lacks, which may be all that an update left alone."""
    delivery = compared.winners.survey.delivery
    names = [name for name in delivery.table.kinds if name not in delivery.table.key][:BITS]
    steps = _updates(compared, names, known) if names and compared.winners.survey.updates else []
    had, by_column, emptied = 0, Counter[str](), []
    for step in steps:
        lost = [name for bit, name in enumerate(names) if (step["before"] & ~step["after"]) >> bit & 1]
        had += step["before"].bit_count() * step["n"]
        by_column.update(dict.fromkeys(lost, step["n"]))
        left = step["after"].bit_count()
        # Such an update has the one value that it changes, and its time of change.
        if (len(lost) >= FEWEST_BLANKED and left <= 1 + len(delivery.table.before_file)) or (
            len(lost) > 1 and not left
        ):
            emptied.append(step)
    updates, most = sum(step["n"] for step in steps), max(by_column.values(), default=0)
    are_many = by_column.total() >= max(FEWEST_BLANKED, had / 2) or most >= max(FEWEST_UPDATES, MOST_SHARE * updates)
    if emptied or are_many:
        first = min(step["first"] for step in emptied or steps if step["before"] & ~step["after"])
        yield Trip(
            "blanked_values",
            say(
                "{count} of {table} would blank {count}, in {column}. One is {file}. An update must carry its whole "
                "row, so have the source log all columns (supplemental logging), and reload the table",
                [
                    counted(updates, "update"),
                    delivery.table.name,
                    counted(by_column.total(), "value"),
                    some([name for name, _ in by_column.most_common()], 5),
                    _place(delivery, first),
                ],
            ),
        )


def _updates(compared: Compared, names: list[str], known: Collection[File]) -> list[dict[str, int]]:
    """Counts the new updates by which columns had a value before and after them. Each column is one bit."""
    survey, rivals = compared.winners.survey, compared.winners.rivals
    delivery, key = survey.delivery, listed(survey.delivery.table.key)

    def filled(or_unreadable: bool) -> str:
        flags = {
            name: f" OR {quoted(unreadable_flag(name))}" for name in names if unreadable_flag(name) in delivery.flags
        }
        terms = (
            f"IF({quoted(name)} IS NOT NULL{flags.get(name, '') if or_unreadable else ''}, {1 << bit}, 0)"
            for bit, name in enumerate(names)
        )
        return " + ".join(["CAST(0 AS bigint)", *terms])

    # Where whole histories were read, an update follows a row of the same files. Otherwise it may follow a held one.
    follows_held = compared.held and not compared.difference.is_whole and survey is compared.survey
    if not follows_held and not rivals.count:
        return []
    rows = f"{survey.rows}" if follows_held else f"({delivery.only(rivals).read()})"
    ranks = {each.file: each.rank for each in in_log_order(delivery.files)}
    files = ((number, ranks[each.file], int(each.file in known)) for number, each in enumerate(delivery.files))
    kept = f"(SELECT _row FROM {survey.index} WHERE {IS_KEPT}) AS kept"
    held = f"UNION ALL SELECT {key}, {filled(False)}, '', -1, -1, false FROM {compared.held}" if follows_held else ""
    return delivery.engine.fetch(f"""
        WITH versions AS (
            SELECT {key}, IF(_is_deletion, 0, {filled(True)}) AS _filled, _order, _rank, _row,
                _is_update AND _is_known = 0 AS _is_judged
            FROM {rows} AS delivered LEFT SEMI JOIN {kept} USING (_row)
            INNER JOIN {inline_table(files, "files (_number, _rank, _is_known)")} ON {FILE_NUMBER} = files._number
            {held}
        ),
        steps AS (
            SELECT _row, _filled, _is_judged,
                lag(_filled) OVER (PARTITION BY {key} ORDER BY _order, _rank, _row) AS _was
            FROM versions
        )
        SELECT _was AS before, _filled AS after, count(*) AS n, min(_row) AS first
        FROM steps WHERE _is_judged AND _was IS NOT NULL GROUP BY 1, 2""")
