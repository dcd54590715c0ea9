"""DuckDB must be told beforehand how long a row of a CSV file can be, and its buffers grow with that limit."""

from collections.abc import Sequence

# DuckDB's own limit is a little over two blocks.
BLOCK_BYTES = 950_000


def long_row_options(paths: Sequence[str]) -> str:
    """What `read_csv` needs beyond its defaults, for files as PostgreSQL's COPY writes them."""
    blocks = max(map(_most_blocks_in_a_row, paths))
    # A thread that starts inside a long value may take that value's lines for rows.
    return f", max_line_size = {(blocks + 2) * BLOCK_BYTES}, parallel = false" if blocks else ""


def _most_blocks_in_a_row(path: str) -> int:
    """Counts the whole blocks within the longest row. A row ends at a line end after an even number of quotes."""
    most = current = quotes = 0
    with open(path, "rb") as file:
        while block := file.read(BLOCK_BYTES):
            current = 0 if _ends_a_row(block, quotes) else current + 1
            most, quotes = max(most, current), quotes + (block.count(b'"') if b'"' in block else 0)
    return most


def _ends_a_row(block: bytes, quotes: int) -> bool:
    start = 0
    while (end := block.find(b"\n", start)) >= 0:
        quotes, start = quotes + block.count(b'"', start, end), end + 1
        if quotes % 2 == 0:
            return True
    return False
