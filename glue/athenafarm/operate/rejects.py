"""Counts the period's rejects by reason, and lists or exports them, each with the run since which it is one."""

from collections.abc import Iterator, Mapping

from athenafarm.changes.history import CHANGE, PUBLISHED
from athenafarm.changes.journal import Journal
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.operate.export import export, streamed, typed
from athenafarm.operate.facets import PLAIN, Facets
from athenafarm.operate.gold_tables import chosen
from athenafarm.operate.records import ID
from athenafarm.operate.row_history import HELD, IS_OLD, RowHistory
from athenafarm.project.built import Built
from athenafarm.project.catalog import gold_id
from athenafarm.project.declaration import REASON, declared, rejects_of
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import conformed, listed, literal, quoted

MOST_LISTED = 1_000


class Rejected(RowHistory):
    """A table of rejects."""

    def present(self, where: str) -> str:
        """A relation. `_since` is the time from which a row has been a reject without a break."""
        # A row that came in the place of one with its key was a reject before.
        came = f"""
            SELECT {ID}, max({PUBLISHED}) AS _came FROM (
                SELECT {ID}, {PUBLISHED} FROM {self.rows} WHERE {CHANGE} <> '{HELD}'
                GROUP BY {ID}, {PUBLISHED} HAVING count(IF({IS_OLD}, 1, NULL)) = 0
            ) AS inserted GROUP BY {ID}"""
        return f"""(
            SELECT {conformed(self.own.columns, self.layout.columns)},
                CAST(coalesce(_came, {PUBLISHED}) AS string) AS _since
            FROM {self.rows} LEFT JOIN ({came}) AS came USING ({ID}) WHERE {CHANGE} = '{HELD}' AND {where}
        ) AS dated"""

    def since(self, time: str) -> Json:
        """`isExact` is false if the row was already rejected when the history begins."""
        past = self.publication(time)
        return {"runId": past.run_id, "at": past.at, "isExact": self.is_known(past)}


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
    kinds = {table: list(map(each.own.columns.get, columns)) for table, each in rejected.items()}
    for table, *texts, time in streamed(engine, query):
        reason, *cells = map(typed, texts, kinds[table])
        since = rejected[table].since(time)
        day = since["at"][:10] + ("" if since["isExact"] else " or earlier")
        yield [table, reason, *cells, engine.run.contract["reasons"].get(reason, ""), day, since["runId"]]


def rejects(run: Run, request: Json, facets: Facets = PLAIN) -> Json:
    journal, file = run.once(Journal), request.get("file")
    models = _models(run, journal, request.get("table"))
    with open_engine(run, "rejects") as engine:
        periods = {each.name: each.totals(each.year)["period"] for each in models}
        rejected = {name: Rejected(engine, rejects_of(name), period=period) for name, period in periods.items()}
        layouts = (each.own.without([each.own.partition or ""]) for each in rejected.values())
        texts = dict.fromkeys([REASON, *(name for each in layouts for name in each.columns)], "string")
        texts |= dict.fromkeys(facets.rejects_by.values(), "string")
        conditions = {name: facets.among_rejects(each.own) for name, each in rejected.items()}
        queries = [
            f"SELECT {literal(name)} AS _table, {conformed(texts, each.own.columns)}, _since "
            f"FROM {each.present(conditions[name] or 'true')}"
            for name, each in rejected.items()
        ]
        none = f"SELECT '' AS _table, {conformed(texts, {})}, '' AS _since WHERE false"
        rows = engine.materialize(" UNION ALL ".join(queries) or none)

        def dated(query: str) -> list[Json]:
            found = ((row.pop("_table"), row.pop("_since"), row) for row in engine.fetch(query))
            return [{"table": table} | row | {"since": rejected[table].since(time)} for table, time, row in found]

        groups = listed(["_table", REASON, *facets.rejects_by.values()])
        named = "".join(f"{quoted(column)} AS {quoted(name)}, " for name, column in facets.rejects_by.items())
        counts = dated(f"""
            SELECT _table, {REASON}, {named} count(*) AS count, min(_since) AS _since
            FROM {rows} GROUP BY {groups} ORDER BY count(*) DESC, {groups}""")
        answer: Json = {"year": next((int(each.year) for each in models if each.year), None), "counts": counts}
        is_listed = request.get("table") or any(conditions.values())
        if file or is_listed:
            described, columns = facets.described(engine, rows, list(texts))
            shown = listed(["_table", *columns])
            query = f"SELECT {shown}, _since FROM {described} ORDER BY {shown}"
            answer |= {"candidates": dated(f"{query} LIMIT {MOST_LISTED}")} if is_listed else {}
            if file:
                header = ["table", *columns, "meaning", "rejected_since", "rejected_since_run"]
                export(run, file, header, _lines(engine, query, columns, rejected))
    return answer | {
        "by": list(facets.rejects_by),
        "label": run.settings["period"]["label"],
        "meanings": run.contract["reasons"],
    }
