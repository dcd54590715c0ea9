"""What the shipped models never do, but an ejected one might. A night and a full load must refuse the same things."""

from athenafarm.engine.protocol import Rows
from athenafarm.gold.inputs import Models
from athenafarm.gold.products import PERIOD
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed, literal, quoted

LEFT_OUT = "left_out"


def _mistake(models: Models, found: str, fix: str) -> InputError:
    inputs = models.inputs
    return InputError(
        say(
            "{file}: {table} {found}. Nothing was changed. {fix}",
            [", ".join(inputs.ejected), inputs.product.outcomes, found, fix],
        )
    )


def first_fault(models: Models) -> str:
    """SQL that says what is wrong with an outcome, or gives NULL."""
    product, contract = models.inputs.product, models.inputs.run.contract
    layout = product.layout(contract).only(product.sourced(contract))
    faults = {
        "farm_key IS NULL": "'no farm_key'",
        f"NOT ({PERIOD} <=> {models.period})": f"'a {PERIOD} other than :period'",
    }
    faults |= {f"reason IS NULL AND {name} IS NULL": f"'neither a reason nor a {name}'" for name in layout.key}
    for name, kind in layout.columns.items():
        given, stored = quoted(name), f"CAST({quoted(name)} AS {kind})"
        # A cast turns what it cannot read into NULL, and the engines round a fraction differently.
        is_rounded = f" OR CAST({given} AS double) <> CAST({stored} AS double)" if kind == "bigint" else ""
        if kind != "string":
            wanted = literal(f", which is no {contract['gold'][product.name]['columns'][name]}")
            is_lost = f"reason IS NULL AND {given} IS NOT NULL AND ({stored} IS NULL{is_rounded})"
            faults[is_lost] = f"concat('{name} = ', substr(CAST({given} AS string), 1, 60), {wanted})"
    return f"CASE {' '.join(f'WHEN {condition} THEN {words}' for condition, words in faults.items())} END"


def refuse_faults(models: Models, outcomes: Rows) -> None:
    query = f"SELECT _fault, farm_key FROM {outcomes} WHERE _fault IS NOT NULL ORDER BY farm_key, _fault LIMIT 1"
    for row in models.engine.fetch(query):
        farm = say(" for farm {value}", [row["farm_key"]]) if row["farm_key"] else ""
        column, _, value = row["_fault"].partition(" = ")
        fault = say("{column} = {value}", [column, value]) if value else say("{words}", [column])
        raise _mistake(
            models,
            say("gives a row{farm} with {fault}", [farm, fault]),
            say("Correct the value, or give the row a reason."),
        )


def distinct_candidates(models: Models, candidates: str, digest: str) -> str:
    """One row for each candidate, with what a reject shows. `digest` is SQL for the hash of a candidate's key."""
    product = models.inputs.product
    key, shown = listed(product.candidate_key), map(quoted, ["farm_key", *product.reject_columns])
    return models.engine.materialize(f"""
        SELECT {key}, {digest} AS _candidate, {", ".join(f"min({name}) AS {name}" for name in shown)}
        FROM {candidates} GROUP BY {key}""").name


def left_out(models: Models, candidates: str, outcomes: Rows) -> str:
    """A query of a reject for each candidate that has no outcome."""
    layout = models.inputs.product.rejects_layout
    given = {PERIOD: str(models.period), "reason": literal(LEFT_OUT)}
    values = ", ".join(f"CAST({given.get(name, quoted(name))} AS {kind})" for name, kind in layout.columns.items())
    return f"SELECT {values} FROM {candidates} LEFT ANTI JOIN {outcomes} USING (_candidate)"


def refuse_several_outcomes(models: Models, outcomes: Rows) -> None:
    for row in models.engine.fetch(f"""
        WITH rejected AS (SELECT _candidate FROM {outcomes} WHERE _reject IS NOT NULL)
        SELECT min(farm_key) AS farm_key FROM {outcomes} LEFT SEMI JOIN rejected USING (_candidate)
        GROUP BY _candidate HAVING count(_reject) < count(*) OR min(_reject) <> max(_reject)
        ORDER BY 1 LIMIT 1"""):
        found = say("gives one candidate of farm {value} several rows that differ in their reason", [row["farm_key"]])
        raise _mistake(models, found, say("Join at most one row of each table that the reason depends on."))
