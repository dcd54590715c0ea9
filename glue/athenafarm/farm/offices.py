"""Narrows and groups `changes` and `rejects` by county office, and names each reject's customer."""

from athenafarm.engine.protocol import Engine, Rows
from athenafarm.farm.subject import Subject
from athenafarm.iceberg.layout import Layout
from athenafarm.operate.comparison import CHANGES, Comparison, either, new, old
from athenafarm.operate.facets import Facets
from athenafarm.project.loader import Project
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal

# A row belongs to the office of its farm, whose state and county a tract's may differ from.
FARM_KEY = "farm_key"
FARM_PARTS = ("farm_state", "farm_county", "farm_number")
REJECT_COLUMNS = (
    *("reason", *FARM_PARTS, "tract_number", "customer_number"),
    *("ibase", "client", "instance", "partnerset", "partner_fct", "partner_no"),
)


def _part(farm_key: str, index: int) -> str:
    return f"nullif(regexp_extract({farm_key}, '^([0-9]+)-([0-9]+)-([0-9]+)$', {index + 1}), '')"


class Offices(Facets):
    in_samples = (FARM_KEY, "tract_number")
    in_changes = (*FARM_PARTS, "tract_number")

    def __init__(self, subject: Subject) -> None:
        self.rejects_by = {"state": FARM_PARTS[0], "county": FARM_PARTS[1]}
        self._office = {at: literal(part) for at, part in enumerate([subject.state, subject.county]) if part}

    def narrowed(self, comparison: Comparison) -> Comparison:
        if not self._office:
            return comparison
        # A row that moved shows in the office that it left, too.
        sides = (
            " AND ".join(f"{_part(side(FARM_KEY), at)} = {part}" for at, part in self._office.items())
            for side in (old, new)
        )
        return comparison.where(" OR ".join(sides) if FARM_KEY in comparison.layout.columns else "false")

    def derived(self, comparison: Comparison) -> dict[str, str]:
        parts = FARM_PARTS if FARM_KEY in comparison.layout.columns else ()
        return {name: _part(either(FARM_KEY), at) for at, name in enumerate(parts)}

    def breakdown(self, comparison: Comparison) -> Json:
        if not (parts := self.derived(comparison)):
            return {"offices": []}
        kinds = ", ".join(f"count_if(_change = '{kind}') AS {kind}" for kind in CHANGES)
        query = f"""
            SELECT {parts["farm_state"]} AS state, {parts["farm_county"]} AS county, {kinds}
            FROM {comparison.rows} GROUP BY 1, 2 ORDER BY count(*) DESC, 1, 2"""
        return {"offices": comparison.engine.fetch(query)}

    def among_rejects(self, layout: Layout) -> str | None:
        asked = ((FARM_PARTS[at], part) for at, part in self._office.items())
        return " AND ".join(f"{name} = {part}" if name in layout.columns else "false" for name, part in asked) or None

    def described(self, engine: Engine, rejects: Rows, columns: list[str]) -> tuple[str, list[str]]:
        if "partner_no" not in columns or "customer_number" in columns:
            return rejects.name, columns
        project = Project(engine.run, engine.run.shipped["models"])
        warehouse = Warehouse(project)
        warehouse.engine = engine
        partners = engine.materialize(f"""
            SELECT but000.* FROM {warehouse.rows("but000")} AS but000
            LEFT SEMI JOIN {rejects} AS rejects ON but000.partner_guid = rejects.partner_no""").name
        views = [view for view in project.views.values() if view.name == "customers"]
        [customers] = warehouse.select(views, 0, {"but000": partners}) or [partners]
        lacking = (
            f"CAST(NULL AS string) AS {name}, " for name in REJECT_COLUMNS if name not in [*columns, "customer_number"]
        )
        # This shows the text of bpext, not the model's integer, because an office must be able to find an unusable one.
        rows = engine.view(f"""
            WITH numbers AS (
                SELECT customers.partner_guid AS partner_no, MIN(but000.bpext) AS customer_number
                FROM {customers} AS customers
                INNER JOIN {partners} AS but000
                    ON customers.partner_guid = but000.partner_guid AND customers.partner <=> but000.partner
                GROUP BY customers.partner_guid
            )
            SELECT {"".join(lacking)} * FROM {rejects} LEFT JOIN numbers USING (partner_no)""")
        return rows, list(dict.fromkeys([*REJECT_COLUMNS, *(name for name in columns if name != FARM_KEY)]))
