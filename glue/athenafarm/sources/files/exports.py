"""Whether a table's files add up, or each export stands for the whole table. `contract.sap.T.delivery` says which."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from datetime import timedelta
from itertools import accumulate, pairwise

from athenafarm.engine.protocol import FILE_NUMBER, Rows
from athenafarm.runtime.errors import DataError, SettingError
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import inline_table
from athenafarm.runtime.wording import config_line, counted, some
from athenafarm.sources.files.change_files import DMS
from athenafarm.sources.files.landing import Delivered, in_log_order
from athenafarm.sources.files.survey import IS_KEPT, Survey

# The files of one export follow each other within this time.
LONGEST_PAUSE = timedelta(hours=1)
# Files that repeat this share of the earlier keys look like a whole export. Fewer keys than these show nothing.
NEARLY_ALL, FEWEST_KEYS = 0.75, 10
DMS_CHANGES = re.compile(r"(^|/)\d{8}-\d{9}\.[^/]*$")


def deliveries(files: Sequence[Delivered]) -> list[list[Delivered]]:
    """The files, which are in order, divided wherever there is a long pause."""
    found = [list(files[:1])]
    for earlier, later in pairwise(files):
        if abs(later.time - earlier.time) > LONGEST_PAUSE:
            found.append([])
        found[-1].append(later)
    return found


def looks_whole(repeated: int, earlier: int) -> bool:
    return earlier >= FEWEST_KEYS and repeated >= NEARLY_ALL * earlier


def may_hide_an_export(repeats: int, rows: int) -> bool:
    """Files that `refuse_side_by_side` refuses have at least so many rows whose key comes in another row too."""
    return repeats >= max(FEWEST_KEYS * NEARLY_ALL, (rows - repeats) * NEARLY_ALL / 2)


def _setting(table: str, value: str) -> Json:
    return {"contract": {"sap": {table: {"delivery": value}}}}


def refuse_side_by_side(survey: Survey, rivals: Rows) -> None:
    """Refuses an export that repeats nearly all earlier keys and omits some, since those may have been deleted.

    `rivals` has the places of the rows whose key comes more than once.
    """
    delivery, table = survey.delivery, survey.delivery.table
    if table.delivery == "additive" or len(delivery.files) == 1 or not may_hide_an_export(rivals.count, survey.kept):
        return
    engine, by_name = delivery.engine, {each.name: each for each in delivery.files}
    in_order = sorted(delivery.files, key=_place)
    if delivery.has_operations:
        in_order = [by_name[each.name] for each in in_log_order(in_order)]
    by_pauses = {each: number for number, files in enumerate(deliveries(in_order)) for each in files}
    # An export may be the files of one hour, of one folder, or one file.
    ways: list[Callable[[Delivered], Hashable]] = [
        by_pauses.__getitem__,
        lambda each: (by_pauses[each], each.name.rpartition("/")[0]),
        lambda each: each,
    ]
    counts = engine.fetch(f"SELECT {FILE_NUMBER} AS file, count(*) AS n FROM {survey.index} WHERE {IS_KEPT} GROUP BY 1")
    repeats = engine.materialize(f"""
        SELECT _key, {FILE_NUMBER} AS file, _is_update OR _is_deletion AS is_change
        FROM {survey.index} LEFT SEMI JOIN {rivals} USING (_row)""")
    for parts in dict.fromkeys(_numbered(delivery.files, in_order, way) for way in ways):
        new_keys: Counter[int] = Counter()
        for row in counts:
            new_keys[parts[row["file"]]] += row["n"]
        found = engine.fetch(f"""
            WITH placed AS (
                SELECT _key, part, is_change, min(part) OVER (PARTITION BY _key) AS first_part
                FROM {repeats} INNER JOIN {inline_table(enumerate(parts), "parts (file, part)")} USING (file)
            )
            SELECT part, count(*) - count(DISTINCT IF(part = first_part, _key, NULL)) AS not_new,
                count(DISTINCT IF(part > first_part AND NOT is_change, _key, NULL)) AS repeated
            FROM placed GROUP BY part ORDER BY part DESC""")
        new_keys.subtract({row["part"]: row["not_new"] for row in found})
        before = [0, *accumulate(new_keys[part] for part in range(max(parts) + 1))]
        for row in found:
            earlier, repeated = before[row["part"]], row["repeated"]
            # A few early rows that a large table happens to repeat were no export.
            if looks_whole(repeated, earlier) and repeated < earlier and earlier * 2 >= before[-1]:
                names = [each.name for each, part in zip(delivery.files, parts, strict=True) if part == row["part"]]
                raise _side_by_side(survey, sorted(names), repeated, earlier)


def _numbered(
    files: Sequence[Delivered], in_order: Sequence[Delivered], part_of: Callable[[Delivered], Hashable]
) -> tuple[int, ...]:
    numbers = {part: number for number, part in enumerate(dict.fromkeys(map(part_of, in_order)))}
    return tuple(numbers[part_of(each)] for each in files)


def _side_by_side(survey: Survey, names: Sequence[str], repeated: int, earlier: int) -> DataError:
    table = survey.delivery.table
    found = say(
        "{table} seems to hold whole exports side by side: {file} repeats {count:,} of the {count:,} keys of the "
        "files before it, and omits {count}, which would stay.",
        [table.name, some(names, 3), repeated, earlier, counted(earlier - repeated, "key")],
    )
    additive = say(
        "each file only adds to the earlier ones, set {setting}.", [config_line(_setting(table.name, "additive"))]
    )
    # In a log, the changes that follow the newest export would be taken for it.
    if not table.delivery and not survey.updates:
        whole = _setting(table.name, "whole")
        return SettingError(
            say(
                "{found} If only the newest export counts, set {setting}; if {fix}",
                [found, config_line(whole), additive],
            ),
            whole,
        )
    return DataError(
        say("{found} Remove the older files, or list them in `landing.exclude`; or, if {fix}", [found, additive])
    )


def _place(each: Delivered) -> tuple[int, str]:
    return each.rank, each.name


def refuse_log_without_load(survey: Survey) -> None:
    """A replication task can be set to write only changes. The table then lacks each row that has not changed."""
    delivery, table = survey.delivery, survey.delivery.table
    tools = {group.operations.tool if group.operations and not group.is_load else None for group in delivery.groups}
    if table.delivery or None in tools:
        return
    if tools != {DMS}:
        is_partial = not delivery.engine.count(survey.index, "NOT (_is_update OR _is_deletion)")
    elif not (is_partial := all(DMS_CHANGES.search(each.name) for each in delivery.files)):
        first = delivery.files.index(min(delivery.files, key=_place))
        never_inserted = f"""(
            SELECT _key FROM {survey.index} WHERE {FILE_NUMBER} = {first}
            GROUP BY _key HAVING bool_and(_is_update OR _is_deletion) AND bool_or(_is_update)) AS never_inserted"""
        is_partial = bool(delivery.engine.count(never_inserted))
    if is_partial:
        how = " (in DMS, set the task's MigrationType to full-load-and-cdc, and reload the table)" * (tools == {DMS})
        additive = _setting(table.name, "additive")
        raise SettingError(
            say(
                "{table} has change files but no load, so it would lack every row that has not changed since they "
                "began. Deliver its load too{words}. If the table was empty then, set {setting}.",
                [table.name, how, config_line(additive)],
            ),
            additive,
        )
