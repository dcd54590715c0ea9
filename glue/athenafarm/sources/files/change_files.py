"""How change files say what happened to a row, and in which order. The rules are in docs/deliveries.md."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from athenafarm.formats import values
from athenafarm.formats.parquet import column_name
from athenafarm.formats.values import COLUMN, Reading, Rule
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal

DMS, DELTA_LAKE = "AWS DMS", "Delta Lake"
# Our name for `__operation_type`.
DATASPHERE = "x__operation_type"
# Stands for the code of a before image that only a counter tells from an update.
BEFORE_IMAGE = "before image"
OPERATION_NAME = re.compile(
    r"(^|_)(op|oper|action|iud|dml)(_|$)|operation|op_?(flag|type|code)|(change|chng|cdc|record|event)_?(mode|type|flag|ind)"
)
DELETION_WORDS = {"D", "DEL", "DELETE", "DELETED", "REMOVE"}
FLAGS_CLEAR = ("FALSE", "F", "N", "NO", "0")


@dataclass(frozen=True)
class Operations:
    """An operation column, and what its codes mean. A blank field is the empty code."""

    column: str
    # None for a column that the config names.
    tool: str | None
    # The codes of a new row, and of a row in a load.
    inserts: Sequence[str]
    updates: Sequence[str]
    # "*" stands for every code that is not listed.
    deletions: Sequence[str]
    # The codes of a row as it was before an update.
    before_images: Sequence[str] = ()
    # The tool's columns that put changes in order.
    order: Sequence[str] = ()
    # A column that is negative where an update's code means a before image.
    counter: str | None = None

    @property
    def codes(self) -> list[str]:
        return [*self.inserts, *self.updates, *self.deletions, *self.before_images]

    def is_update(self, code: str) -> str:
        return _is_among(code, self.updates)

    def is_before_image(self, code: str) -> str:
        return _is_among(code, self.before_images)

    def is_deletion(self, code: str) -> str:
        """A before image that is still among the rows is that of a key which has changed. See before_images.py."""
        return f"NOT {_is_among(code, [*self.inserts, *self.updates])}"

    def is_unknown(self, code: str) -> str:
        return "false" if "*" in self.deletions else f"NOT {_is_among(code, self.codes)}"


def _is_among(code: str, codes: Sequence[str]) -> str:
    return f"(coalesce({code}, '') IN ({', '.join(map(literal, codes))}))" if codes else "false"


KNOWN_OPERATIONS = {
    each.column: each
    for each in (
        Operations("op", DMS, ("I",), ("U",), ("D",)),
        Operations("odq_changemode", "SAP ODP", ("C", ""), ("U",), ("D",), (BEFORE_IMAGE,), counter="odq_entitycntr"),
        # M archives a row. B comes only for a row that an update has moved out of the replication's filter.
        Operations(
            DATASPHERE,
            "SAP Datasphere",
            ("L", "I"),
            ("U", "A"),
            ("X", "M", "B"),
            order=("x__timestamp", "x__sequence_number"),
        ),
        # A is left out, since SLT archives with it, while Data Intelligence makes it the code of an update.
        *(
            Operations(column, "SAP SLT", ("", "L", "I"), ("U",), ("D", "X", "M"))
            for column in ("iuuc_operation", "/1dh/operation")
        ),
        Operations(
            "header__change_oper", "Qlik Replicate", ("I",), ("U",), ("D",), ("B",), order=("header__change_seq",)
        ),
        # A and Y add to a row's amounts, which a copy cannot do.
        *(Operations(column, "SAP BW", ("N", ""), (), ("D", "R"), ("X",)) for column in ("recordmode", "rocancel")),
        Operations("hvr_op", "Fivetran HVR", ("1",), ("2",), ("0",), ("3", "4")),
        Operations("x__op", "Debezium", ("R", "C"), ("U",), ("D",)),
        Operations("x__$operation", "SQL Server", ("2",), ("4",), ("1",), ("3",)),
        Operations(
            "x_change_type",
            DELTA_LAKE,
            ("INSERT",),
            ("UPDATE_POSTIMAGE",),
            ("DELETE",),
            ("UPDATE_PREIMAGE",),
            order=("x_commit_version",),
        ),
    )
}
# For a column that the config names.
USUAL = Operations(
    "",
    None,
    ("", "I", "C", "L", "INS", "INSERT", "INSERTED", "CREATE", "LOAD", *FLAGS_CLEAR),
    ("U", "UPD", "UPDATE", "UPDATED", "UPSERT", "MODIFY"),
    ("D",),
)


@dataclass(frozen=True)
class ChangeRules:
    """A table's `changes` in the config, with the defaults filled in."""

    # The names that the operation column may have.
    columns: Sequence[str] = tuple(KNOWN_OPERATIONS)
    # None unless the config names the codes.
    deletions: Sequence[str] | None = None
    # The columns that put the changes of one key in order.
    order: Sequence[str] = ()
    # Codes beside the usual ones.
    writes: Sequence[str] = ()
    before_images: Sequence[str] = ()

    @staticmethod
    def of(setting: Json | Literal[False], rename: Mapping[str, str]) -> "ChangeRules":
        def our_name(name: str) -> str:
            # The config may call a renamed column by either name.
            plain = column_name(name)
            return plain if plain in rename.values() else rename.get(plain, plain)

        if setting is False:
            return ChangeRules(columns=())
        codes = {
            key: tuple(str(code).strip().upper() for code in setting.get(key, ()))
            for key in ("delete", "write", "before")
        }
        return ChangeRules(
            (our_name(setting["column"]),) if "column" in setting else tuple(KNOWN_OPERATIONS),
            codes["delete"] or None,
            tuple(map(our_name, setting.get("order", ()))),
            codes["write"],
            codes["before"],
        )

    @property
    def is_named(self) -> bool:
        return len(self.columns) == 1

    def columns_among(self, names: Collection[str]) -> list[str]:
        return [name for name in self.columns if name in names]

    def operations(self, names: Collection[str], is_load: bool) -> Operations | None:
        """None for a file with no operation column: each of its rows is written."""
        if not (found := self.columns_among(names)):
            return None
        usual = KNOWN_OPERATIONS.get(found[0], USUAL)
        configured = {*(self.deletions or ()), *self.writes, *self.before_images}

        def others(*codes: str) -> list[str]:
            return [code for code in dict.fromkeys(codes) if code not in configured]

        inserts = [code for code in self.writes if code in USUAL.inserts]
        return replace(
            usual,
            column=found[0],
            inserts=[*others(*usual.inserts, *([""] if is_load else [])), *inserts],
            updates=[*others(*usual.updates), *(code for code in self.writes if code not in inserts)],
            deletions=self.deletions or others(*usual.deletions),
            before_images=[*others(*usual.before_images), *self.before_images],
            order=self.order or [name for name in usual.order if name in names],
            counter=usual.counter if usual.counter in names else None,
        )


