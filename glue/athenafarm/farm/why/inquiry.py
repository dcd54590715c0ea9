"""Finds the farms that a question is about, and runs the model's own SQL on their rows to learn each outcome."""

import re
from collections.abc import Iterable
from functools import cache

from athenafarm.build.candidates import LEFT_OUT
from athenafarm.build.incremental.joins import Condition
from athenafarm.build.incremental.planner import joins_of
from athenafarm.changes.versions import in_version
from athenafarm.farm.subject import FARM_PARTS, Subject
from athenafarm.operate.records import rendered
from athenafarm.operate.why.sources import NOW, Sources
from athenafarm.operate.why.trail import Trail, unmet
from athenafarm.project.statement import Statement
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import equal, listed, literal, quoted

FARMS, PARTNERS = "ibib", "crmd_partner"

# These say why a row is not followed. The key is the column of the condition that the row fails.
CAUSES = {
    "valto": "the link has ended",
    "parent": "SAP does not link the tract directly to the farm",
    "segment": "its segment is not {value}",
    "partner_fct": "this table does not take its partner function",
    "zzfld0000ai": "the farm is not active",
    "time_period_identifier": "it is of another period",
}


def _cause(condition: Condition) -> str:
    wording = CAUSES.get(condition.columns[0], "")
    return wording.format(value="".join(re.findall(r"\d", condition.sql))) or unmet(condition)


