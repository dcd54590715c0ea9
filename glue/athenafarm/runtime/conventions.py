"""The facts that the jobs share with the TypeScript code. Both languages read them from the same JSON files."""

import json

from athenafarm.runtime.resources import Json, read_text

_CONVENTIONS: Json = json.loads(read_text("conventions.json"))

# The folder below the warehouse that holds checkpoints, reports and scratch files.
STATE_FOLDER: str = _CONVENTIONS["stateFolder"]
# In a run's folder of reports. It holds JSON, but every file there that ends in .json is a report.
TIMELINE_FILE: str = _CONVENTIONS["timelineFile"]
DISK_IS_FULL: str = _CONVENTIONS["diskIsFull"]
CATALOG_SETTINGS: Json = _CONVENTIONS["catalog"]
# For each part of a login, the keys of the database secret that may hold it. The first key that has a value wins.
SECRET_KEYS: dict[str, list[str]] = _CONVENTIONS["secret"]["keys"]
SECRET_DEFAULTS: Json = _CONVENTIONS["secret"]["defaults"]
# The names that `force` takes, beside those of checks.
GUARDS: list[str] = _CONVENTIONS["guards"]

# The settings of Spark that decide what SQL means.
MEANING = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    # In a user's model, a WITH may reuse the name of a table or of another model.
    "spark.sql.legacy.ctePrecedencePolicy": "CORRECTED",
}
