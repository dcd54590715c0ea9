"""Lists every change of some rows, with its run and its cause, for `athenafarm history`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from athenafarm.changes.history import PUBLISHED, as_timestamp
from athenafarm.changes.journal import Journal
from athenafarm.engine.protocol import Rows
from athenafarm.operate.export import export, typed
from athenafarm.operate.gold_tables import asked_tables
from athenafarm.operate.moment import Moment
from athenafarm.operate.records import ID, in_order
from athenafarm.operate.row_history import RowHistory, changed_values
from athenafarm.operate.why.condition import Condition
from athenafarm.project.built import Built
from athenafarm.project.declaration import REASON, declared
from athenafarm.project.loader import Project
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed

MOST_ROWS = 1_000
# The CSV has all rows, and fetches this many at a time.
BATCH_ROWS = 20_000
CAUSE_COLUMNS = ("cause", "source_rows", "is_certain", "restored_run", "correction_user", "correction_reason")


@dataclass(frozen=True)
class Selection:
    """Some rows of one table."""

    table: RowHistory
    model: str
    # All their versions.
    versions: Rows
    # Only the changes after this time count.
    since: str | None

    @cached_property
    def shown(self) -> list[str]:
        """The columns beside the key that help people to find a row."""
        model = declared(self.table.engine.run)[self.model]
        names = [model.unit or "", *model.show, *([] if self.model == self.table.name else [REASON])]
        return list(self.table.own.only(names).without(self.table.own.key).columns)

    @cached_property
    def ranked(self) -> Rows:
        """Each row's `_place`. Those that changed last come first."""
        key = listed([*self.table.layout.key, ID])
        is_recent = f"max({PUBLISHED}) > {as_timestamp(self.since)}" if self.since else "true"
        return self.table.engine.materialize(f"""
            SELECT {ID}, row_number() OVER (ORDER BY max({PUBLISHED}) DESC, {key}) AS _place
            FROM {self.versions} GROUP BY {key} HAVING {is_recent}""")

    def events(self, skipped: int, count: int) -> Iterator[Json]:
        """Row by row, each one's oldest first."""
        table = self.table
        chosen = f"SELECT {ID} FROM {self.ranked} WHERE _place > {skipped} AND _place <= {skipped + count}"
        found = table.changes(f"SELECT * FROM {self.versions} WHERE {ID} IN ({chosen})")
        for key in sorted(found, key=in_order):
            for change in (each for each in found[key] if each.made_by.at > (self.since or "")):
                absent = dict.fromkeys(table.layout.columns)
                values = changed_values(change.old or absent, change.new or absent)
                yield {
                    "at": change.made_by.at,
                    "runId": change.made_by.run_id,
                    "table": table.name,
                    "change": change.kind,
                    "key": dict(zip(table.layout.key, key, strict=True)),
                    "shown": {name: change.values[name] for name in self.shown},
                    "values": [each for each in values if each["column"] not in table.layout.key],
                    "cause": change.cause,
                }

    def cell(self, column: str, value: object) -> object:
        return typed(value, self.table.layout.columns.get(column)) if isinstance(value, str) else value

    def describe(self) -> Json:
        history = self.table.history
        since = {"completeSince": history.start.at, "reachesFirstLoad": history.reaches_first_load}
        counts = {"found": self.ranked.count, "listed": min(self.ranked.count, MOST_ROWS)}
        return since | counts | {"isRejects": self.model != self.table.name}


def _source_row(row: Json) -> str:
    key = ", ".join(f"{name}={value}" for name, value in row["key"].items())
    return f"{row['table']} ({key}) {row['change']} {', '.join(row['columns'])}".strip()


def _lines(selections: Sequence[Selection], named: Sequence[str]) -> Iterator[list[object]]:
    for selection in selections:
        cell = selection.cell
        for skipped in range(0, selection.ranked.count, BATCH_ROWS):
            for event in selection.events(skipped, BATCH_ROWS):
                cause, row = event["cause"] or {}, event["key"] | event["shown"]
                rows = "; ".join([*map(_source_row, cause.get("rows", ())), *["and more"] * cause.get("hasMore", 0)])
                why = [cause.get("kind"), rows, str(cause.get("isCertain", "")).lower()]
                why += [cause.get(name) for name in ("restored", "user", "reason")]
                head = [
                    event["at"],
                    event["runId"],
                    event["table"],
                    event["change"],
                    *(cell(name, row.get(name)) for name in named),
                ]
                for value in event["values"] or [dict.fromkeys(("column", "old", "new"), "")]:
                    column = value["column"]
                    yield [*head, column, cell(column, value["old"]), cell(column, value["new"]), *why]


class Question:
    """The options that hold however the rows are named."""

    def __init__(self, warehouse: Warehouse, request: Json) -> None:
        self._warehouse, self._request, self._run = warehouse, request, warehouse.run
        self._since = Moment.named(self._run, request["since"], is_start=True) if request.get("since") else None
        self._year: str | None = None
        self._selections: list[Selection] = []

    def table(self, model: str, name: str) -> RowHistory:
        built = Built.of(self._run, model)
        year = built.year if self._request.get("hasAsOf") else None
        self._year = self._year or year
        return RowHistory(self._warehouse.engine, name, period=built.totals(year)["period"] if year else None)

    def add(self, model: str, table: RowHistory, query: str) -> None:
        """The query has all versions of the rows that are asked about."""
        since = self._since.past.at if self._since and self._since.past else None
        self._selections.append(Selection(table, model, table.engine.materialize(query), since))

    def answer(self) -> Json:
        run, selections = self._run, self._selections
        if file := self._request.get("file"):
            named = list(dict.fromkeys(name for each in selections for name in (*each.table.layout.key, *each.shown)))
            header = ["published_at", "run", "table", "change", *named, "column", "old", "new", *CAUSE_COLUMNS]
            export(run, file, header, _lines(selections, named))
        events = [event for each in selections for event in each.events(0, MOST_ROWS)]
        return {
            "since": self._since and self._since.describe(),
            "year": int(self._year) if self._year else None,
            "label": run.settings["period"]["label"],
            "meanings": run.contract["reasons"],
            "tables": {each.table.name: each.describe() for each in selections},
            "events": sorted(events, key=lambda each: each["at"]),
        }


def timeline(run: Run, request: Json) -> Json:
    model, names = asked_tables(run, request["table"], run.once(Journal).last)
    with Warehouse(Project(run, [model])) as warehouse:
        question = Question(warehouse, request)
        tables = [question.table(model, name) for name in names]
        condition = Condition.on(warehouse, tables, request.get("where", "true"))
        for table in tables:
            question.add(model, table, condition.narrowed(table.rows, table.layout.columns))
        return question.answer()
