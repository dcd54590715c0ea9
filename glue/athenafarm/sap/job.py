"""Makes each raw table equal the files now in its folder, one row per key."""

import time
from collections.abc import Sequence

from athenafarm.changes import guards
from athenafarm.changes.difference import Difference, Plan, publish
from athenafarm.changes.log import FullComparisonError
from athenafarm.changes.target import Target
from athenafarm.engine.choice import choose_engine, engine_class, open_engine
from athenafarm.formats import values
from athenafarm.iceberg.checkpoint import SAP_INGEST
from athenafarm.iceberg.provenance import RawProvenance
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import fingerprint
from athenafarm.sap import delivery, landing, winners
from athenafarm.sap.comparison import Comparison
from athenafarm.sap.landing import Delivered

Raw = Target[RawProvenance]


def ingest_sap(run: Run) -> None:
    settings = run.settings["landing"]
    root = storage.normalized(run.required("landing_path"))
    files = landing.list_tables(root, run.contract["sap"], settings["marker"], settings["waitMinutes"])
    hours = (time.time() - max(each.file.modified for table in files.values() for each in table)) / 3600
    if hours > settings["staleAfterHours"]:
        run.warn(f"No new delivery has reached {root} for {hours:,.0f} hours. Check SAP's export.")

    choose_engine(run, sum(map(_size, files.values())))
    states = SAP_INGEST.load(run)
    plans = run.progress.each_table(lambda name: _plan(Target.find(run, "raw", name, states), files[name]), files)
    guards.enforce(run, (guards.source_row_loss(run, plan.difference) for plan in plans))
    run.report["tables"] = publish(run, SAP_INGEST, plans)


def _size(files: Sequence[Delivered]) -> int:
    return sum(each.file.size for each in files)


def _plan(target: Raw, files: Sequence[Delivered]) -> Plan[RawProvenance]:
    run, name = target.run, target.table.name
    definition = run.contract["sap"][name]
    rules = fingerprint(values.RULES_VERSION, winners.RULES_VERSION, definition)
    before = target.state.source if target.state else RawProvenance(rules=rules, files=[], seen={})
    tags, seen = storage.content_tags([each.file for each in files], before["seen"])
    listing: list[list[str | int]] = [[each.name, tag, each.rank] for each, tag in zip(files, tags, strict=True)]
    now = RawProvenance(rules=rules, files=listing, seen=seen, hashedBy=before.get("hashedBy", ""), bytes=_size(files))
    why, known = target.full_comparison_reason(rules), before["files"]
    if not why and listing == known:
        return Plan(Difference(target), now, "idle", "no file changed")
    if not why and now["hashedBy"] != engine_class(run).hashed_by:
        why = f"its rows were hashed by {now['hashedBy']}"
    is_added = not why and listing[: len(known)] == known and files[len(known)].rank > int(known[-1][2])

    with open_engine(run, name) as engine:
        footers = delivery.inspect(engine, files[len(known) :] if is_added else files, definition["columns"])
        if not footers and is_added:
            return Plan(Difference(target), now, "idle", "the new files have no rows")
        if not footers:
            raise _no_data(name, "its files have no rows")
        with delivery.naming_the_file(engine, footers):
            comparison = Comparison(engine, target, footers)
            try:
                compare = (
                    comparison.by_values if why else comparison.after_those_held if is_added else comparison.by_hashes
                )
                difference, faults = compare()
            except FullComparisonError as error:
                (difference, faults), why = comparison.by_values(), str(error)
    if not difference.rows_after:
        raise _no_data(name, "no row has a whole key")
    now["hashedBy"] = engine.hashed_by
    note = "files were added" if is_added else "files were replaced or removed"
    return Plan(difference, now, "whole" if why else "incremental", why or note, faults)


def _no_data(table: str, cause: str) -> DataError:
    return DataError(f"The landing zone has no data for {table}: {cause}. Deliver it again.")
