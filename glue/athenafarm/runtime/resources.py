"""The package's own data files, which on Glue lie inside a zip."""

import hashlib
import json
from copy import deepcopy
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

Json = dict[str, Any]

# The folder of the project that ships with the package, and the setting that includes it.
SHIPPED = "farm"


def read_text(*path: str) -> str:
    resource = files("athenafarm")
    for part in path:
        resource = resource / part
    return resource.read_text(encoding="utf-8")


def release() -> str:
    """The version in package.json. The deploy puts it into the zip; elsewhere that file lies above glue/."""
    zipped = files("athenafarm") / "package.json"
    manifest = zipped if zipped.is_file() else Path(__file__).resolve().parents[3] / "package.json"
    return str(json.loads(manifest.read_text(encoding="utf-8"))["version"])


def overlaid(base: Json, override: Json) -> Json:
    merged = dict(base)
    for name, value in override.items():
        both_nest = isinstance(value, dict) and isinstance(base.get(name), dict)
        merged[name] = overlaid(base[name], value) if both_nest else value
    return merged


@cache
def shipped_sql() -> dict[str, str]:
    """The text of each of the shipped project's models, by its name."""
    found = (each for each in (files("athenafarm") / SHIPPED / "models").iterdir() if each.name.endswith(".sql"))
    return {each.name.removesuffix(".sql"): each.read_text(encoding="utf-8") for each in found}


def shipped_project(settings: Json) -> Json:
    """The config to which the project's own adds. It is empty if the settings leave the shipped project out."""
    contract: Json = {"postgres": {"schema": "public"}} | {
        part: {} for part in ("sap", "reference", "gold", "codes", "reasons")
    }
    empty = {"period": {}, "models": {}, "contract": contract}
    return dict(json.loads(read_text(SHIPPED, "config.json"))) if settings.get(SHIPPED, True) else empty


def load_settings(override: Json) -> Json:
    shipped = {name: value for name, value in shipped_project(override).items() if name != "contract"}
    return overlaid(overlaid(json.loads(read_text("settings.json")), shipped), override)


def load_contract(override: Json, shipped: Json) -> Json:
    contract = overlaid(deepcopy(shipped["contract"]), override)
    # A code table is replaced whole, or no code could ever be taken out.
    contract["codes"] |= override.get("codes", {})
    for table in contract["sap"].values():
        # A key that the config has set may name a column that would otherwise only be carried.
        table["columns"] |= {column: "text" for column in table["key"] if column not in table["columns"]}
    for name, table in override.get("gold", {}).items():
        # A shipped column without a source has one once the config lists it.
        unsourced = (
            each for each in contract["gold"][name].get("unsourced", ()) if each not in table.get("columns", {})
        )
        contract["gold"][name]["unsourced"] = table.get("unsourced", list(unsourced))
    return contract


def fingerprint(*parts: object) -> str:
    """Changes when any part does. It tells a job that its rules are no longer those of its checkpoint."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
