"""Finds the columns that the files call by other names than the contract does."""

import re
from collections.abc import Collection, Mapping, Sequence

from athenafarm.doctor import names
from athenafarm.doctor.findings import Findings
from athenafarm.doctor.proposal import Proposal
from athenafarm.doctor.sample import Sample
from athenafarm.runtime.resources import Json
from athenafarm.runtime.wording import some
from athenafarm.sources.files.source import CLIENT_COLUMNS, SourceTable

# What the values of a kind look like. This only prompts a guess, which the real readers then try.
SHAPES = {
    "guid": r"\{?[0-9A-F-]{32,36}\}?|[0-9A-Z+/]{22}==",
    "stamp": r"(19\d\d|20\d\d|9999)[01]\d[0-3]\d(\d{6})?(\.\d+)?|\d+[-./]\d+[-./]\d+.*|/DATE\(.*|0{8}|0{14}",
    "id": r"\d+(\.0*)?",
}
# Columns that a replication tool adds, and the start of a validity, which must never be taken for its end.
NEVER_GUESSED = re.compile(
    r"^(x?_|ar_h_|odq_|op$|valfr|zz)|dms|cdc|oper|commit|transact|seq|lsn|load|extract|ingest|from|start|^timestamp$"
)
MOST_SPARE_COLUMNS = 30


def check_columns(sample: Sample, table: SourceTable, definition: Json, proposal: Proposal) -> Findings:
    if _is_a_row_of_data(sample.names, table):
        found = f"Its first line seems to be data and no header: {some(list(sample.names), 8)}."
        yield "failure", found, "Export it with a header. In DMS, set AddColumnName=true on the S3 endpoint."
        return
    headers = [list(table.our_names(schema.physical).values()) for schema in sample.schemas]
    taken = {*table.kinds, *table.rename, *CLIENT_COLUMNS}
    spare = [name for name in sample.names if name not in taken]
    guesses: dict[str, tuple[str, str]] = {}
    for header in headers:
        lacking = _lacking(table, [*header, *(guesses[name][0] for name in header if name in guesses)])
        lacking += [] if table.client_column(header) else ["client"]
        candidates = {sample.names[name]: name for name in spare if name in header and name not in guesses}
        for theirs, ours in names.likely_renames(list(candidates), set(lacking), definition).items():
            if not any(candidates[theirs] in other and ours in other for other in headers):
                guesses[candidates[theirs]] = ours, "its name"
    # A file of deletions may hold the key alone, so only a column that no file has is sought by its values.
    guessed = [ours for ours, _ in guesses.values()]
    absent = _lacking(table, [*(name for header in headers for name in header), *guessed]) if headers else []
    unclaimed = [name for name in spare if name not in guesses and not NEVER_GUESSED.search(name)]
    if absent and len(unclaimed) <= MOST_SPARE_COLUMNS:
        guesses |= _by_values(sample, unclaimed, {name: table.kinds[name] for name in absent})
    for theirs, (ours, evidence) in guesses.items():
        reason = f"{sample.names[theirs]} is taken for {ours}, by {evidence}."
        proposal.set_table(table.name, "rename", {sample.names[theirs]: ours}, reason)

    guessed = [ours for ours, _ in guesses.values()]
    unknown = [name for name in absent if name not in guessed]
    if guesses or unknown:
        pairs = ", ".join(f"{sample.names[theirs]} for {ours}" for theirs, (ours, _) in guesses.items())
        fixes = [f"Check the guess in the config below: {pairs}."] if guesses else []
        if unknown:
            setting = f"contract.sap.{table.name}.rename"
            fixes += [f'Deliver {", ".join(unknown)}, or add {{"NAME IN THE FILES": "{unknown[0]}"}} to `{setting}`.']
        found = f"Its files lack {', '.join([*guessed, *unknown])}. They have {some(list(sample.names.values()), 60)}."
        yield "failure", found, " ".join(fixes)


def _is_a_row_of_data(header: Collection[str], table: SourceTable) -> bool:
    is_value = (re.fullmatch("|".join(SHAPES.values()), name.upper()) for name in header)
    return any(is_value) and table.kinds.keys().isdisjoint(header)


def _lacking(table: SourceTable, header: Collection[str]) -> list[str]:
    return [name for name in table.kinds if name not in header]


def _by_values(sample: Sample, spare: Sequence[str], absent: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """Where as many columns of one shape are spare as are absent, they are paired in their order."""
    shapes = {name: _shape(sample, name) for name in spare}
    wanted = {
        name: "id" if kind.startswith("number") else kind if kind in SHAPES else "text" for name, kind in absent.items()
    }
    guesses: dict[str, tuple[str, str]] = {}
    for shape in dict.fromkeys(wanted.values()):
        theirs, ours = ([name for name in side if side[name] == shape] for side in (shapes, wanted))
        if len(theirs) == len(ours):
            evidence = "the look of its values" + (" and its place among the columns" if len(ours) > 1 else " alone")
            guesses |= {their: (our, evidence) for their, our in zip(theirs, ours, strict=True)}
    return guesses


def _shape(sample: Sample, column: str) -> str | None:
    physical = sample.having(column)[0].physical[column]
    if physical == "binary":
        return "guid"
    if not (values := [value for value in sample.values(column) if value]):
        return "stamp" if physical in ("date", "timestamp") else None
    matching = (shape for shape, pattern in SHAPES.items() if all(re.fullmatch(pattern, value) for value in values))
    return next(matching, "text")
