"""Counts the period's rejects by reason, and lists or exports them, each with the run since which it is one."""

from collections.abc import Iterator, Mapping

from athenafarm.changes.journal import Journal
from athenafarm.changes.versions import VERSIONS, in_version
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.operate.export import export, streamed, typed
from athenafarm.operate.facets import PLAIN, Facets
from athenafarm.operate.gold_tables import Past, chosen
from athenafarm.project.built import Built
from athenafarm.project.catalog import gold_id
from athenafarm.project.declaration import REASON, declared, rejects_of
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import conformed, grouping, listed, literal, quoted

MOST_LISTED = 1_000


class Rejected(Past):
    """A table of rejects."""

    def present(self, engine: Engine, period: int | None, where: str) -> str:
        """A relation. `_age` counts the latest versions of the table in all of which a row is a reject."""
        ever = f"bit_or({VERSIONS}) OVER (PARTITION BY {grouping(self.layout.key)})"
        return f"""(
            SELECT {listed(self.layout.columns)}, CAST(bit_count(_ever & ~(_ever + 1)) AS bigint) AS _age
            FROM (SELECT *, {ever} AS _ever FROM {self.rows(engine, period)} WHERE {where}) AS rejects
            WHERE {in_version(0)}
        ) AS aged"""

    def since(self, age: int) -> Json:
        """`isExact` is false if the row was already rejected in the oldest version that can be read."""
        versions, reaches_first_load = self.timeline
        past, is_exact = versions[age - 1].made_by, age < len(versions) or reaches_first_load
        return {"runId": past and past.run_id, "at": past and past.at, "isExact": is_exact}


def _models(run: Run, journal: Journal, asked: str | None) -> list[Built]:
    names = [name for name, each in declared(run).items() if each.rejects]
    if asked and asked.lower() in run.settings["models"].keys() - names:
        raise InputError(say("{table} has no rejects, since its entry in the config has no `rejects`.", [asked]))
    if asked and names:
        names = [chosen({rejects_of(name): name for name in names}.get(asked.lower(), asked), names)]
    elif asked:
        raise InputError(say("--table is {table!r}, but no model has `rejects` in the config.", [asked]))
    # A model that is new in the config must not hide the rejects of the others.
    held = [name for name in names if gold_id(run, rejects_of(name)) in journal.present]
    return [Built.of(run, name) for name in held or names]


def _lines(engine: Engine, query: str, columns: list[str], rejected: Mapping[str, Rejected]) -> Iterator[list[str]]:
    kinds = {table: list(map(each.layout.columns.get, columns)) for table, each in rejected.items()}
    for table, *texts, age in streamed(engine, query):
        reason, *cells = map(typed, texts, kinds[table])
        since = rejected[table].since(int(age))
        day = since["at"] and since["at"][:10] + ("" if since["isExact"] else " or earlier")
        yield [table, reason, *cells, engine.run.contract["reasons"].get(reason, ""), day, since["runId"]]


def rejects(run: Run, request: Json, facets: Facets = PLAIN) -> Json:
    journal, file = Journal(run), request.get("file")
    models = _models(run, journal, request.get("table"))
    with open_engine(run, "rejects") as engine:
        rejected = {each.name: Rejected.of(run, journal, rejects_of(each.name)) for each in models}
        periods = {each.name: each.totals(each.year)["period"] for each in models}
        layouts = (each.layout.without([each.layout.partition or ""]) for each in rejected.values())
        texts = dict.fromkeys([REASON, *(name for each in layouts for name in each.columns)], "string")
        texts |= dict.fromkeys(facets.rejects_by.values(), "string")
        conditions = {name: facets.among_rejects(each.layout) for name, each in rejected.items()}
        queries = [
            f"SELECT {literal(name)} AS _table, {conformed(texts, each.layout.columns)}, _age "
            f"FROM {each.present(engine, periods[name], conditions[name] or 'true')}"
            for name, each in rejected.items()
        ]
        none = f"SELECT '' AS _table, {conformed(texts, {})}, 0 AS _age WHERE false"
        rows = engine.materialize(" UNION ALL ".join(queries) or none)

        def dated(query: str) -> list[Json]:
            found = ((row.pop("_table"), row.pop("_age"), row) for row in engine.fetch(query))
            return [{"table": table} | row | {"since": rejected[table].since(age)} for table, age, row in found]

        groups = listed(["_table", REASON, *facets.rejects_by.values()])
        named = "".join(f"{quoted(column)} AS {quoted(name)}, " for name, column in facets.rejects_by.items())
        counts = dated(f"""
            SELECT _table, {REASON}, {named} count(*) AS count, max(_age) AS _age
            FROM {rows} GROUP BY {groups} ORDER BY count(*) DESC, {groups}""")
        answer: Json = {"year": next((int(each.year) for each in models if each.year), None), "counts": counts}
        is_listed = request.get("table") or any(conditions.values())
        if file or is_listed:
            described, columns = facets.described(engine, rows, list(texts))
            shown = listed(["_table", *columns])
            query = f"SELECT {shown}, _age FROM {described} ORDER BY {shown}"
            answer |= {"candidates": dated(f"{query} LIMIT {MOST_LISTED}")} if is_listed else {}
            if file:
                header = ["table", *columns, "meaning", "rejected_since", "rejected_since_run"]
                export(run, file, header, _lines(engine, query, columns, rejected))
    return answer | {
        "by": list(facets.rejects_by),
        "label": run.settings["period"]["label"],
        "meanings": run.contract["reasons"],
    }
