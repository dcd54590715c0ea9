"""Reads a batch, the list of tables to extract, and checks it before any table is read."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from io import BytesIO
from typing import NamedTuple
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError

from athenafarm.formats.encoding import as_text
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, InputError, root_cause
from athenafarm.runtime.job import Run, json_object
from athenafarm.runtime.jvm import java_class
from athenafarm.runtime.message import say

DEFAULT_PREDICATES = "default_predicates.sql"
FIRST_YEAR, LAST_YEAR = 0, 9999


@dataclass(frozen=True)
class Entry:
    name: str
    table: str
    # Each filtered column has a range of years or a list of statuses, and makes one level of folders.
    filters: dict[str, range | list[str]]
    predicates_path: str | None
    replace_layout: bool
    infinity_as_null: bool

    @property
    def folder(self) -> str:
        return self.table.rpartition(".")[2]

    def covers(self, file: str) -> bool | None:
        """Tells whether this entry replaces a file of its folder. None means that the file has another layout.

        Such a file may hold both rows that the entry asks for, and others.
        """
        values = {key: unquote(value) for key, _, value in (part.partition("=") for part in file.split("/")[:-1])}
        if any(column in values and values[column] not in map(str, asked) for column, asked in self.filters.items()):
            return False
        return all(column in values for column in self.filters) or None


def read_batch(run: Run) -> list[Entry]:
    text, file, name = run.argument("json-string"), run.argument("json-file"), run.choice("batch")
    batches = run.settings["extract"]["batches"]
    if sum(map(bool, (text, file, name))) > 1:
        raise InputError(say("Give only one of --json-string, --json-file and --batch."))
    if text or file:
        batch = _parse(text or _batch_file(file), file or "--json-string")
    elif (batch := batches.get(name or "default")) is None:
        known = f"The config's batches are {', '.join(batches)}" if batches else "The config has no batches"
        raise InputError(
            say("{job} needs --json-string, --json-file, or --batch with a known name. {words}.", [run.job, known])
        )
    if not isinstance(batch, dict) or not batch:
        raise InputError(
            say('A batch is an object with an entry for each table: {{"addn": {{"table_name": "ias.addn"}}}}.')
        )
    entries = [_entry(run, name, fields) for name, fields in batch.items()]
    tables: dict[str, str] = {}
    for entry in entries:
        if (other := tables.setdefault(entry.folder, entry.table)) != entry.table:
            raise InputError(
                say("{table} and {table} would share a folder. Give each its own --OUTPUT_PATH.", [other, entry.table])
            )
    return entries


def _read_text(path: str) -> str | None:
    """Returns None if there is no such file."""
    if (content := storage.read_if_present(path)) is None:
        return None
    try:
        return as_text(BytesIO(content)).read().removeprefix("\ufeff")
    except UnicodeError as error:
        raise InputError(say("{file} cannot be read: {cause}. Save it as UTF-8.", [path, error])) from None


def _batch_file(file: str) -> str:
    if (text := _read_text(file)) is None:
        raise InputError(say("There is no file {file}. Check --json-file.", [file]))
    return text


def _parse(text: str, source: str) -> object:
    try:
        return json.loads(text)
    except ValueError as error:
        if not source.lower().endswith((".yaml", ".yml")):
            raise InputError(say("{file} is not JSON: {cause}.", [source, error])) from None
    # Glue has no PyYAML, but Spark brings SnakeYAML.
    options = java_class("org.yaml.snakeyaml.LoaderOptions")()
    options.setMaxAliasesForCollections(10_000)
    safe = java_class("org.yaml.snakeyaml.constructor.SafeConstructor")(options)
    try:
        value = java_class("org.yaml.snakeyaml.Yaml")(safe).load(text)
        return json.loads(java_class("com.fasterxml.jackson.databind.ObjectMapper")().writeValueAsString(value))
    except Py4JJavaError as error:
        line = re.findall(r"line (\d+)", str(error.java_exception.getMessage()))[-1:]
        raise InputError(say("{file} is not YAML: {cause}.", [":".join([source, *line]), root_cause(error)])) from None


def _is_year(value: object) -> bool:
    return value is None or (type(value) is int and FIRST_YEAR <= value <= LAST_YEAR)


def _are_statuses(value: object) -> bool:
    if not isinstance(value, list):
        return value is None
    return bool(value) and all(isinstance(each, str) and re.fullmatch(r"[^\\]+", each) for each in value)


def _is_table_name(value: object) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"([^.]+\.)?\w[^./]*", value))


def _is_path(value: object) -> bool:
    return value is None or (isinstance(value, str) and value != "")


def _is_flag(value: object) -> bool:
    return isinstance(value, bool)


class Field(NamedTuple):
    default: object
    is_valid: Callable[[object], bool]
    expected: str


def _entry(run: Run, name: str, given: object) -> Entry:
    fields = {
        "table_name": Field(None, _is_table_name, "schema.table"),
        "min_year": Field(1999, _is_year, "a year or null"),
        "max_year": Field(datetime.now(UTC).year, _is_year, "a year or null"),
        "cur": Field(["Y", "N", "D"], _are_statuses, 'a list such as ["Y", "D"], or null'),
        "predicates_path": Field(DEFAULT_PREDICATES, _is_path, "a path or null"),
        "replace_layout": Field(False, _is_flag, "true or false"),
        "infinity_as_null": Field(False, _is_flag, "true or false"),
    }
    if not isinstance(given, dict) or not set(given) <= set(fields):
        found = ", ".join(sorted(set(given) - set(fields))) if isinstance(given, dict) else json.dumps(given)
        raise InputError(
            say(
                'The batch\'s entry "{setting}" has {setting}, but takes only the keys {setting}.',
                [name, found, ", ".join(fields)],
            )
        )
    values = {key: given.get(key, default) for key, (default, _, _) in fields.items()}
    for key, (_, is_valid, expected) in fields.items():
        if not is_valid(values[key]):
            raise InputError(
                say(
                    'In the batch\'s entry "{setting}", {setting} is {value}, but must be {words}.',
                    [name, key, json.dumps(values[key]), expected],
                )
            )
    settings = run.settings["extract"]
    filters: dict[str, range | list[str]] = {}
    first, last = values["min_year"], values["max_year"]
    # A null leaves its end open. Only if no year is named at all does it turn the filter off.
    if None not in (first, last) or any(given.get(key) is not None for key in ("min_year", "max_year")):
        first, last = FIRST_YEAR if first is None else first, LAST_YEAR if last is None else last
        if first > last:
            raise InputError(
                say(
                    'In the batch\'s entry "{setting}", min_year ({year}) is after max_year ({year}).',
                    [name, first, last],
                )
            )
        filters[settings["yearColumn"].lower()] = range(first, last + 1)
    if values["cur"]:
        filters[settings["statusColumn"].lower()] = values["cur"]
    options = (values[key] for key in ("predicates_path", "replace_layout", "infinity_as_null"))
    return Entry(name, values["table_name"], filters, *options)


def read_predicates(run: Run, path: str) -> list[str]:
    """Returns the file's conditions, one for each line. Only the default file may be missing."""
    deployed = run.argument("predicate_files", json_object, "a JSON object") or {}
    beside_config = f"{run.argument('config_folder') or 'config'}/{path}"
    for place in (deployed.get(path, beside_config), path):
        if (text := _read_text(place)) is not None:
            # A comment starts at the first -- outside quotes.
            lines = (re.sub(r"('[^']*')|--.*", r"\1", line).strip().rstrip(",;") for line in text.splitlines())
            if predicates := [line for line in lines if line]:
                return predicates
            raise DataError(say("{file} holds no predicate. Write one on each line.", [place]))
    if path != DEFAULT_PREDICATES:
        raise DataError(
            say("There is no file {file} or {file}. Correct predicates_path, or set it to null.", [beside_config, path])
        )
    return []
