"""Which of a table's files are its newest export, where `delivery` is `whole`. Its parts share no keys."""

from collections.abc import Sequence
from datetime import timedelta

from athenafarm.engine.protocol import FILE_NUMBER
from athenafarm.formats.values import spark_type
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import inline_table, quoted
from athenafarm.runtime.wording import some
from athenafarm.sources.files.delivery import Delivery
from athenafarm.sources.files.landing import Delivered

LONGEST_EXPORT = timedelta(hours=12)
# A file is of an earlier export if later files repeat this share of its keys.
REPEATED_SHARE = 0.1


def recent(files: Sequence[Delivered]) -> list[Delivered]:
    """Those that may be of the newest export, by their times."""
    return [each for each in files if abs(files[-1].time - each.time) <= LONGEST_EXPORT]


def newest_export(files: Sequence[Delivered], delivery: Delivery) -> list[Delivered]:
    """`delivery` has the rows of these files, which are in order."""
    engine, table = delivery.engine, delivery.table
    engine.step = "finding the newest export"
    places = {each.file: place for place, each in enumerate(files)}
    key = engine.hash({quoted(name): spark_type(table.kinds[name]) for name in table.key})
    numbered = inline_table(enumerate(places[each.file] for each in delivery.files), "files (_number, _place)")
    found = engine.fetch(f"""
        WITH keys AS (
            SELECT {key} AS _key, _place FROM ({delivery.read()}) AS delivered
            INNER JOIN {numbered} ON {FILE_NUMBER} = _number WHERE NOT _is_other_client
        )
        SELECT _place, count(*) AS n, count_if(_place < _last) AS repeated
        FROM keys INNER JOIN (SELECT _key, max(_place) AS _last FROM keys GROUP BY _key) AS lasts USING (_key)
        GROUP BY _place""")
    older = {row["_place"] for row in found if row["repeated"] >= REPEATED_SHARE * row["n"]}
    start = max(older, default=-1) + 1
    folders = [each.name.rpartition("/")[0] for each in files]
    is_mixed = len(set(folders[start:])) > 1 and not set(folders[start:]).isdisjoint(folders[:start])
    if is_mixed or any(row["_place"] < start and row["_place"] not in older for row in found):
        raise DataError(
            say(
                "{table} holds several exports whose files lie in no clear order: {file}. Remove the older ones, or "
                "list them in `landing.exclude`.",
                [table.name, some([each.name for each in files], 6)],
            )
        )
    return list(files[start:])
