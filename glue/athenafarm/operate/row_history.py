"""All that has happened to some rows of a gold table, from its history and the rows that it holds."""

import json
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

from athenafarm.changes.history import (
    BEFORE,
    CAUSE,
    CHANGE,
    DELETE,
    LOAD,
    OWN_COLUMNS,
    PUBLISHED,
    SOURCES,
    USER,
    USERS_REASON,
    History,
    as_timestamp,
)
from athenafarm.changes.publication import Publication, as_time
from athenafarm.engine.protocol import Engine
from athenafarm.operate.records import ID, identified, json_safe, records, system_of
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import conformed, listed, quoted

Key = tuple[object, ...]
# The value of CHANGE for a row that the table holds.
HELD = "held"
IS_OLD = f"{CHANGE} IN ('{BEFORE}', '{DELETE}')"


def changed_values(old: Json, new: Json) -> list[Json]:
    return [{"column": name, "old": old[name], "new": new[name]} for name in old if old[name] != new[name]]


@dataclass(frozen=True)
class Change:
    made_by: Publication
    # None means that the row was absent.
    old: Json | None
    new: Json | None
    # common/pipeline/answers.ts explains it. It is None if the row was already so when the history begins.
    cause: Json | None

    @property
    def values(self) -> Json:
        return self.new or self.old or {}

    @property
    def kind(self) -> str:
        return "unchanged" if not self.cause else "deleted" if not self.new else "updated" if self.old else "inserted"

    def as_last(self) -> Json:
        return {
            "isInTable": bool(self.new),
            "lastChange": {"runId": self.made_by.run_id, "change": self.kind},
            "changedAt": self.made_by.at,
            "changedValues": changed_values(self.old, self.new) if self.old and self.new else [],
        }


