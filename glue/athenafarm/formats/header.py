"""A file's columns, before the contract is applied to them."""

from tempfile import TemporaryDirectory

from athenafarm.formats import parquet, text_file
from athenafarm.formats.parquet import Footer
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.storage import File


def any_footer(file: File, target: str, max_rows: int | None) -> Footer | None:
    """With whatever columns the file has. None if it cannot be read, which the check by the contract explains."""
    try:
        if file.size and parquet.is_parquet(file):
            footer = parquet.read_footer(file)
            parquet.check_columns(footer, {})
            return footer
        if file.size and text_file.is_text(file.path):
            return text_file.to_parquet(file.path, lambda _: {}, target, max_rows)
    except (DataError, OSError):
        pass
    return None


def header_of(file: File) -> list[str]:
    with TemporaryDirectory() as folder:
        footer = any_footer(file, f"{folder}/start.parquet", max_rows=1)
    return list(footer.order) if footer else []
