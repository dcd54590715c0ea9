"""Seeded source data in SAP and PostgreSQL, which can change in any way. `rows` has the values already parsed."""

import random
import shutil
from copy import deepcopy
from datetime import date, datetime, timedelta

import pyarrow
import pyarrow.parquet
from harness import CONTRACT, GOLD, Pipeline, connect

FOREVER = datetime(9999, 12, 31, 23, 59, 59)
TABLES = CONTRACT["sap"] | CONTRACT["reference"]
PG_TYPES = {"integer": "integer", "date": "date", "decimal": "numeric", "text": "char(100)"}


def qualified(table):
    return f"{'crm_ods' if table == 'but000' else 'farm_records_reporting'}.{table}"


def write_parquet(path, columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pyarrow.parquet.write_table(pyarrow.table(columns), path)


class World:
    def __init__(self, pipeline, seed, farms=150):
        self.pipeline, self.random = pipeline, random.Random(seed)
        self.rows = {table: {} for table in TABLES}
        self._delivered = {table: {} for table in TABLES}
        self._day, self._serial = date(2026, 9, 1), 1000
        self._create_tables()
        for period, year in ((28, "2026"), (29, "2027"), (30, "2028")):
            self.add("time_period", time_period_identifier=period, time_period_name=year, data_status_code="A")
        places = [{"state_fsa_code": "19", "county_fsa_code": f"{county:03}"} for county in range(1, 21)]
        self._offices = [self.add("county_office_control", **place) for place in places]
        self._customers = [self.add("but000", partner=self._next_id(), bpext=self._next_id()) for _ in range(farms * 2)]
        for number in range(1, farms + 1):
            self.add_farm(f"{number:07}")

    def _next_id(self):
        self._serial += 1
        return str(self._serial)

    def _random_value(self, kind):
        match kind.split(":"):
            case ["guid"]:
                return f"{self.random.getrandbits(128):032X}"
            case ["id"]:
                return self._next_id()
            case ["integer"]:
                return int(self._next_id())
            case ["stamp"]:
                return self.random.choice([None, datetime(2020, 1, 1) + timedelta(hours=self.random.randrange(200))])
            case ["code", table]:
                # An unknown code must stay rare, or it would trip the guard `unreadable`.
                unknown = "XX" if self._serial % 5 == 0 else None
                return self.random.choice([None, unknown, *CONTRACT["codes"][table]])
            case ["number", width]:
                return str(self.random.randrange(1, 99)).zfill(int(width))
            case ["text"]:
                return self.random.choice([None, "0", ")", "MUÑOZ", "O'CLERK", 'a,"b"\\'])

    def add(self, table, **given):
        row = {
            name: given[name] if name in given else self._random_value(kind)
            for name, kind in TABLES[table]["columns"].items()
        }
        self.rows[table][self._key(table, row)] = row
        return row

    def _key(self, table, row):
        return tuple(row[name] for name in TABLES[table]["key"])

    def add_farm(self, number):
        office = self.random.choice(self._offices)
        at_office = {"county_office_control_identifier": office["county_office_control_identifier"]}
        place = {"zzfld000002": office["state_fsa_code"], "zzfld000003": office["county_fsa_code"]}
        farm = self.add("ibib", zzfld000000=number, zzfld0000ai="ACTV", **place)
        self._link("1", farm["ib_guid_16"], ["ZOPTR"])
        farm_id = self.add("farm", farm_number=number, **at_office)["farm_identifier"]
        years = [self.add("farm_year", farm_identifier=farm_id, time_period_identifier=period) for period in (28, 29)]
        for tract_number in ("0000001", "0000002"):
            given = self.random.choice([tract_number, "0000000", None])
            tract = self.add("ibsp", client="100", zzfld00000t=given, zzfld00001o=f"T-19-1-{int(tract_number)}")
            where = {"instance": tract["instance"], "ibase": farm["ibase"]}
            self.add("ibst", parent="0", valto=FOREVER, **where)
            owners = self._link("2", self.add("ibin", client="100", **where)["in_guid"], ["ZFARMONR", "ZOTNT"])
            product = self.add("z_ibase_comp_detail", **where)["prod_objnr"]
            fragment = self.add("comm_pr_frg_rel", product_guid=product)["fragment_guid"]
            for owner in [*owners, owners[0]]:
                self.add("zmi_farm_partn", frg_guid=fragment, zzk0011=owner["partner"])
            tract_id = self.add("tract", tract_number=tract_number, **at_office)["tract_identifier"]
            for year in years:
                self.add("tract_year", farm_year_identifier=year["farm_year_identifier"], tract_identifier=tract_id)

    def _link(self, segment, guid, functions):
        partnerset = self.add("ibpart", segment=segment, segment_recno=guid, valto=FOREVER)["partnerset"]
        customers = self.random.sample(self._customers, len(functions))
        for function, customer in zip(functions, customers, strict=True):
            self.add("crmd_partner", guid=partnerset, partner_fct=function, partner_no=customer["partner_guid"])
        return customers

    def change(self, tables=None):
        """In each table: an update of each column, to another row's value or to NULL; an insert; perhaps a delete."""
        for table in tables or [name for name in TABLES if name != "time_period"]:
            rows, key = self.rows[table], TABLES[table]["key"]
            columns = [name for name in TABLES[table]["columns"] if name not in key]
            for column in columns[:6] if table != "county_office_control" else columns[1:]:
                value = self.random.choice([None, *[self._random_row(table)[column]] * 3])
                # An unknown code in place of a known one would trip the guard `unreadable`.
                self._random_row(table)[column] = None if value == "XX" else value
            fresh = (
                self._random_value(TABLES[table]["columns"][key[0]])
                if len(key) == 1
                else self._random_row(table)[key[0]]
            )
            self.add(table, **self._random_row(table) | {key[0]: fresh})
            if self.random.random() < 0.5:
                del rows[self._key(table, self._random_row(table))]

    def next_night(self, tables=None):
        self.change(tables)
        self.deliver()

    def pick(self, table, **values):
        """The first row that has these values."""
        return next(row for row in self.rows[table].values() if values.items() <= row.items())

    def _random_row(self, table):
        return self.random.choice(list(self.rows[table].values()))

    def deliver(self):
        self._day += timedelta(days=1)
        for table, rows in self.rows.items():
            before = self._delivered[table]
            changed = [row for key, row in rows.items() if before.get(key) != row]
            gone = [key for key in before if key not in rows]
            if changed or gone:
                (self._write_file if table in CONTRACT["sap"] else self._write_to_postgres)(table, changed, gone)
            self._delivered[table] = {key: dict(row) for key, row in rows.items()}

    def _write_file(self, table, changed, gone):
        folder = self.pipeline.landing / table.upper()
        # An added file can neither remove a row nor lower its uptim.
        if gone or "uptim" in TABLES[table]["columns"]:
            shutil.rmtree(folder, ignore_errors=True)
            changed = self.rows[table].values()
        types = {
            name: pyarrow.timestamp("us") if kind == "stamp" else "string"
            for name, kind in TABLES[table]["columns"].items()
        }
        columns = {name: pyarrow.array([row[name] for row in changed], kind) for name, kind in types.items()}
        write_parquet(folder / f"{self._day:%Y%m%d}.parquet", columns)

    def _write_to_postgres(self, table, changed, gone):
        key, columns = TABLES[table]["key"][0], list(TABLES[table]["columns"])
        with self.pipeline.database.cursor() as cursor:
            cursor.executemany(
                f"DELETE FROM {qualified(table)} WHERE {key} = %s", gone + [(row[key],) for row in changed]
            )
            insert = (
                f"INSERT INTO {qualified(table)} ({', '.join(columns)}) VALUES ({', '.join(['%s'] * len(columns))})"
            )
            cursor.executemany(insert, [[row[name] for name in columns] for row in changed])

    def _create_tables(self):
        self.pipeline.sql("CREATE SCHEMA crm_ods; CREATE SCHEMA farm_records_reporting")
        for table, definition in (CONTRACT["reference"] | CONTRACT["gold"]).items():
            columns = [f"{name} {PG_TYPES.get(kind, 'text')}" for name, kind in definition["columns"].items()]
            if table in GOLD:
                identity = f"{table}_identifier bigint GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY"
                columns = [each.replace("char(100)", "text") for each in columns]
                columns += [identity, "cdc_oper_cd char(1)", "cdc_dt timestamp"]
            else:
                columns.append(f"PRIMARY KEY ({definition['key'][0]})")
            self.pipeline.sql(f"CREATE TABLE {qualified(table)} ({', '.join(columns)})")


class Backup:
    """A world with its landing zone, warehouse and database. Restoring it is far quicker than loading it again."""

    def __init__(self, world):
        pipeline = world.pipeline
        self._folder, self._secret, self._name = pipeline.folder, pipeline.secret, pipeline.database.info.dbname
        self._files = shutil.copytree(pipeline.folder, f"{pipeline.folder} backup")
        pipeline.database.close()
        with connect() as admin:
            admin.execute(f'CREATE DATABASE "{self._name} backup" TEMPLATE "{self._name}"')
        self._project = {
            name: getattr(pipeline, name) for name in ("files", "contract", "models", "checks", "settings")
        }
        world.pipeline = None
        self._world = world

    def restore(self):
        """Uses the same folder and database name each time, since Iceberg and the checkpoints record them."""
        shutil.rmtree(self._folder)
        shutil.copytree(self._files, self._folder)
        with connect() as admin:
            admin.execute(f'DROP DATABASE "{self._name}" WITH (FORCE)')
            admin.execute(f'CREATE DATABASE "{self._name}" TEMPLATE "{self._name} backup"')
        world = deepcopy(self._world)
        world.pipeline = Pipeline(self._folder, connect(dbname=self._name), self._secret)
        vars(world.pipeline).update(deepcopy(self._project))
        return world
