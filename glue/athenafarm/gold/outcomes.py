"""Runs a product's SQL, and splits the outcomes into gold's rows and the rejects."""

from collections.abc import Mapping
from typing import NamedTuple

from athenafarm.changes.stage import refuse_repeated_keys
from athenafarm.engine.protocol import Rows
from athenafarm.gold import safeguards
from athenafarm.gold.inputs import Models
from athenafarm.gold.products import PERIOD, Product
from athenafarm.runtime.errors import InputError, JobError
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, quoted

# Raise it when the same SQL can give other rows, as through another tie-break. Then gold is compared whole, once.
RULES_VERSION = 2

LATEST_FIRST = ("creation_date", "last_change_date", "producer_involvement_start_date")


class Outcomes(NamedTuple):
    # Each is a relation with the columns of its table.
    accepted: str
    rejects: Rows
    # Whether several farms compete for one key. The shipped models never let them.
    has_shared_keys: bool


def tie_break(product: Product, contract: Json) -> list[str]:
    """ORDER BY terms that put first the row that a key keeps."""
    sourced, key = product.sourced(contract), product.layout(contract).key
    order = [f"{name} DESC NULLS LAST" for name in LATEST_FIRST if name in sourced]
    return order + [f"{quoted(name)} NULLS LAST" for name in sourced if name not in (*key, *LATEST_FIRST)]


def compute_outcomes(models: Models, only: Mapping[str, object] | None = None) -> Outcomes:
    """`only` has relations that stand in for tables."""
    engine, product, contract = models.engine, models.inputs.product, models.inputs.run.contract
    layout, rejects_layout = product.layout(contract), product.rejects_layout
    values = layout.only([*product.sourced(contract), "farm_key"]).columns
    texts = rejects_layout.without([PERIOD]).columns
    engine.step = "joining the sources"
    query = models.view(product.outcomes, only)
    is_ejected, candidates_query = bool(models.inputs.ejected), models.view(product.candidates, only)
    candidate = engine.hash(dict.fromkeys(map(quoted, product.candidate_key), "string"))
    as_texts = ", ".join(f"CAST({quoted(name)} AS string)" for name in texts)
    # The result is as large as gold, so an accepted row keeps only a hash of what identifies its candidate.
    outcomes = engine.materialize(f"""
        SELECT
            {", ".join(f"CAST({quoted(name)} AS {kind}) AS {quoted(name)}" for name, kind in values.items())},
            {candidate} AS _candidate,
            IF(reason IS NULL, NULL, array({as_texts})) AS _reject
            {f", {safeguards.first_fault(models)} AS _fault" if is_ejected else ""}
        FROM {query}""")
    # A candidate that lacks a tract year may still have several details.
    unpacked = (f"element_at(_reject, {index}) AS {quoted(name)}" for index, name in enumerate(texts, start=1))
    rejected = f"SELECT DISTINCT {PERIOD}, {', '.join(unpacked)} FROM {outcomes} WHERE _reject IS NOT NULL"
    if is_ejected:
        safeguards.refuse_faults(models, outcomes)
        safeguards.refuse_several_outcomes(models, outcomes)
        # The user's joins may repeat a candidate, or drop it.
        candidates_query = safeguards.distinct_candidates(models, candidates_query, candidate)
        rejected += f" UNION ALL {safeguards.left_out(models, candidates_query, outcomes)}"
    rejects = engine.materialize(rejected)
    refuse_repeated_keys(engine, product.rejects, rejects_layout.key, rejects)

    engine.step = "counting the candidates"
    accepted = f"(SELECT * FROM {outcomes} WHERE _reject IS NULL) AS accepted"
    candidates = engine.count(candidates_query)
    passed = engine.count(f"(SELECT DISTINCT _candidate FROM {accepted}) AS passed")
    if candidates != passed + rejects.count:  # Two candidates may share a hash.
        passed = engine.count(
            f"(SELECT DISTINCT {listed(product.candidate_key)} FROM {query} WHERE reason IS NULL) AS passed"
        )
    if candidates != passed + rejects.count:
        own = say(
            " Only {table} may add a candidate: check {file}.", [product.candidates, ", ".join(models.inputs.ejected)]
        )
        fix = own if is_ejected else say(" Check the keys in `contract.sap`.")
        raise (InputError if is_ejected else JobError)(
            say(
                "{table} has {count:,} candidates, but {count:,} were accepted and {count:,} rejected. Nothing was "
                "changed.{fix}",
                [product.name, candidates, passed, rejects.count, fix],
            )
        )

    # Few keys come twice, so only those are ranked.
    engine.step = "choosing each key's row"
    key, order = listed(layout.key), ", ".join([*tie_break(product, contract), "farm_key"])
    repeated = engine.materialize(f"SELECT {key} FROM {accepted} GROUP BY {key} HAVING count(*) > 1")
    shared = f"""(
        SELECT {key} FROM {accepted} LEFT SEMI JOIN {repeated} USING ({key})
        GROUP BY {key} HAVING min(farm_key) <> max(farm_key)) AS shared"""
    columns = ", ".join(
        quoted(name) if name in values else f"CAST(NULL AS {kind}) AS {quoted(name)}"
        for name, kind in layout.columns.items()
    )
    winners = engine.view(f"""
        WITH ranked AS (
            SELECT *, row_number() OVER (PARTITION BY {key} ORDER BY {order}) AS _place
            FROM {accepted} LEFT SEMI JOIN {repeated} USING ({key})
        )
        SELECT {columns} FROM {accepted} LEFT ANTI JOIN {repeated} USING ({key})
        UNION ALL SELECT {columns} FROM ranked WHERE _place = 1""")
    return Outcomes(winners, rejects, is_ejected and bool(repeated.count and engine.count(shared)))
