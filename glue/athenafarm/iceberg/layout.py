"""The columns, key and partitioning that we give a table."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace

from athenafarm.iceberg.description import Description
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import quoted

# By Spark's name for a type. The others have the same name in Iceberg.
ICEBERG_TYPES = {"bigint": "long", "timestamp": "timestamptz"}


@dataclass(frozen=True)
class Layout:
    # Each with its type in Spark SQL.
    columns: Mapping[str, str]
    key: Sequence[str]
    partition: str | None = None
    # By default, the key.
    order: Sequence[str] = ()
    # Beside those that every table has.
    properties: Mapping[str, str] = field(default_factory=dict)
    # A timestamp by whose day each partition is divided further.
    daily_by: str | None = None
    # Whether all rows can be made again from their sources. Only then may a column change its type.
    is_rebuildable: bool = False
    # Without one, the table keeps the comments that it has.
    description: Description | None = None

    @property
    def ddl(self) -> str:
        return ", ".join(f"{quoted(name)} {kind}" for name, kind in self.columns.items())

    @property
    def iceberg_schema(self) -> Json:
        fields = [
            {"id": number, "name": name, "type": ICEBERG_TYPES.get(kind, kind), "required": False}
            for number, (name, kind) in enumerate(self.columns.items(), start=1)
        ]
        return {"type": "struct", "fields": fields}

    def adding(self, columns: Mapping[str, str]) -> "Layout":
        return replace(self, columns={**self.columns, **columns})

    @property
    def with_period(self) -> "Layout":
        """A key may occur in two periods."""
        period = [self.partition] if self.partition and self.partition not in self.key else []
        return replace(self, key=[*period, *self.key])

    def only(self, names: Container[str]) -> "Layout":
        return replace(self, columns={name: kind for name, kind in self.columns.items() if name in names})

    def without(self, names: Container[str]) -> "Layout":
        return self.only([name for name in self.columns if name not in names])
