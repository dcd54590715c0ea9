"""What the contract and the config say about one source of files."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from athenafarm.formats.parquet import column_name
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.sources.files.change_files import OPERATION_NAME, ChangeRules

# SAP's names for the client.
CLIENT_COLUMNS = ("mandt", "client", "mandant", "rclnt")
FILE = "_file"


@dataclass(frozen=True)
class SourceTable:
    name: str
    # The listed columns, each with the kind of its values.
    kinds: Mapping[str, str]
    key: Sequence[str]
    # The parts of the key that may not be NULL.
    required_key: Sequence[str]
    # From a column's name in the files to ours.
    rename: Mapping[str, str]
    changes: ChangeRules
    # The client whose rows are kept, without leading zeros. None keeps all rows.
    client: str | None
    # "whole", "additive", or None if the config does not say.
    delivery: str | None
    # The columns that the config added, but for the key's. The export may have gained one after its first files.
    added: Sequence[str] = ()
    # Our names for the columns that never reach the raw table.
    omit: Sequence[str] = ()
    # `landing.decimalMark` and `landing.nullText`.
    decimal_mark: str | None = None
    null_text: str | None = None
    # Of two rows with one key, that with the greater values here wins. FILE stands for the order of their files.
    latest: Sequence[str] = (FILE,)

    def __post_init__(self) -> None:
        needed = {*self.kinds, *CLIENT_COLUMNS, *self.changes.columns, *self.changes.order}
        if name := next((name for name in self.omit if name in needed), None):
            raise InputError(
                say(
                    "`contract.sap.{table}.omit` lists {column}, which the ingest needs. Remove it there.",
                    [self.name, name],
                )
            )

    @staticmethod
    def of(run: Run, name: str) -> "SourceTable":
        definition, client = run.contract["sap"][name], run.settings["landing"]["client"]
        rename = {column_name(old): column_name(new) for old, new in sorted(definition.get("rename", {}).items())}
        latest = definition.get("latest", run.settings["landing"]["latest"])
        return SourceTable(
            name,
            definition["columns"],
            definition["key"],
            [column for column in definition["key"] if column not in definition.get("nullableKey", ())],
            rename,
            ChangeRules.of(definition.get("changes", {}), rename),
            None if client is None else _as_id(str(client).strip()),
            definition.get("delivery"),
            [column for column in run.added_columns("sap", name) if column not in definition["key"]],
            # The config may call a renamed column by either name.
            omit=sorted({rename.get(each, each) for each in map(column_name, definition.get("omit", ()))}),
            decimal_mark=run.settings["landing"]["decimalMark"],
            null_text=run.settings["landing"]["nullText"],
            latest=[name for name in dict.fromkeys([*latest, FILE]) if name in (*definition["columns"], FILE)],
        )

    @property
    def times(self) -> list[str]:
        """The columns of `latest`."""
        return [name for name in self.latest if name != FILE]

    @property
    def before_file(self) -> Sequence[str]:
        """Those by which a row of an earlier file can win."""
        return self.latest[: self.latest.index(FILE)]

    def client_column(self, names: Collection[str]) -> str | None:
        """Which of a file's columns holds the client. A listed one is preferred."""
        preferred = sorted(CLIENT_COLUMNS, key=lambda name: name not in self.kinds)
        return next((name for name in preferred if name in names), None)

    def our_names(self, header: Collection[str]) -> dict[str, str]:
        """Our name for each of a file's columns. `mandt` also serves for a listed `client`, and the reverse."""
        names = {name: self.rename.get(name, name) for name in header}
        found, listed = self.client_column(names.values()), self.client_column(self.kinds)
        return {name: listed if listed and ours == found else ours for name, ours in names.items()}

    def required_columns(self, names: Collection[str]) -> Collection[str]:
        """A change file needs only the key, as long as all its rows are deletions. The survey checks that.

        It also checks the added columns, since whether a file needs one depends on the files before it.
        """
        may_hold_changes = self.changes.columns_among(names) or any(
            map(OPERATION_NAME.search, {*names} - {*self.kinds})
        )
        return self.key if may_hold_changes else [name for name in self.kinds if name not in self.added]

    def kinds_of(self, header: Collection[str]) -> dict[str, str]:
        """The listed columns that a file with this header has or must have, by the file's own names."""
        own = {ours: name for name, ours in self.our_names(header).items()}
        wanted = {*own, *self.required_columns(own)}
        return {own.get(name, name): kind for name, kind in self.kinds.items() if name in wanted}


def _as_id(text: str) -> str:
    return str(int(text)) if text.isdecimal() else text
