"""Some tools write an update as two rows: the row as it was, its before image, and the row as it has become."""

from collections.abc import Mapping

from athenafarm.engine.meaning import by_meaning
from athenafarm.engine.protocol import FILE_NUMBER, Engine
from athenafarm.formats.values import Reading
from athenafarm.runtime.sqltext import listed
from athenafarm.sources.files.change_files import BEFORE_IMAGE
from athenafarm.sources.files.row_facts import RowFacts
from athenafarm.sources.files.source import SourceTable


def without_before_images(engine: Engine, rows: str, physical: Mapping[str, str], table: SourceTable) -> str:
    """Leaves out each before image, in whatever order a pair comes, unless the update has changed the key.

    Such a before image stays among the rows, and deletes the old key.
    """
    operations = table.changes.operations(physical, is_load=False)
    if not operations or not (operations.counter or set(operations.before_images) - {BEFORE_IMAGE}):
        return rows
    facts = RowFacts(table, physical, is_load=False)
    code, key = facts.code(), list(dict.fromkeys(filter(None, [*table.key, table.client_column(physical)])))
    source = f"(SELECT {', '.join([listed([*key, '_row']), *facts.copies])} FROM {rows}) AS delivered"
    typed = by_meaning(engine, source, {"_row": Reading([]), **facts.readings}, [listed(key)])
    needless = engine.materialize(f"""
        WITH images AS (
            SELECT {listed(key)}, _row, {FILE_NUMBER} AS _file, IF({operations.is_update(code)}, -1, 1) AS _before,
                row_number() OVER (PARTITION BY {FILE_NUMBER} ORDER BY _row) AS _place
            FROM ({typed}) AS typed WHERE {operations.is_update(code)} OR {operations.is_before_image(code)}
        ),
        balanced AS (
            SELECT _row, _before,
                -- Whether each before image of the file comes just before its update. Then a key may change twice.
                min(IF((_before > 0) = (_place % 2 = 1), 1, 0)) OVER (PARTITION BY _file) = 1 AS _is_in_order,
                sum(_before) OVER (PARTITION BY _file, _place + _place % 2, {listed(key)}) = 0 AS _keeps_key,
                sum(_before) OVER (PARTITION BY _file, {listed(key)}) <= 0 AS _has_update,
                -- The update that belongs to a file's last before image may be in the next file.
                sum(_before) OVER (PARTITION BY _file) > 0 AND _row = max(_row) OVER (PARTITION BY _file) AS _is_cut,
                min(_before) OVER (PARTITION BY _file) > 0 AS _is_alone
            FROM images
        )
        SELECT _row FROM balanced
        WHERE _before > 0 AND (IF(_is_in_order, _keeps_key, _has_update) OR _is_cut OR _is_alone)""")
    return engine.view(f"SELECT * FROM {rows} LEFT ANTI JOIN {needless} USING (_row)") if needless.count else rows
