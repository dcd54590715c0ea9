"""Copies a Parquet file that an engine cannot read into one of common types, with a common codec and valid text."""

import json
import os
from dataclasses import replace
from tempfile import NamedTemporaryFile, TemporaryFile
from typing import Any

import pyarrow
import pyarrow.parquet

from athenafarm.formats.parquet import RARE_NESTED, WIDE_DECIMAL, Footer, read_footer
from athenafarm.formats.values import BAD_BYTES
from athenafarm.runtime import storage
from athenafarm.runtime.message import say
from athenafarm.runtime.storage import File


def _json(value: object) -> str:
    return json.dumps(value, default=str, ensure_ascii=False, separators=(",", ":"))


def _as_text(data: bytes | None) -> str | None:
    try:
        return None if data is None else data.decode()
    except UnicodeDecodeError as error:
        return BAD_BYTES + error.object.hex().upper()


def _utf8(column: Any) -> Any:
    data = getattr(column, "storage", column).cast("binary")
    try:
        return data.cast("string")
    except pyarrow.ArrowInvalid:
        return pyarrow.array(map(_as_text, data.to_pylist()), "string")


def _common(column: Any, kind: str) -> Any:
    if kind == "string":
        return _utf8(column)
    if RARE_NESTED in kind:
        return pyarrow.array([None if value is None else _json(value) for value in column.to_pylist()], "string")
    if kind == WIDE_DECIMAL:
        return pyarrow.array([None if value is None else f"{value:f}" for value in column.to_pylist()], "string")
    if kind in ("float", "binary"):
        return getattr(column, "storage", column).cast("float32" if kind == "float" else "binary")
    return column


def rewrite(paths: tuple[Footer, str]) -> Footer | str:
    """Returns the footer of the copy, or why there is none. On Spark, an exception would be retried and obscured."""
    footer, target = paths
    kinds, writer = dict((footer.as_stored or footer).columns), None
    with TemporaryFile() as fetched, NamedTemporaryFile() as output:
        storage.fetch(footer.path, fetched)
        try:
            source = pyarrow.parquet.ParquetFile(
                fetched, page_checksum_verification=True, coerce_int96_timestamp_unit="us"
            )
            for batch in source.iter_batches():
                columns = {name: _common(batch[name], kinds[name]) for name in footer.order}
                table = pyarrow.table(columns, metadata=batch.schema.metadata)
                writer = writer or pyarrow.parquet.ParquetWriter(output.name, table.schema)
                writer.write_table(table)
        except (pyarrow.ArrowException, OSError, OverflowError, ValueError) as error:
            return say("{file} cannot be read ({cause}). Deliver it again.", [footer.path, str(error).splitlines()[0]])
        finally:
            if writer:
                writer.close()
        copy = read_footer(File(output.name, os.path.getsize(output.name), 0))
        storage.write(target, output)
    copy = replace(copy, path=target)
    return replace(footer, path=target, as_stored=copy) if footer.as_stored else copy
