"""Ingests a landing zone whose contract is cut down to the one table `t`."""

import os

from harness import CONTRACT, SAP

from athenafarm.runtime import job
from athenafarm.runtime.resources import overlaid

COLUMNS = {"id": "id", "part": "text", "other": "id", "uptim": "stamp", "valto": "stamp"}
HEADER = ",".join(COLUMNS)


def use_one_table(monkeypatch):
    only_t = CONTRACT | {"sap": {"t": {"key": ["id", "part"], "nullableKey": ["part"], "columns": COLUMNS}}}
    monkeypatch.setattr(job, "load_contract", lambda override, _: overlaid(only_t, override))


def text(pipeline, name, *lines, header=HEADER, modified=None, folder="T"):
    path = pipeline.landing / folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([header, *lines]))
    if modified:
        os.utime(path, (modified, modified))
    return path


def run(pipeline, table=None, landing=None, **arguments):
    """`table` is the config's `contract.sap.t`, and `landing` its `landing`. Returns the job's report."""
    return pipeline.job(SAP, contract={"sap": {"t": table or {}}}, settings={"landing": landing or {}}, **arguments)


def ingest(pipeline, table=None, landing=None, **arguments):
    return run(pipeline, table, landing, **arguments)["tables"]["t"]


def others(pipeline):
    return dict(pipeline.iceberg("SELECT id, other FROM raw.t"))