class Inquiry:
    def __init__(self, sources: Sources, period: int, subject: Subject, known_farms: Iterable[str]) -> None:
        """`known_farms` has the keys of the farms on which gold has held the customer."""
        self.sources, self.subject, self._period = sources, subject, period
        engine, model = self._engine, self._model = sources.engine, sources.model
        # The columns by which a producer is named, and those that tell two candidates apart.
        self.shown = [*model.layout.key, "farm_key", *model.layout.only(["tract_number"]).columns]
        self.candidate_key = model.declaration.rejects.key if model.declaration.rejects else ()
        self._tracts = next((part for part in model.select.parts if part.name == "tracts"), None)
        self._tracts = self._tracts if "tract_number" in self.shown else None
        graph = joins_of(sources.warehouse, model, period)
        is_by_farm = not graph.matches_null and all(link.on or link.table == FARMS for link in graph.links)
        self._graph = graph if is_by_farm else graph._replace(links=[])
        customers = f"SELECT partner_guid FROM {sources['but000']} WHERE {subject.in_customers}"
        self.partners = engine.materialize(customers) if subject.customer else None
        self.is_partner = f"partner_no IN (SELECT partner_guid FROM {self.partners})" if self.partners else "true"
        is_farm = subject.in_farms if subject.farm_key else self._has_customer(known_farms)
        self._is_farm = (
            f"ibase IN (SELECT ibase FROM {engine.materialize(f'SELECT ibase FROM {sources[FARMS]} WHERE {is_farm}')})"
        )
        words = f"farm {subject.farm_key}" if subject.farm_key else f"the farms of customer {subject.customer}"
        farms, asked = {link: (words, is_farm) for link in self._graph.links if not link.on}, self._narrowing()
        narrowed = {link: asked[link.table] for link in self._graph.links if link.table in asked}
        self.trail = Trail(sources, self._graph, farms | narrowed, _cause)
        # In a project's own SQL, a producer's outcome may depend on the farm's other tracts and producers.
        self._is_ejected = bool(engine.run.project_files.keys() & model.files)
        self._needed = (Trail(sources, self._graph, farms) if self._is_ejected else self.trail).needed
        self.outcomes = cache(self._outcomes)

    def _has_customer(self, known_farms: Iterable[str]) -> str:
        """A condition on the farms. It follows the joins backwards, from the customer, whether or not a link holds."""
        keys = ", ".join(map(literal, ["", *known_farms]))
        ways = [f"concat_ws('-', {listed(FARM_PARTS)}) IN ({keys})"]
        for start in (link for link in self._graph.links if link.table == PARTNERS):
            link, condition = start, self.is_partner
            while link.on:
                self._engine.step = f"looking for the customer in {link.table}"
                pairs = link.columns_of(link.parent)
                rows = self._engine.materialize(
                    f"SELECT {listed(pairs)} FROM {self.sources[link.table]} WHERE {condition}"
                )
                terms = (f"{quoted(theirs)} IN (SELECT {quoted(own)} FROM {rows})" for own, theirs in pairs.items())
                link, condition = link.parent, " AND ".join(terms)
            ways.append(condition)
        if len(ways) == 1:
            # With no join to follow, only the model itself can say where the customer is.
            [outcomes] = self.sources.warehouse.select([self._model.select], self._period)
            rows = self._engine.materialize(f"SELECT ibase FROM {outcomes} WHERE {self.is_partner}")
            ways.append(f"ibase IN (SELECT ibase FROM {rows})")
        return f"{self.subject.in_farms} AND (({') OR ('.join(ways)}))"

    def _narrowing(self) -> dict[str, tuple[str, str]]:
        subject, sources, filters = self.subject, self.sources, {}
        if subject.tract and self._tracts:
            words = f"tract {subject.tract}"
            # Only ibsp has the number, but a tract whose link has ended drops out before it, at ibst.
            linked = f"SELECT instance FROM {sources['ibst']} WHERE {self._is_farm}"
            of_farm = self._engine.materialize(f"SELECT * FROM {sources['ibsp']} WHERE instance IN ({linked})")
            [tracts] = sources.warehouse.select([self._tracts], self._period, {"ibsp": of_farm.name})
            is_tract = f"instance IN (SELECT instance FROM {tracts} WHERE {subject.is_tract})"
            filters = {"ibst": (words, is_tract), "ibsp": (words, is_tract), "tract": (words, subject.is_tract)}
        if self.partners:
            unknown = "" if self.partners.count else ", a number that no row of but000 has"
            filters[PARTNERS] = f"customer {subject.customer}{unknown}", self.is_partner
        return filters

    def _view(self, statement: Statement, version: int) -> str:
        queries = {name: f"SELECT * FROM {self._needed[name]} WHERE {in_version(version)}" for name in statement.inputs}
        only = {name: self._engine.view(query) for name, query in queries.items()}
        return self.sources.warehouse.select([statement], self._period, only)[0]

    def tract_numbers(self) -> dict[str, str]:
        query = self._tracts and f"SELECT instance, tract_number FROM {self._view(self._tracts, NOW)}"
        return {each["instance"]: each["tract_number"] for each in self._engine.fetch(query)} if query else {}

    def _outcomes(self, version: int) -> list[Json]:
        """The candidates that the question asks about, with their keys, places and reasons."""
        engine, model, key = self._engine, self._model, self._model.layout.key
        engine.step = "joining the sources"

        def of_farms(statement: Statement, given: dict[str, str]) -> str:
            values = (
                f"{rendered(given.get(name, quoted(name)), 'bigint' if name in key else 'string')} AS {quoted(name)}"
                for name in [*self.shown, *self.candidate_key, "reason"]
            )
            is_asked = f"{self._is_farm} AND {self.subject.is_tract}"
            return f"SELECT DISTINCT {', '.join(values)} FROM {self._view(statement, version)} WHERE {is_asked}"

        rows = of_farms(model.select, {})
        if self._is_ejected and model.candidates:
            # The project's joins may drop a candidate, which a run then rejects.
            given = engine.materialize(rows)
            candidates = of_farms(model.candidates, dict.fromkeys(key, "NULL") | {"reason": literal(LEFT_OUT)})
            rows = f"""
                SELECT * FROM {given}
                UNION ALL SELECT * FROM ({candidates}) AS candidates
                LEFT ANTI JOIN {given} AS given ON {equal(self.candidate_key, "candidates", "given", "<=>")}"""
        is_asked = f"{self.subject.is_customer} OR (reason IS NOT NULL AND {self.is_partner})"
        return engine.fetch(f"SELECT * FROM ({rows}) AS outcomes WHERE {is_asked}")
