"""Of a table's delivered rows, the one that wins each key."""

from collections.abc import Callable, Sequence

from pyspark.sql import DataFrame

from athenafarm.frames import counted
from athenafarm.resources import Json
from athenafarm.sqltext import listed, quoted
from athenafarm.values import ascending, unreadable_flag


def required_key(definition: Json) -> list[str]:
    return [name for name in definition["key"] if name not in definition.get("nullableKey", ())]


def winners_of(rows: DataFrame, definition: Json, others: Sequence[str]) -> tuple[DataFrame, Callable[[], Json]]:
    """Once the frame has been written, the function tells what was wrong with the rows."""
    present = rows.columns
    null_key = " OR ".join(f"{quoted(name)} IS NULL" for name in required_key(definition))
    flags = {name: quoted(unreadable_flag(name)) for name in definition["columns"] if unreadable_flag(name) in present}
    rows, read = counted(rows, {"_null_key": null_key, **flags})
    ranked, rivals = counted(_ranked(rows.where(f"NOT ({null_key})"), definition), {"rivals": "_is_rival"})
    unpacked = (f"_others[{index}] AS {quoted(name)}" for index, name in enumerate(others))

    def faults() -> Json:
        counts = read.get
        unreadable = {name: counts[name] for name in flags if counts[name]}
        return {"unreadable": unreadable, "null_key": counts["_null_key"], "duplicate_key": rivals.get["rivals"]}

    return ranked.where("_place = 1").selectExpr("*", *unpacked), faults


def _ranked(rows: DataFrame, definition: Json) -> DataFrame:
    """`_place` is 1 for a key's winner. `_is_rival` marks each further, different row of one key and delivery day."""
    kinds, by_key = definition["columns"], f"PARTITION BY {listed(definition['key'])}"
    latest = [f"{name} DESC NULLS LAST" for name in ("uptim", "_rank", "valto") if name in kinds or name == "_rank"]
    rest = [ascending(name, kind) for name, kind in kinds.items() if name not in definition["key"]]
    window = f"{by_key} ORDER BY {', '.join([*latest, *rest, '_hash'])}"
    meaning = f"xxhash64(to_json(struct({listed(kinds)}, _others)))"
    by_day = f"OVER ({by_key} ORDER BY _day, _meaning)"
    return (
        rows.selectExpr(
            *map(quoted, [*kinds, "_others", "_hash"]),
            "_day",
            f"row_number() OVER ({window}) AS _place",
            f"lead(true, 1, false) OVER ({window}) AS _has_next",
        )
        .selectExpr("*", f"IF(_place > 1 OR _has_next, {meaning}, 0) AS _meaning")
        .selectExpr("*", f"lag(_day) {by_day} = _day AND lag(_meaning) {by_day} <> _meaning AS _is_rival")
    )