# An `order` column holds counters, log positions or times. Each becomes text that sorts as the values do: the count of
# its whole digits, those digits, and its fraction. A time becomes the number yyyyMMddHHmmss, as SAP would write it.
_WHOLE, _FRACTION = f"regexp_extract({COLUMN}, '^0*([^.]*)', 1)", f"regexp_extract({COLUMN}, '[.]([0-9]*[1-9])', 1)"
SORTABLE_NUMBER = Rule(f"""IF({COLUMN} RLIKE '^[0-9A-Fa-f]+([.][0-9]+)?$',
    concat(lpad(CAST(length({_WHOLE}) AS string), 3, '0'), {_WHOLE}, {_FRACTION}), NULL)""")
SORTABLE_STAMP = Rule(f"concat('014', regexp_replace(CAST({COLUMN} AS string), '[^0-9]', ''))")
# As text, a float would have an exponent.
AS_DECIMAL = Rule(f"CAST({COLUMN} AS decimal(38,9))")


def order_readings(kind: str | None, physical: str) -> list[Reading]:
    """The ways to read a value of an `order` column. The first that is not NULL counts."""
    as_stamp = Reading([*values.reading("stamp", physical, {}).steps, SORTABLE_STAMP])
    if kind in values.TIMES or physical in values.INSTANTS:
        return [as_stamp]
    if physical in ("float", "double"):
        return [Reading([AS_DECIMAL, *values.carried("decimal(38,9)"), SORTABLE_NUMBER])]
    as_text = values.reading("text", physical, {}).steps
    as_number = Reading([*as_text, SORTABLE_NUMBER])
    return [as_number, as_stamp, Reading(as_text)] if physical in values.TEXTS else [as_number]
