"""Checks that a table's files can be read and have its columns, and converts text files to Parquet."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from urllib.parse import unquote

from athenafarm.engine.protocol import Engine
from athenafarm.formats import parquet, text_file
from athenafarm.formats.parquet import Footer
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, JobError, SettingError, root_cause
from athenafarm.runtime.message import Message, say
from athenafarm.runtime.threads import in_parallel
from athenafarm.runtime.wording import some
from athenafarm.sources.files.landing import Delivered
from athenafarm.sources.files.source import SourceTable

Footers = Mapping[Delivered, Footer]


def inspect(engine: Engine, files: Sequence[Delivered], table: SourceTable, max_rows: int | None = None) -> Footers:
    """Files without rows are left out. `max_rows` reads only the start of each text file."""

    def footer_of(each: Delivered) -> Footer | None:
        if each.name.lower().endswith(".parquet") or parquet.is_parquet(each.file):
            try:
                footer = parquet.read_footer(each.file)
            except DataError as error:
                raise DataError(_or_exclude(engine, error.message, [each])) from error
            if footer.rows:
                _check_columns(each, footer, table)
                parquet.check_columns(footer, table.kinds_of(footer.physical))
            return footer
        if text_file.is_text(each.name):
            return None
        kinds = "Parquet nor delimited text (.csv, .tsv or .txt) nor JSON Lines (.json or .jsonl)"
        raise DataError(
            _or_exclude(engine, say("{file} is neither {words}. Remove it.", [each.file.path, kinds]), [each])
        )

    engine.step = "checking files"
    _refuse_empty(engine, [each for each in files if not each.file.size])
    footers = dict(zip(files, in_parallel(footer_of, files, threads=16), strict=True))
    texts = [each for each, footer in footers.items() if footer is None]
    paths = [(each.file.path, f"{engine.new_path()}.parquet") for each in texts]
    for each, result in zip(texts, engine.map(partial(_convert, table, max_rows), paths), strict=True):
        if isinstance(result, str):
            raise DataError(_or_exclude(engine, result, [each]))
        if result.rows:
            _check_columns(each, result, table)
            _check_null_words(each, result, table)
        footers[each] = result
    return {each: footer for each, footer in footers.items() if footer and footer.rows}


def _convert(table: SourceTable, max_rows: int | None, paths: tuple[str, str]) -> Footer | str:
    try:
        return text_file.to_parquet(paths[0], table.kinds_of, paths[1], max_rows, table.null_text)
    except DataError as error:
        # Raised on one of Spark's executors, it would be retried and come back inside a stack trace.
        return error.message


def _below_landing(engine: Engine, files: Sequence[Delivered]) -> list[str]:
    root = storage.normalized(engine.run.required("landing_path"))
    return [each.file.path.removeprefix(f"{root}/") for each in files]


def _or_exclude(engine: Engine, message: str, files: Sequence[Delivered]) -> str:
    cause = message.without(".") if isinstance(message, Message) else message.removesuffix(".")
    entries = some([json.dumps(path, ensure_ascii=False) for path in _below_landing(engine, files)], 5)
    return say("{cause}, or add {file} to `landing.exclude` to go on without those rows.", [cause, entries])


def _refuse_empty(engine: Engine, files: Sequence[Delivered]) -> None:
    """An export that failed leaves such a file, while one that had no rows writes a header or a footer."""
    if files:
        found = say("{file} is empty (0 bytes), so its rows may be missing. Deliver it again.", [files[0].file.path])
        paths = _below_landing(engine, files)
        raise SettingError(
            _or_exclude(engine, found, files),
            {"landing": {"exclude": [*engine.run.settings["landing"]["exclude"], *paths]}},
            f"{some(paths, 5)} is empty, and is taken to have had no rows.",
        )


def _check_null_words(each: Delivered, footer: Footer, table: SourceTable) -> None:
    names = table.our_names(footer.order)
    for column, word, line in footer.null_words:
        if names[column] not in table.omit:
            raise SettingError(
                say(
                    "{file}:{count}: {column} holds the word {setting}, which may stand for no value. If it does, set "
                    "`landing.nullText` in the config to {setting}; if it is text, set that to a word that no file "
                    'holds, such as "(no value)".',
                    [each.file.path, line, column, word, json.dumps(word)],
                ),
                {"landing": {"nullText": word}},
                f"{word} is taken to stand for no value.",
            )


def _check_columns(each: Delivered, footer: Footer, table: SourceTable) -> None:
    path, setting = each.file.path, f"contract.sap.{table.name}"
    own_names: dict[str, str] = {}
    for own, ours in table.our_names(footer.physical).items():
        if own_names.setdefault(ours, own) != own:
            raise DataError(
                say(
                    "{file} has {column} and {column}, and by `{setting}.rename` both are {column}. Rename the one "
                    "that is not meant to something else.",
                    [path, own_names[ours], own, setting, ours],
                )
            )
    if lacking := [name for name in table.required_columns(own_names) if name not in own_names]:
        for old, new in table.rename.items():
            if new in lacking:
                spare = [own for ours, own in own_names.items() if ours not in table.kinds]
                raise DataError(
                    say(
                        "{file} lacks the column {column}, and also {column}, which `{setting}.rename` takes for it. "
                        "Its unused columns: {column}. Correct the config, or deliver the file again.",
                        [path, new, old, setting, some(spare, 12) or "none"],
                    )
                )
        raise missing_columns(path, table, lacking)
    operation_columns = table.changes.columns_among(own_names)
    if len(operation_columns) > 1:
        raise DataError(
            say(
                "{file} has two operation columns, {column}. Name the one that counts in `{setting}.changes.column`.",
                [path, " and ".join(operation_columns), setting],
            )
        )
    unordered = [name for name in table.changes.order if name not in {*own_names, *table.kinds}]
    if unordered and operation_columns and not each.is_load:
        raise DataError(
            say(
                "{file} lacks the column {column}, which `{setting}.changes.order` names. Deliver it again with that "
                "column, or correct the config.",
                [path, ", ".join(unordered), setting],
            )
        )


def missing_columns(path: str, table: SourceTable, names: Sequence[str]) -> DataError:
    return DataError(
        say(
            "{file} lacks the column {column}. Deliver it again with all columns, or if it has another name for one, "
            "set `contract.sap.{table}.rename`.",
            [path, ", ".join(names), table.name],
        )
    )


@contextmanager
def naming_the_file(engine: Engine, footers: Footers) -> Iterator[None]:
    """Some damage shows only when the rows are read, and an engine does not always say in which file."""
    try:
        yield
    except JobError:
        raise
    except Exception as error:
        for each, footer in footers.items():
            cause = parquet.find_damage(*engine.run.downloads.local([footer.path]))
            if cause or each.file.path in unquote(str(error)):
                raise DataError(
                    say(
                        "{file} cannot be read ({cause}). Deliver it again.",
                        [each.file.path, cause or root_cause(error)],
                    )
                ) from error
        raise
