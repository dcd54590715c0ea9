"""Compares the rows that a table should hold with those that it holds, and writes the difference as files."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from athenafarm.changes import log
from athenafarm.changes.difference import Difference
from athenafarm.changes.stored import Stored, file_numbers
from athenafarm.changes.target import Source, Target
from athenafarm.engine.protocol import FILE_NUMBER, POSITION, Engine, Rows
from athenafarm.iceberg.commit import DELETE_FIELD_IDS, DELETES, StagedFiles
from athenafarm.iceberg.files import DataFile
from athenafarm.iceberg.layout import Layout
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import equal, grouping, listed, quoted

# In a raw table, the hash of each row as it was delivered. A new hash alone does not count as an update.
HASH = "_hash"


def stage(
    engine: Engine,
    target: Target[Source],
    layout: Layout,
    wanted: object,
    stored: Stored,
    *,
    held: object = None,
    carried: Collection[str] = (),
) -> Difference[Source]:
    """`wanted` is a relation of the rows that should be, with the layout's columns and types, and no key twice.

    By default it replaces all of `stored`. Give `held`, a relation of some stored rows, to replace only those.
    `carried` names the pass-through columns. `held` and the change log skip them: `_hash` already covers them.
    """
    field_ids = target.table.field_ids(layout)
    if not stored.files:
        engine.step = "writing rows"
        rows = engine.write_parquet(f"SELECT * FROM {wanted}", layout, field_ids)
        return Difference(target, layout, StagedFiles(field_ids, rows.files), inserted=rows.rows, held=0)

    engine.step = "comparing rows"
    old = held or stored
    compared = layout.only([HASH]) if held and HASH in layout.columns else layout.without([HASH])
    # A key is stored twice after another program's write, or once the config has taken a column out of the key.
    repeats = not (held and target.is_at_checkpoint) and _count_repeated_keys(engine, layout.key, old) > 0
    changed = _changed_keys(engine, layout, compared, wanted, old, repeats)
    groups = (
        engine.fetch(f"SELECT _op, {FILE_NUMBER} AS file, count(*) AS n FROM {changed} GROUP BY 1, 2")
        if changed.count
        else []
    )
    counts: Counter[str] = Counter()
    for group in groups:
        counts[group["_op"]] += group["n"]
    held_rows = None if held else engine.count(stored)
    difference = Difference(
        target,
        layout,
        inserted=counts["insert"],
        updated=counts["update"] + counts["repeat"],
        deleted=counts["delete"],
        held=held_rows and held_rows - counts["repeat"],
    )
    if not changed.count:
        return difference

    engine.step = "writing changes"

    def new_rows(operations: str, columns: Layout) -> str:
        keys = f"(SELECT * FROM {changed} WHERE _op IN ({operations})) AS changed"
        same_key = equal(layout.key, "wanted", "changed", "<=>")
        return f"SELECT {listed(columns.columns)} FROM {wanted} AS wanted LEFT SEMI JOIN {keys} ON {same_key}"

    files = StagedFiles(field_ids)
    if counts["insert"] or counts["update"] or counts["rehash"]:
        added = engine.write_parquet(new_rows("'insert', 'update', 'rehash'", layout), layout, field_ids)
        files = replace(files, data=added.files)
    # A partitioned table may have files that hold other partitions' rows too.
    if changed.count - counts["insert"] == held_rows and not layout.partition:
        files = replace(files, dropped=stored.files)
    else:
        files = replace(files, deletes=_write_deletes(engine, changed, stored.files, {each["file"] for each in groups}))

    size = sum(difference.changes.values())
    if not (size and target.state and target.is_at_checkpoint and log.is_worth_following(size, target.state.rows)):
        return replace(difference, files=files)
    logged = replace(layout.without([*carried, HASH]), partition=None)
    if target.table.lacks(logged):  # The log could not say what such a column held before.
        return replace(difference, files=files)
    versions = f"""
        SELECT *, 1 AS {log.SIGN} FROM ({new_rows("'insert', 'update'", logged)}) AS new_rows
        UNION ALL SELECT {listed(logged.columns)}, -1 FROM {old}
        LEFT SEMI JOIN (SELECT _row FROM {changed} WHERE _op NOT IN ('insert', 'rehash')) AS changed USING (_row)"""
    signed = logged.adding({log.SIGN: "int"})
    written = engine.write_parquet(versions, signed, field_ids | {log.SIGN: log.SIGN_FIELD_ID})
    return replace(difference, files=files, versions=written)


def _count_repeated_keys(engine: Engine, key: Sequence[str], rows: object) -> int:
    return engine.count(f"(SELECT 1 AS one FROM {rows} GROUP BY {grouping(key)} HAVING count(*) > 1) AS repeated")


def refuse_repeated_keys(engine: Engine, table: str, key: Sequence[str], rows: object) -> None:
    if repeated := _count_repeated_keys(engine, key, rows):
        raise DataError(
            say(
                "{count:,} keys of {table} ({column}) come more than once. Nothing was changed. Make them unique at "
                "the source.",
                [repeated, table, ", ".join(key)],
            )
        )


def _changed_keys(engine: Engine, layout: Layout, compared: Layout, new: object, old: object, repeats: bool) -> Rows:
    """Each changed key, with its operation `_op` and the place of its old row. Only keys and hashes are joined."""
    key = grouping(layout.key)
    digest = engine.hash({quoted(name): kind for name, kind in compared.columns.items()})
    shown = f"{key}, {digest} AS _digest, {HASH if HASH in layout.columns else 0} AS {HASH}"
    # The further rows of a key that is stored twice match nothing, and so are deleted.
    copy = f"row_number() OVER (PARTITION BY {key} ORDER BY _row)" if repeats else "1"
    return engine.materialize(f"""
        WITH new_rows AS (SELECT {shown}, 1 AS _copy FROM {new}),
        old_rows AS (SELECT {shown}, {copy} AS _copy, _row FROM {old})
        SELECT
            {"".join(f"new_rows.{quoted(name)}, " for name in layout.key)}
            old_rows._row,
            CASE
                WHEN old_rows._row IS NULL THEN 'insert'
                WHEN old_rows._copy > 1 THEN 'repeat'
                WHEN new_rows._copy IS NULL THEN 'delete'
                WHEN new_rows._digest <> old_rows._digest THEN 'update'
                ELSE 'rehash'
            END AS _op
        FROM new_rows
        FULL JOIN old_rows ON {equal([*layout.key, "_copy"], "new_rows", "old_rows", "<=>")}
        WHERE NOT (new_rows._digest <=> old_rows._digest AND new_rows.{HASH} <=> old_rows.{HASH})""")


def _write_deletes(
    engine: Engine, changed: Rows, files: list[DataFile], numbers: set[int | None]
) -> list[tuple[str, DataFile]]:
    """Iceberg looks for a row's deletion only in the row's own partition, so each partition gets its own files."""
    partitions: dict[object, list[int]] = {}
    for number in sorted(each for each in numbers if each is not None):
        partitions.setdefault((files[number].spec_id, *files[number].partition.values()), []).append(number)
    deletes = []
    for members in partitions.values():
        positions = f"""
            SELECT files.file_path, {POSITION} AS pos FROM {changed}
            INNER JOIN {file_numbers(files)} ON {FILE_NUMBER} = files.number
            WHERE files.number IN ({", ".join(map(str, members))})"""
        written = engine.write_parquet(positions, DELETES, DELETE_FIELD_IDS, is_sorted=True)
        deletes += [(path, files[members[0]]) for path, _ in written.files]
    return deletes
