"""Turns a text file's bytes into text."""

import io
import json
from math import inf
from typing import IO, TextIO

from charset_normalizer import from_bytes


def as_text(content: IO[bytes]) -> TextIO:
    """A table is no prose, so the library is to judge by which encoding is valid, and not by how the text reads."""
    data = content.read()
    encodings = [json.detect_encoding(data).removesuffix("-sig"), "cp1252"]
    match = from_bytes(
        data, steps=1, chunk_size=1, threshold=inf, cp_isolation=encodings, preemptive_behaviour=False
    ).best()
    if match is None:
        raise UnicodeError("it is not UTF-8, UTF-16 or Windows-1252")
    return io.TextIOWrapper(io.BytesIO(data), match.encoding, newline="")
