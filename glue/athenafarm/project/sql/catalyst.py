"""The plan that Spark's analyzer makes of a query. In it every name is resolved, and every conversion spelled out."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from athenafarm.runtime.jvm import JavaObject, java_class

# Stands for :period while a query is analyzed, so that one translation can serve every year.
ANY_PERIOD = -7_046_029_254_386_353_131
# The analyzer is given an empty stand-in for each table, whose alias is this and the table's name.
STAND_IN = "stand-in for "
# These have a second mode, for try_cast, try_add and their like. In it their name ends with a question mark.
MAY_TRY = ("Cast", "Add", "Subtract", "Multiply", "Sum", "Average")
FAMILIES = {
    r"interval (year|month).*": "yearmonth",
    r"interval \w.*": "daytime",
    "timestamp_ntz": "timestamp",
    r"(var)?char\(.*": "string",
}


class UnsupportedError(Exception):
    """DuckDB is not known to give Spark's value. The message says for what, and `instead` how else to write it."""

    def __init__(self, what: str, instead: str = "") -> None:
        super().__init__(what)
        self.instead = instead


def scala_object(name: str) -> JavaObject:
    """One of the analyzer's own package."""
    return getattr(java_class(f"org.apache.spark.sql.catalyst.{name}$"), "MODULE$")


def items(sequence: JavaObject) -> list[JavaObject]:
    """Of a Scala sequence."""
    return [sequence.apply(index) for index in range(sequence.size())]


def optional(option: JavaObject) -> JavaObject | None:
    return option.get() if option.isDefined() else None


@dataclass(frozen=True)
class Type:
    # As Spark SQL writes it.
    name: str
    # An array's element, a map's key and value, or a struct's fields.
    parts: tuple["Type", ...] = ()
    fields: tuple[str, ...] = ()

    @cached_property
    def family(self) -> str:
        """The name without its parameters."""
        found = (family for pattern, family in FAMILIES.items() if re.fullmatch(pattern, self.name))
        return next(found, re.split("[(<]", self.name)[0])

    @property
    def precision(self) -> int:
        return int(re.findall(r"\d+", self.name)[0])

    @property
    def scale(self) -> int:
        return int(re.findall(r"\d+", self.name)[1]) if self.family == "decimal" else 0


def type_of(java: JavaObject) -> Type:
    name = java.catalogString()
    if name.startswith("array"):
        return Type(name, (type_of(java.elementType()),))
    if name.startswith("map"):
        return Type(name, (type_of(java.keyType()), type_of(java.valueType())))
    if name.startswith("struct"):
        fields = list(java.fields())
        return Type(name, tuple(type_of(each.dataType()) for each in fields), tuple(each.name() for each in fields))
    return Type(name)


class Node:
    """An expression. Each question to the JVM is a round trip, so none is asked twice."""

    def __init__(self, java: JavaObject) -> None:
        self.java = java

    @cached_property
    def kind(self) -> str:
        name = str(self.java.productPrefix())
        return f"{name}?" if name in MAY_TRY and self.java.evalMode().toString() == "TRY" else name

    @cached_property
    def type(self) -> Type:
        return type_of(self.java.dataType())

    @cached_property
    def args(self) -> list["Node"]:
        return [Node(each) for each in items(self.java.children())]

    @cached_property
    def text(self) -> str | None:
        """Its value, if it is a constant text that is the same in every year."""
        if self.type.family != "string" or not self.java.foldable() or str(ANY_PERIOD) in self.java.toString():
            return None
        try:
            return str(self.java.eval(None).toString())
        except Exception:  # It is NULL, or has a part that Spark can compute only once it is rewritten.
            return None

    def constant(self, what: str) -> Any:
        """The value, for an argument that decides how a call is translated. `what` names the argument."""
        if not self.java.foldable() or str(ANY_PERIOD) in self.java.toString():
            raise UnsupportedError(f"{what} that is not a constant", "Write a CASE with one call for each value")
        value = self.java.eval(None)
        if value is None:
            raise UnsupportedError(f"NULL as {what}", "Write NULL in place of the call")
        return value.toString() if self.type.family == "string" else value
