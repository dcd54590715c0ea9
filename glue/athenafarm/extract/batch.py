"""What a batch asks for, checked before any table is read."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError

from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, InputError, root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.jvm import java_class

DEFAULT_PREDICATES = "default_predicates.sql"


@dataclass(frozen=True)
class Entry:
    name: str
    table: str
    # By column, the values to extract: a range of years or a list of statuses. Each also makes a level of folders.
    filters: dict[str, range | list[str]]
    predicates_path: str | None

    @property
    def folder(self) -> str:
        return self.table.rpartition(".")[2]

    def covers(self, file: str) -> bool | None:
        """Whether the rows of a file in the table's folder are asked for. None if only some may be."""
        values = {key: unquote(value) for key, _, value in (part.partition("=") for part in file.split("/")[:-1])}
        if any(column in values and values[column] not in map(str, asked) for column, asked in self.filters.items()):
            return False
        return all(column in values for column in self.filters) or None


def read_batch(run: Run) -> list[Entry]:
    text, file, name = run.argument("json-string"), run.argument("json-file"), run.choice("batch")
    batches = run.settings["extract"]["batches"]
    if sum(map(bool, (text, file, name))) > 1:
        raise InputError("Give only one of --json-string, --json-file and --batch.")
    if text or file:
        batch = _parse(run, text or _text_of(file), file or "--json-string")
    elif (batch := batches.get(name or "default")) is None:
        known = f"The config's batches are {', '.join(batches)}" if batches else "The config has no batches"
        raise InputError(f"{run.job} needs --json-string, --json-file, or --batch with a known name. {known}.")
    if not isinstance(batch, dict) or not batch:
        raise InputError('A batch is an object with an entry for each table: {"addn": {"table_name": "ias.addn"}}.')
    entries = [_entry(run, name, fields) for name, fields in batch.items()]
    tables: dict[str, str] = {}
    for entry in entries:
        if (other := tables.setdefault(entry.folder, entry.table)) != entry.table:
            raise InputError(f"{other} and {entry.table} would share a folder. Give each its own --OUTPUT_PATH.")
    return entries


def _decoded(content: bytes) -> str:
    return content.decode(json.detect_encoding(content), errors="replace")


def _text_of(file: str) -> str:
    if (content := storage.read_if_present(file)) is None:
        raise InputError(f"There is no file {file}. Check --json-file.")
    return _decoded(content)


def _parse(run: Run, text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        if not source.lower().endswith((".yaml", ".yml")):
            raise InputError(f"{source} is not JSON: {error}.") from None
    # Glue has no PyYAML, but Spark brings SnakeYAML.
    options = java_class("org.yaml.snakeyaml.LoaderOptions")()
    options.setMaxAliasesForCollections(10_000)
    safe = java_class("org.yaml.snakeyaml.constructor.SafeConstructor")(options)
    try:
        value = java_class("org.yaml.snakeyaml.Yaml")(safe).load(text)
        return json.loads(java_class("com.fasterxml.jackson.databind.ObjectMapper")().writeValueAsString(value))
    except Py4JJavaError as error:
        line = re.findall(r"line (\d+)", str(error.java_exception.getMessage()))[-1:]
        raise InputError(f"{':'.join([source, *line])} is not YAML: {root_cause(error)}.") from None


def _is_year(value: Any) -> bool:
    return value is None or (type(value) is int and 0 <= value <= 9999)


def _are_statuses(value: Any) -> bool:
    is_list = isinstance(value, list) and len(value) > 0
    return value is None or (is_list and all(isinstance(each, str) and re.fullmatch(r"[^\\]+", each) for each in value))


def _entry(run: Run, name: str, given: Any) -> Entry:
    fields: dict[str, tuple[Any, Any, str]] = {
        "table_name": (
            None,
            lambda it: re.fullmatch(r"([^.]+\.)?\w[^./]*", it if type(it) is str else ""),
            "schema.table",
        ),
        "min_year": (1999, _is_year, "a year or null"),
        "max_year": (datetime.now(UTC).year, _is_year, "a year or null"),
        "cur": (["Y", "N", "D"], _are_statuses, 'a list such as ["Y", "D"], or null'),
        "predicates_path": (DEFAULT_PREDICATES, lambda it: it is None or (it and type(it) is str), "a path or null"),
    }
    if not isinstance(given, dict) or not set(given) <= set(fields):
        found = ", ".join(sorted(set(given) - set(fields))) if isinstance(given, dict) else json.dumps(given)
        raise InputError(f'The batch\'s entry "{name}" has {found}, but takes only the keys {", ".join(fields)}.')
    values = {key: given.get(key, default) for key, (default, _, _) in fields.items()}
    for key, (_, is_valid, expected) in fields.items():
        if not is_valid(values[key]):
            raise InputError(
                f'In the batch\'s entry "{name}", {key} is {json.dumps(values[key])}, but must be {expected}.'
            )
    settings = run.settings["extract"]
    filters: dict[str, range | list[str]] = {}
    first, last = values["min_year"], values["max_year"]
    if first is not None and last is not None:
        if first > last:
            raise InputError(f'In the batch\'s entry "{name}", min_year ({first}) is after max_year ({last}).')
        filters[settings["yearColumn"].lower()] = range(first, last + 1)
    elif given.get("min_year") or given.get("max_year"):
        run.warn(f"{name}: one of its years is null, so the other is ignored too.")
    if values["cur"]:
        filters[settings["statusColumn"].lower()] = values["cur"]
    return Entry(name, values["table_name"], filters, values["predicates_path"])


def read_predicates(run: Run, path: str) -> list[str]:
    """One for each line. None if the default file is asked for and there is none."""
    deployed = run.argument("predicate_files", json.loads, "a JSON object") or {}
    for place in (deployed.get(path, f"config/{path}"), path):
        if (content := storage.read_if_present(place)) is not None:
            # A comment starts at the first -- outside quotes.
            lines = (
                re.sub(r"('[^']*')|--.*", r"\1", line).strip().rstrip(",;") for line in _decoded(content).splitlines()
            )
            if predicates := [line for line in lines if line]:
                return predicates
            raise DataError(f"{place} holds no predicate. Write one on each line.")
    if path != DEFAULT_PREDICATES:
        raise DataError(f"There is no file config/{path} or {path}. Correct predicates_path, or set it to null.")
    return []
