"""Cuts the content of a text file into records, each of which should be one JSON object."""

import bz2
import json
import re
import zlib
from collections.abc import Iterator

import pyarrow

# Each kind of compression has the bytes that its files start with.
MAGIC_BYTES = {"gzip": b"\x1f\x8b", "bz2": b"BZh", "zstd": b"\x28\xb5\x2f\xfd"}
# Spark's line reader tells a file's compression by its name alone.
SUFFIXES = {".gz": "gzip", ".bz2": "bz2"}
BYTE_ORDER_MARK = b"\xef\xbb\xbf"
HEAD_BYTES = 64
# So much of a compressed file gives its first bytes. bzip2 gives nothing before its first block ends.
PACKED_HEAD_BYTES = {".gz": 2**13, ".bz2": 2**20}

# An indented object has its opening brace on a line of its own.
INDENTED = re.compile(rb"\s*\{[ \t]*\r?\n")
TOUCHING_BRACES = re.compile(rb"\}\s*\{")
# This matches between two objects. If `}{"` were the end of a string instead, one of `,:]}` would follow it.
BOUNDARY = re.compile(rb'(?<=\})\s*(?=\{\s*"(?!\s*[,:\]}]))')

_decoder = json.JSONDecoder(parse_int=str)


def _compression(content: bytes) -> str | None:
    return next((name for name, magic in MAGIC_BYTES.items() if content.startswith(magic)), None)


def head_size(path: str) -> int:
    return next((size for suffix, size in PACKED_HEAD_BYTES.items() if path.endswith(suffix)), HEAD_BYTES)


def is_readable_by_line(path: str, head: bytes) -> bool:
    """Tells from a file's first bytes whether Spark's line reader gets it right. Any other file is read whole."""
    named = next((name for suffix, name in SUFFIXES.items() if path.endswith(suffix)), None)
    if named != _compression(head):
        return False
    if named:
        try:
            head = (zlib.decompressobj(31) if named == "gzip" else bz2.BZ2Decompressor()).decompress(head, HEAD_BYTES)
        except (zlib.error, OSError):
            return False
    return not INDENTED.match(head.removeprefix(BYTE_ORDER_MARK))


def split_file(content: bytes) -> Iterator[bytes]:
    """Raises OSError at once if the content is compressed and damaged."""
    if compression := _compression(content):
        content = pyarrow.input_stream(pyarrow.py_buffer(content), compression).read()
    content = content.removeprefix(BYTE_ORDER_MARK)
    lines = [content.strip()] if INDENTED.match(content) else content.splitlines()
    return (record for line in lines for record in split_line(line))


def split_line(line: bytes) -> Iterator[bytes]:
    """A line may hold several objects, since Firehose puts nothing between them. A blank line holds no record."""
    if not line.strip():
        return
    for piece in BOUNDARY.split(line) if TOUCHING_BRACES.search(line) else [line]:
        # A broken record does not start as BOUNDARY expects, but must not take the sound one before it along.
        if TOUCHING_BRACES.search(piece) and (end := _end_of_object(piece)) and piece[end:].lstrip().startswith(b"{"):
            yield from (piece[:end], piece[end:].lstrip())
        else:
            yield piece


def _end_of_object(text: bytes) -> int | None:
    try:
        # In Latin-1 each byte is one character, so the position holds for the bytes too.
        return _decoder.raw_decode(text.decode("latin-1"), len(text) - len(text.lstrip()))[1]
    except (ValueError, RecursionError):
        return None