class RowHistory:
    """Of one table, or of one period of it, up to a publication. By default that is the last."""

    def __init__(self, engine: Engine, name: str, past: Publication | None = None, period: int | None = None) -> None:
        self.engine, self.name, self._period = engine, name, period
        self.history = history = History(engine.run, name)
        self._past = past or history.journal.runs[-1]
        # The table as it was then, and the same with every column that it has ever had.
        self.own = history.layout_at(self._past)
        self.layout = replace(self.own, columns=history.every_column(self.own))
        self._loads = history.loads(history.start, self._past)

    @cached_property
    def rows(self) -> str:
        """A relation with ID and the history's own columns. A row that is HELD has the time of its period's load."""
        engine, history, layout, start = self.engine, self.history, self.layout, self.history.start
        engine.step = f"reading the history of {self.name}"
        cases = (f"WHEN {quoted(name)} = {value} THEN {as_timestamp(at)} " for name, value, at in self._loads)
        own = {CHANGE: f"'{HELD}'", PUBLISHED: f"CASE {''.join(cases)} WHEN true THEN {as_timestamp(start.at)} END"}
        stamp = (f"{own.get(name, 'CAST(NULL AS string)')} AS {name}" for name in OWN_COLUMNS)
        held = history.rows_at(engine, self._past, period=self._period)
        in_period = f"{quoted(layout.partition)} = {self._period}" if layout.partition else "true"
        both = engine.view(f"""
            SELECT {conformed(layout.columns, self.own.columns)}, {", ".join(stamp)} FROM {held}
            UNION ALL SELECT {listed([*layout.columns, *OWN_COLUMNS])} FROM {history.entries(engine, layout.columns)}
            WHERE {PUBLISHED} > {as_timestamp(start.at)} AND {PUBLISHED} <= {as_timestamp(self._past.at)}
                AND {CHANGE} <> '{LOAD}' AND {"true" if self._period is None else in_period}""")
        return identified(engine, both, layout)

    def ever(self, where: str) -> str:
        """A query of all versions of the rows that have met the condition at any time."""
        met = self.engine.materialize(f"SELECT DISTINCT {ID} FROM {self.rows} WHERE {where}")
        return f"SELECT * FROM {self.engine.matching(self.rows, met, [ID])} WHERE {bool(met.count)}"

    def publication(self, time: str) -> Publication:
        """That of a value of PUBLISHED, as text."""
        found = self.history.journal.known_at(as_time(datetime.fromisoformat(f"{time}Z")))
        return found or self.history.start

    def is_known(self, past: Publication) -> bool:
        """Whether the rows that a publication seems to have loaded did come with it."""
        return past.at != self.history.start.at or self.history.reaches_first_load

    def changes(self, query: str) -> dict[Key, list[Change]]:
        """Each row's changes, oldest first. The query has all versions of some rows."""
        versions: dict[Key, list[Json]] = defaultdict(list)
        for row in sorted(records(self.engine, {**self.layout.columns, **OWN_COLUMNS}, f"({query}) AS asked"), key=str):
            versions[tuple(row[name] for name in self.layout.key)].append(row)
        return {key: self._changes(each) for key, each in versions.items()}

    def last_changes(self, query: str) -> dict[Key, Change]:
        """A key that was narrowed may have lost other rows since the one that it has kept last changed."""
        found = {}
        for key, changes in self.changes(query).items():
            is_held = sum(bool(each.new) - bool(each.old) for each in changes) > 0
            found[key] = next(each for each in reversed(changes) if each.new or not is_held)
        return found

    def _values(self, row: Json) -> Json:
        return {name: row[name] for name in self.layout.columns}

    def _changes(self, versions: list[Json]) -> list[Change]:
        by_time: dict[str, list[Json]] = defaultdict(list)
        for row in (row for row in versions if row[CHANGE] != HELD):
            by_time[row[PUBLISHED]].append(row)
        # Undoing each change in turn leaves the rows that the load brought.
        loaded, changes = [self._values(row) for row in versions if row[CHANGE] == HELD], list[Change]()
        for time, entries in sorted(by_time.items(), reverse=True):
            past = self.publication(time)
            olds = [self._values(row) for row in entries if row[CHANGE] in (BEFORE, DELETE)]
            news = [self._values(row) for row in entries if row[CHANGE] not in (BEFORE, DELETE)]
            for row in news:
                loaded[:] = _without(loaded, row)
            loaded += olds
            cause = self._cause(past, entries)
            if len(olds) == len(news) == 1:
                changes += [Change(past, olds[0], news[0], cause)] if olds != news else []
            else:
                changes += [Change(past, None, row, cause) for row in news]
                changes += [Change(past, row, None, cause) for row in olds]
        for row in loaded:
            times = (at for name, value, at in self._loads if row.get(name) == value)
            past = self.history.journal.known_at(next(times, "")) or self.history.start
            changes.append(Change(past, None, row, {"kind": "firstLoad"} if self.is_known(past) else None))
        return changes[::-1]

    def _cause(self, past: Publication, entries: list[Json]) -> Json:
        kind, first = entries[0][CAUSE], entries[0]
        if kind == "rollback":
            return {"kind": kind, "restored": past.restored}
        if kind == "correction":
            return {"kind": kind, "user": first[USER], "reason": first[USERS_REASON]}
        # A run that comes back from another period compares all rows, and cannot tell what changed them.
        if kind == "unknown" or (kind == "period" and self.layout.partition):
            return {"kind": "unrecorded"}
        # A row that moved to another unit has the notes of both.
        if kind != "sources" or not all(each[SOURCES] for each in entries):
            return {"kind": kind}
        notes = [json.loads(text) for text in dict.fromkeys(each[SOURCES] for each in entries)]
        rows = list({str(row): self._source_row(row) for note in notes for row in note["rows"]}.values())
        has_more = any(note["hasMore"] for note in notes)
        return {"kind": kind, "rows": rows, "hasMore": has_more, "isCertain": len(rows) == 1 and not has_more}

    def _source_row(self, noted: Json) -> Json:
        key = {name: json_safe(value) for name, value in noted["key"].items()}
        return noted | {"system": system_of(self.engine.run, noted["table"]), "key": key}


def _without(rows: list[Json], row: Json) -> list[Json]:
    """A key has one row, unless it was narrowed. That one may differ from `row` in how its values are written."""
    at = rows.index(row) if row in rows else 0
    return rows[:at] + rows[at + 1 :]
