"""The data rules once more, as plain loops that share nothing with the SQL but the code tables."""

from collections import Counter
from datetime import date

from harness import CONTRACT, SETTINGS, as_texts, sourced

CODES = CONTRACT["codes"]
NEVER = date(9999, 12, 31)


def day(stamp):
    return stamp and stamp.date()


class Model:
    def __init__(self, world, period=29):
        self.tables, self.period, self._indexes = world.rows, period, {}

    def find(self, table, **values):
        if (table, *values) not in self._indexes:
            index = self._indexes[table, *values] = {}
            for row in self.tables[table].values():
                index.setdefault(tuple(row[name] for name in values), []).append(row)
        return [] if None in values.values() else self._indexes[table, *values].get(tuple(values.values()), [])

    def partners(self, segment, guid, involvements):
        links = [
            link for link in self.find("ibpart", segment=segment, segment_recno=guid) if day(link["valto"]) == NEVER
        ]
        partners = [partner for link in links for partner in self.find("crmd_partner", guid=link["partnerset"])]
        return [partner for partner in partners if partner["partner_fct"] in involvements]

    def customer(self, partner):
        found = self.find("but000", partner_guid=partner["partner_no"])
        if not found:
            raise LookupError("unknown_customer")
        customer = min(found, key=lambda row: int(row["partner"]))
        if not (customer["bpext"] or "").isdigit():
            raise LookupError("bad_customer_number")
        return customer

    def farm_years(self, farm):
        state, county, number = farm["zzfld000002"], farm["zzfld000003"], farm["zzfld000000"]
        if None in (state, county, number):
            raise LookupError("bad_number")
        offices = self.find("county_office_control", state_fsa_code=state, county_fsa_code=county)
        if not offices:
            raise LookupError("unknown_office")
        years = [
            known | year
            for office in (each["county_office_control_identifier"] for each in offices)
            for known in self.find("farm", county_office_control_identifier=office, farm_number=number)
            for year in self.find(
                "farm_year", farm_identifier=known["farm_identifier"], time_period_identifier=self.period
            )
        ]
        if not years:
            raise LookupError("unknown_farm_year")
        return years

    def common(self, source, customer, year):
        names = [name for name in (source["upnam"], source["crnam"]) if name not in (None, "0", ")")]
        return year | {
            "core_customer_identifier": int(customer["bpext"]),
            "creation_date": day(source["crtim"] or source["uptim"]) or NEVER,
            "last_change_date": day(source["uptim"] or source["crtim"]) or NEVER,
            "last_change_user_name": [*names, "BLANK"][0],
        }

    def farm_rows(self, farm, partner):
        customer = self.customer(partner)
        for year in self.farm_years(farm):
            row = self.common(farm, customer, year) | {"producer_involvement_code": 160, "data_status_code": "A"}
            row |= {"state_fsa_code": farm["zzfld000002"], "county_fsa_code": farm["zzfld000003"]}
            for kind, plain, rma, appeal in (
                ("hel", "ez", "v3", "ut"),
                ("cw", "f0", "v4", "uu"),
                ("pcw", "f1", "v5", "uv"),
            ):
                row[f"farm_producer_{kind}_exception_code"] = CODES[f"farm_{kind}"].get(farm[f"zzfld0000{plain}"])
                row[f"farm_producer_rma_{kind}_exception_code"] = CODES[f"farm_{kind}"].get(farm[f"zzfld0000{rma}"])
                row[f"{kind}_appeals_exhausted_date"] = day(farm[f"zzfld0000{appeal}"])
            yield row

    def tract_rows(self, farm, tract, component, partner):
        customer = self.customer(partner)
        details = [
            detail
            for product in self.find("z_ibase_comp_detail", instance=component["instance"], ibase=component["ibase"])
            for fragment in self.find("comm_pr_frg_rel", product_guid=product["prod_objnr"])
            for detail in self.find("zmi_farm_partn", frg_guid=fragment["fragment_guid"], zzk0011=customer["partner"])
        ]
        if not details:
            raise LookupError("no_partner_detail")
        number = int(tract["zzfld00000t"] or 0) or int((tract["zzfld00001o"] or "---0").split("-")[3])
        years = [
            known | year | tract_year
            for year in self.farm_years(farm)
            for tract_year in self.find("tract_year", farm_year_identifier=year["farm_year_identifier"])
            for known in self.find(
                "tract", tract_identifier=tract_year["tract_identifier"], tract_number=f"{number:07}"
            )
            if known["county_office_control_identifier"] == year["county_office_control_identifier"]
        ]
        if not years:
            raise LookupError("unknown_tract_year")
        for year, detail in ((year, detail) for year in years for detail in details):
            row = self.common(tract, customer, year) | {
                "producer_involvement_code": CODES["tract_involvement"][partner["partner_fct"]],
                "producer_involvement_start_date": day(detail["valid_from"]),
                "producer_involvement_end_date": day(detail["valid_to"]),
                "data_status_code": CODES["tract_status"].get(tract["zzfld0000b8"], "A"),
                "state_fsa_code": tract["zzfld00001z"],
                "county_fsa_code": tract["zzfld000020"],
            }
            for offset, kind in enumerate(("hel", "cw", "pcw")):
                rma = CODES.get(f"tract_rma_{kind}", CODES["tract_pcw"])
                row[f"tract_producer_{kind}_exception_code"] = CODES[f"tract_{kind}"].get(detail[f"zz00{10 + offset}"])
                row[f"tract_producer_rma_{kind}_exception_code"] = rma.get(detail[f"zz00{16 + offset}"])
                row[f"{kind}_appeals_exhausted_date"] = day(detail[f"zz00{13 + offset}"])
            yield row

    def candidates(self, table):
        for farm in self.tables["ibib"].values():
            if table == "farm_producer_year":
                operators = self.partners("1", farm["ib_guid_16"], ["ZOPTR"]) if farm["zzfld0000ai"] == "ACTV" else []
                yield from (self.farm_rows(farm, partner) for partner in operators)
                continue
            yield from (
                self.tract_rows(farm, tract, component, partner)
                for link in self.find("ibst", ibase=farm["ibase"], parent="0")
                if day(link["valto"]) == NEVER
                for tract in self.find("ibsp", instance=link["instance"])
                for component in self.find("ibin", client=tract["client"], instance=tract["instance"])
                for partner in self.partners("2", component["in_guid"], ["ZFARMONR", "ZOTNT"])
            )

    def result(self, table):
        """The rows, and the rejects by reason."""
        rows, rejected = [], Counter()
        for candidate in self.candidates(table):
            try:
                rows += candidate
            except LookupError as reason:
                rejected[reason.args[0]] += 1

        def order(row):
            dates = (row.get(name) for name in ("creation_date", "last_change_date", "producer_involvement_start_date"))
            return [-each.toordinal() if each else 0 for each in dates], [
                (row[n] is None, row[n]) for n in sourced(table)
            ]

        key = SETTINGS["models"][table]["key"]
        winners = {tuple(row[name] for name in key): row for row in sorted(rows, key=order, reverse=True)}
        return as_texts([row[name] for name in sourced(table)] for row in winners.values()), dict(rejected)


def assert_gold_is_right(world, reports, period=29):
    for table in CONTRACT["gold"].keys() & reports.keys():
        rows, rejected = Model(world, period).result(table)
        stored = f"SELECT reason, count(*) FROM gold.{table}_rejects WHERE time_period_identifier = {period} GROUP BY 1"
        assert world.pipeline.gold(table, period) == rows
        assert reports[table]["rows"] == len(rows)
        assert reports[table]["rejected"] == rejected == dict(world.pipeline.iceberg(stored))


def assert_postgres_is_right(world):
    """Under `onRemoved: delete`."""
    for table in CONTRACT["gold"]:
        assert world.pipeline.synced(table, "time_period_identifier = 29") == Model(world).result(table)[0]
