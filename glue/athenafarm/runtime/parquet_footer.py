"""A Parquet file's footer, without the rest of the file."""

from io import BytesIO
from typing import Any

import pyarrow.parquet

from athenafarm.runtime import storage
from athenafarm.runtime.storage import File

MAGIC = b"PAR1"


def read_metadata(file: File) -> Any:
    length = 8 + int.from_bytes(storage.read_part(file.path, max(0, file.size - 8), 4), "little")
    tail = storage.read_part(file.path, max(0, file.size - length), min(length, file.size))
    return pyarrow.parquet.read_metadata(BytesIO(MAGIC + tail))
