"""Whom a question is about, and the conditions that find them in each table."""

from dataclasses import dataclass

from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal

WIDTHS = {"state": 2, "county": 3, "farm": 7, "tract": 7, "customer": 1}
# The columns of SAP's farms that hold the state, the county and the farm's number.
FARM_PARTS = ("zzfld000002", "zzfld000003", "zzfld000000")


def _padded(text: str | None, width: int) -> str | None:
    """Writes a number as the ingest stores it: digits are padded with zeros, and anything else is left as it is."""
    return text.lstrip("0").zfill(width) if text and text.isdigit() else text


def _all(values: dict[str, str | None]) -> str:
    return " AND ".join(f"{sql} = {literal(value)}" for sql, value in values.items() if value) or "true"


@dataclass(frozen=True)
class Subject:
    state: str | None
    county: str | None
    farm: str | None
    tract: str | None
    customer: str | None

    @classmethod
    def of(cls, run: Run, request: Json) -> "Subject":
        if not run.settings["farm"] and (given := [name for name in WIDTHS if request.get(name)]):
            raise InputError(
                say(
                    '--{setting} asks about the farm tables, but the config has "farm": false. Leave it out, and '
                    "choose a table with --table.",
                    [given[0]],
                )
            )
        return cls(*(_padded(request.get(name), width) for name, width in WIDTHS.items()))

    def models(self) -> list[str]:
        """Those that can have rows of it. It must be a customer or a farm."""
        if not (self.farm_key or self.customer):
            raise InputError(say('--request needs "table", or "customer", or all of "state", "county" and "farm".'))
        return ["tract_producer_year", *([] if self.tract else ["farm_producer_year"])]

    @property
    def _parts(self) -> list[str | None]:
        return [self.state, self.county, self.farm]

    @property
    def farm_key(self) -> str | None:
        """None if the question leaves the farm open."""
        return "-".join(map(str, self._parts)) if all(self._parts) else None

    @property
    def in_farms(self) -> str:
        return _all(dict(zip(FARM_PARTS, self._parts, strict=True)))

    @property
    def in_customers(self) -> str:
        return _all({"regexp_replace(bpext, '^0+([0-9]+)$', '$1')": self.customer})

    @property
    def is_tract(self) -> str:
        return _all({"tract_number": self.tract})

    @property
    def is_customer(self) -> str:
        if not self.customer:
            return "true"
        is_number = self.customer.isascii() and self.customer.isdigit() and len(self.customer) < 19
        return f"core_customer_identifier = {self.customer}" if is_number else "false"

    @property
    def in_rejects(self) -> str:
        """A reject has no customer's number, so this leaves the customer open."""
        parts = {f"split_part(farm_key, '-', {at})": part for at, part in enumerate(self._parts, start=1)}
        farm = _all({"farm_key": self.farm_key} if self.farm_key else parts)
        return f"{farm} AND {self.is_tract}"

    @property
    def in_gold(self) -> str:
        return f"{self.in_rejects} AND {self.is_customer}"
