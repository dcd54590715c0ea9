"""The package's own data files, which on Glue lie inside a zip."""

import hashlib
import json
from importlib.resources import files
from pathlib import Path
from typing import Any

Json = dict[str, Any]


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


def load_settings(override: Json) -> Json:
    return overlaid(json.loads(read_text("settings.json")), override)


def load_contract(override: Json) -> Json:
    contract = overlaid(json.loads(read_text("contract.json")), override)
    # A code table is replaced whole, or no code could ever be taken out.
    contract["codes"] |= override.get("codes", {})
    for table in contract["sap"].values():
        # A key that the config has set may name a column that would otherwise only be carried.
        table["columns"] |= {column: "text" for column in table["key"] if column not in table["columns"]}
    for name, table in override.get("gold", {}).items():
        # A shipped column without a source has one once the config lists it.
        unsourced = contract["gold"][name]["unsourced"]
        contract["gold"][name]["unsourced"] = [each for each in unsourced if each not in table.get("columns", {})]
    return contract


SHIPPED_CONTRACT = load_contract({})


def added_columns(contract: Json, part: str, table: str) -> list[str]:
    """The columns that the config adds to a table of `sap`, `reference` or `gold`. For a new source, that is all."""
    shipped = SHIPPED_CONTRACT[part].get(table, {}).get("columns", {})
    return [name for name in contract[part][table]["columns"] if name not in shipped]


def fingerprint(*parts: object) -> str:
    """Changes when any part does. It tells a job that its rules are no longer those of its checkpoint."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
