"""What a job's tables were made from, as its checkpoint records it. These keys are stored: never rename one."""

from typing import NotRequired, TypedDict


class Provenance(TypedDict):
    # A fingerprint that changes whenever the same inputs could give other rows.
    rules: str
    # Whether the table was rolled back.
    isRestored: NotRequired[bool]


class RawProvenance(Provenance):
    # In the order of delivery: each file's name, content tag and rank.
    files: list[list[str | int]]
    # The content tags of local files, cached so that an unchanged file is not read again.
    seen: dict[str, str]
    # The engine, and its version, that computed the rows' `_hash`.
    hashedBy: NotRequired[str]
    # The size of the files.
    bytes: NotRequired[int]
    # Whether the files are a log of changes.
    isLog: NotRequired[bool]
    # False if no key was delivered twice. The same rows then win whether or not the table is a log.
    hasRepeatedKeys: NotRequired[bool]
    # No change that was read comes after this one, by the table's `order` columns.
    lastOrder: NotRequired[str]
    # The one client that the rows name.
    client: NotRequired[str | None]
    # The unreadable values that were let through by force. See sources/files/unreadable.py.
    passed: NotRequired[list[str]]
    # What else was let through by force, such as a file's place in the order. See sources/files/table_guards.py.
    confirmed: NotRequired[list[str]]
    # A fingerprint of the files among which `files` were found to be the newest export.
    chosenFrom: NotRequired[str | None]
    # Whether the table had a marker.
    isMarked: NotRequired[bool]


class MirrorProvenance(Provenance):
    # Identifies the server and the table. Transaction ids can be compared only while it stays the same.
    identity: list[str]
    # Every transaction before this one had ended when the table was read.
    horizon: int
    # PostgreSQL's snapshot at that read, unless it is a standby, and the run that made the read.
    transactions: NotRequired[str]
    run: str


class InputPosition(TypedDict):
    revision: str
    inserted_ever: int


# That of a year whose checkpoint was lost, until its rows change.
UNKNOWN_REVISION = ""


# Stands for the period's name in a table that is not kept per period.
WHOLE = ""


class YearTotals(TypedDict):
    """Of one period, or of a whole table."""

    period: int | None
    rows: int
    # By reason.
    rejected: dict[str, int]
    # Changes when these rows do.
    revision: str


class QueryProvenance(Provenance, total=False):
    # By `database.table`.
    inputs: dict[str, InputPosition]
    # None if the SQL does not use `:period`.
    period: int | None


class ModelProvenance(QueryProvenance, total=False):
    """A table of rejects has only `rules` and its layout."""

    # The layout may change, so a rollback needs to know the one that each snapshot had.
    columns: dict[str, str]
    key: list[str]
    partition: str | None
    fieldIds: dict[str, int]
    # The name of the last run's period, and the totals by each period's name.
    year: str
    years: dict[str, YearTotals]
    # How many rows each of the last nights changed.
    deltas: list[int]
    # Whether the SQL gives one key to several units, which then cannot be computed apart.
    hasSharedKeys: bool


class CheckProvenance(QueryProvenance):
    # A few of the wrong rows.
    sample: list[dict[str, str | None]]


class Agreement(TypedDict):
    """The settings and the two revisions at which gold and PostgreSQL were last equal."""

    terms: dict[str, object]
    gold: str
    mirror: str


class SyncProvenance(TypedDict):
    agreed: NotRequired[Agreement]
    # The last revision of each year that was synced.
    years: dict[str, str]
    # For each year, later revisions that a sync began to send. PostgreSQL may hold their rows.
    attempted: NotRequired[dict[str, list[str]]]
    # How many keys of the period several of PostgreSQL's active rows shared after the last sync.
    repeatedKeys: NotRequired[int]


class CurateProvenance(TypedDict):
    # The version of each file that was read.
    files: dict[str, str]
