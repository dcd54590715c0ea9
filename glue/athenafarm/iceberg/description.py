"""What a table and its columns mean. Iceberg passes that on to Glue's catalog, where Athena shows it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

from athenafarm.runtime.resources import Json

# Glue refuses the commit of a table with a longer one. It counts UTF-16 units.
LONGEST = {"table": 2048, "column": 255}
COMMENT_PROPERTY = "comment"
# Lists what we have described, with TABLE for the table itself. What a person has described elsewhere is never removed.
OURS_PROPERTY = "athenafarm.described"
TABLE = ""


def _cut(text: str, most: int) -> str:
    units = text.encode("utf-16-le")
    return text if len(units) <= 2 * most else units[: 2 * (most - 3)].decode("utf-16-le", "ignore") + "..."


@dataclass(frozen=True)
class Description:
    # It may be empty.
    table: str
    # Only those that have one.
    columns: Mapping[str, str]

    def changes(self, properties: Mapping[str, str], fields: list[Json]) -> tuple[Json, Json]:
        """The properties and the columns' comments that a table lacks, with None for each to remove."""
        held = {each["name"]: each.get("doc") for each in fields} | {TABLE: properties.get(COMMENT_PROPERTY)}
        texts = {name: _cut(text, LONGEST["column"]) for name, text in self.columns.items() if name in held}
        texts |= {TABLE: _cut(self.table, LONGEST["table"])} if self.table else {}
        wanted: Json = dict.fromkeys(json.loads(properties.get(OURS_PROPERTY, "[]"))) | texts
        comments = {name: text for name, text in wanted.items() if name in held and held[name] != text}
        changed = {COMMENT_PROPERTY: comments.pop(TABLE)} if TABLE in comments else {}
        if (ours := json.dumps(sorted(texts))) != properties.get(OURS_PROPERTY, "[]"):
            changed[OURS_PROPERTY] = ours
        return changed, comments
