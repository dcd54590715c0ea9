"""Any model gets the whole sync: identifiers, scope, periods, order, every type, the guards and an exact rollback."""

import json
import re

import pytest
from harness import MODELS, REFERENCE, SYNC, TARGETS, as_texts
from questions import ask, exported
from shop import Shop

from athenafarm.runtime.errors import DataError, GuardError, InputError

KINDS = ("inserted", "updated", "deactivated", "deleted")
LINES = "item_id, order_id, product_id, quantity, customer_id, placed, year, amount"


def counts(report):
    return {kind: report[kind] for kind in KINDS if report.get(kind)}


def rows(pipeline, table, columns="*", where="true"):
    return as_texts(pipeline.sql(f"SELECT {columns} FROM {table} WHERE {where}"))


class Small:
    """A project whose models read the table `given` of PostgreSQL: `n`, `m` and the text `t`."""

    def __init__(self, pipeline, tables, **models):
        self.pipeline = pipeline
        pipeline.settings = {"farm": False, "period": {"column": "year"}}
        columns = {"n": "integer", "m": "integer", "t": "text"}
        pipeline.contract = {"reference": {"given": {"key": ["n"], "columns": columns}}}
        pipeline.files = {"models/period.sql": "SELECT year(:as_of)"}
        pipeline.sql(f"CREATE TABLE given (n integer PRIMARY KEY, m integer, t text); {tables}")
        for name, model in models.items():
            self.declare(name, *model)

    def declare(self, name, sql, key, sync_to=None):
        self.pipeline.files[f"models/{name}.sql"] = sql
        self.pipeline.models[name] = {"key": key, "syncTo": sync_to or f"public.{name}"}

    def build(self, given=None, **arguments):
        if given:
            self.pipeline.sql(f"DELETE FROM given; INSERT INTO given VALUES {given}")
        self.pipeline.job(REFERENCE, **arguments)
        self.pipeline.job(MODELS, **arguments)

    def night(self, given=None, **arguments):
        self.build(given, **arguments)
        return {name: counts(each) for name, each in self.pipeline.sync("deactivate", **arguments).items()}

    def stops(self):
        return [each["message"] for each in ask(self, "plan", hasPostgres=True)["stops"]]

    def assert_is_idle(self):
        assert {each["path"] for each in self.pipeline.sync("deactivate").values()} == {"idle"}
        assert not any(map(counts, self.pipeline.sync("deactivate", full_load=True).values()))
        assert not any(map(counts, ask(self, "diff", samples=1)["tables"].values()))


@pytest.mark.slow
def test_random_nights_reach_postgres_and_an_exact_rollback_restores_it(pipeline, either_engine):
    shop, tables, states = Shop(pipeline, seed=5), ("reports.lines", "reports.spending"), []
    pipeline.sql("ALTER TABLE reports.spending ADD number serial")
    for night in range(3):
        shop.change()
        shop.night(run_id=f"night{night}")
        if not night:
            # Another program's row has a key of ours.
            _, order, product, *_ = shop.expected()["lines"][0]
            insert = "INSERT INTO reports.lines (order_id, product_id, year, origin) VALUES (%s, %s, 2026, 'till')"
            pipeline.sql(insert, [order, product])
        foretold = ask(shop, "diff", samples=1)["tables"] if night == 1 else {}
        report = pipeline.sync("deactivate", run_id=f"night{night}")
        assert all(counts(each) == counts(report[name]) != {} for name, each in foretold.items())
        assert {each["path"] for each in report.values()} == {"incremental" if night else "whole"}
        assert rows(pipeline, tables[0], LINES, "origin = 'shop' AND status = 'A'") == shop.expected()["lines"]
        assert rows(pipeline, tables[1], "customer_id, year, total, lines") == shop.expected()["spending"]
        states.append([rows(pipeline, table) for table in tables])
    assert rows(pipeline, tables[0], "DISTINCT operation", "status = 'I'") == [("U",)]
    assert rows(pipeline, tables[0], "quantity, status", "origin = 'till'") == [("", "A")]

    preview = ask(shop, "rollback-preview", run="night0", postgres=True, exact=True)["postgres"]
    done = ask(shop, "rollback", run="night0", exact=True, force="sync_changes")["postgres"]
    assert [rows(pipeline, table) for table in tables] == states[0]
    assert [*map(counts, preview.values())] == [*map(counts, done.values())]
    assert not any(map(counts, pipeline.sync("deactivate").values()))


@pytest.mark.slow
def test_a_row_that_returns_is_active_again_and_one_outside_the_scope_is_never_inserted(pipeline, either_engine):
    target = {"table": "t", "id": "id", "scope": "origin = 'us'", "deactivate": {"set": {"gone": "now()"}}}
    table = "CREATE TABLE t (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), n int, origin text, gone timestamptz)"
    small = Small(pipeline, table, t=("SELECT n FROM given", ["n"], target))
    with pytest.raises(DataError, match=r"would lie outside models\.t\.syncTo\.scope"):
        small.night("(1), (2)")
    pipeline.sql("ALTER TABLE t ALTER origin SET DEFAULT 'us'")
    pipeline.sync("deactivate")
    first = rows(pipeline, "t")
    assert small.night("(1)") == {"t": {"deactivated": 1}}
    small.build("(1), (2)")
    assert counts(ask(small, "diff", samples=1, table="T")["tables"]["t"]) == {"updated": 1}
    assert (counts(pipeline.sync("deactivate")["t"]), rows(pipeline, "t")) == ({"updated": 1}, first)
    with pytest.raises(InputError, match="--table is 'u', but must be one of t"):
        ask(small, "diff", samples=1, table="u")


def test_rows_that_the_sync_never_wrote_are_not_deleted_without_force(pipeline):
    table = "CREATE TABLE t (n int, m int); INSERT INTO t VALUES (1, 0), (8, 0), (NULL, 0)"
    small = Small(pipeline, table, t=("SELECT n, m FROM given", ["n"]))
    stop = "foreign_rows: the sync would delete 2 rows of PostgreSQL's public.t that it never wrote"
    with pytest.raises(GuardError, match=stop):
        small.night("(1, 1), (2, 2), (3, 3)")
    assert stop in small.stops()[0]
    answer, lines = exported(small, "diff", samples=1)
    assert counts(answer["tables"]["t"]) == {"inserted": 2, "updated": 1, "deleted": 2}
    assert sorted(line["n"] for line in lines if line["change"] == "deleted") == ["", "8"]
    assert counts(pipeline.sync(force="foreign_rows")["t"]) == counts(answer["tables"]["t"])

    # Rows that we wrote may go, also after others have edited the table, and after a sync that kept no mirror.
    checkpoint = pipeline.warehouse / f"_athenafarm/checkpoints/{SYNC}.json"
    stored = json.loads(checkpoint.read_text())
    source = stored["tables"]["postgres.t"]["source"]
    agreed = {"terms": {"table": "public.t"}, "gold": source["agreed"]["gold"], "mirror": "3 16384 7"}
    stored["tables"]["postgres.t"]["source"] = {"agreed": agreed, "years": {}}
    checkpoint.write_text(json.dumps(stored))
    assert small.night("(1, 1), (2, 2)") == {"t": {"deleted": 1}}
    pipeline.sql("UPDATE t SET m = 0; INSERT INTO t VALUES (9, 9)")
    with pytest.raises(GuardError, match=r"delete 1 row of .*, such as n=9\."):
        small.night("(1, 1)")


@pytest.mark.slow
def test_a_new_period_leaves_the_closed_one_alone_unless_the_targets_key_forbids_that(pipeline):
    tables = "CREATE TABLE free (n int, year int, m int); CREATE TABLE tight (n int PRIMARY KEY, year int, m int)"
    model = "SELECT n, :period AS year, m FROM given", ["n"]
    small = Small(pipeline, tables, free=model, tight=model)
    small.night("(1, 1), (2, 2)", as_of="2026-06-01")
    small.build("(1, 3), (2, 2)", as_of="2026-12-31")
    small.night("(1, 5), (3, 5)", as_of="2027-01-01")
    new = [(1, 2027, 5), (3, 2027, 5)]
    assert rows(pipeline, "free") == as_texts([(1, 2026, 3), (2, 2026, 2), *new])
    assert rows(pipeline, "tight") == as_texts([(2, 2026, 2), *new])


def test_tables_are_written_in_the_order_of_their_foreign_keys(pipeline):
    tables = """
        CREATE TABLE parent (m int PRIMARY KEY, t text UNIQUE);
        CREATE TABLE child (n int PRIMARY KEY, m int REFERENCES parent);
        CREATE TABLE tree (n int PRIMARY KEY, above int REFERENCES tree)"""
    models = {
        "child": ("SELECT n, m FROM given", ["n"]),
        "parent": ("SELECT m, t FROM given", ["m"]),
        "tree": ("SELECT n, lead(n) OVER (ORDER BY n) AS above FROM given", ["n"]),
    }
    small = Small(pipeline, tables, **models)
    small.night("(1, 10, 'a'), (2, 20, 'b'), (3, 30, 'c')", run_id="first")
    before = [rows(pipeline, name) for name in models]
    # One pair leaves, one arrives with its unique name, and a child moves to a new parent.
    assert small.night("(1, 11, 'z'), (3, 30, 'c'), (4, 40, 'b'), (5, 50, 'd')") == {
        "child": {"inserted": 2, "updated": 1, "deleted": 1},
        "parent": {"inserted": 3, "deleted": 2},
        "tree": {"inserted": 2, "updated": 2, "deleted": 1},
    }
    ask(small, "rollback", run="first", exact=True)
    assert [rows(pipeline, name) for name in models] == before


# Each column's type in PostgreSQL, the model's SQL for it, and the text of what the first row then holds.
TYPES = [
    ("uuid", "upper(md5(CAST(n AS string)))", "c4ca4238-a0b9-2382-0dcc-509a6f75849b"),
    ("bigint GENERATED ALWAYS AS IDENTITY", "m + 90", "91"),
    ("bigint GENERATED ALWAYS AS (c1 * 2) STORED", "m * 2 + 180", "182"),
    ("mood", "'glad'", "glad"),
    ("char(5)", "concat(t, ' ')", "a"),
    ("json", """concat('{"a":  "', t, '"}')""", '{"a":  "a"}'),
    ("jsonb", """'{"b":1,"a":[2]}'""", '{"a": [2], "b": 1}'),
    ("numeric(4,2)[]", "'{1.5, 2}'", "{1.50,2.00}"),
    ("inet", "'10.0.0.1'", "10.0.0.1/32"),
    ("real", "CAST(0.1 AS double)", "0.1"),
    ("float8", "CAST(1 AS double) / 3", "0.3333333333333333"),
    ("money", "1.50", None),
    ("price", "1.500", "1.50"),
    ("numeric", "1.50", "1.50"),
    ("integer", "5.00", "5"),
    ("timestamp(0)", "TIMESTAMP '2026-01-02 03:04:05'", "2026-01-02 03:04:05"),
    ("timestamptz", "TIMESTAMP '2026-01-02 03:04:05.678'", None),
    ("date", "TIMESTAMP '2026-01-02 00:00:00'", "2026-01-02"),
    ("bytea", "CAST(t AS binary)", r"\x61"),
    ("boolean", "n = 1", "true"),
    ("interval", "'90 minutes'", "01:30:00"),
    ("text", "''", ""),
    ("text", "n", "1"),
]


@pytest.mark.slow
def test_every_type_is_written_compared_and_restored(pipeline, either_engine):
    columns = ", ".join(f"c{at} {kind}" for at, (kind, _, _) in enumerate(TYPES))
    tables = f"""
        CREATE TYPE mood AS ENUM ('glad'); CREATE DOMAIN price AS numeric(8,2) NOT NULL;
        CREATE TABLE t ({columns}, PRIMARY KEY (c0)); CREATE TABLE total (n bigint)"""
    sql = f"SELECT {', '.join(f'{value} AS c{at}' for at, (_, value, _) in enumerate(TYPES))} FROM given"
    small = Small(pipeline, tables, t=(sql, ["c0"]), total=("SELECT count(*) AS n FROM given", []))
    small.night("(1, 1, 'a'), (2, 2, 'b'), (3, 3, 'c'), (4, 4, 'd')", run_id="first")
    texts, shown = ", ".join(f"c{at}::text" for at in range(len(TYPES))), [text for *_, text in TYPES]
    [first] = pipeline.sql(
        f"SELECT {texts} FROM t WHERE c1 = 91 AND c11 = 1.5::money AND c16 = '2026-01-02 03:04:05.678Z'"
    )
    assert [None if wanted is None else text for text, wanted in zip(first, shown, strict=True)] == shown
    before = rows(pipeline, "t", texts), rows(pipeline, "total")
    assert small.night("(1, 1, 'z'), (2, 7, 'b'), (3, 3, 'c')") == {
        "t": {"inserted": 1, "updated": 1, "deleted": 2},
        "total": {"updated": 1},
    }
    small.assert_is_idle()
    ask(small, "rollback", run="first", exact=True)
    assert (rows(pipeline, "t", texts), rows(pipeline, "total")) == before


def test_a_value_that_would_be_rounded_or_cut_stops_the_sync_and_plan_says_so(pipeline):
    losses = [
        ("numeric(8,2)", "1.126"),
        ("integer", "1.5"),
        ("real", "16777217"),
        ("money", "1.126"),
        ("date", "TIMESTAMP '2026-01-02 03:04:05'"),
        ("timestamp(0)", "TIMESTAMP '2026-01-02 03:04:05.6'"),
        ("numeric(3,1)[]", "'{1.26}'"),
        ("varchar(2)", "'ab  '"),
    ]
    tables = "; ".join(f"CREATE TABLE t{at} (n int, v {kind})" for at, (kind, _) in enumerate(losses))
    models = {f"t{at}": (f"SELECT n, {value} AS v FROM given", ["n"]) for at, (_, value) in enumerate(losses)}
    small = Small(pipeline, tables, **models)
    small.build("(7)")
    refusal = r"public\.(t\d)(?: would round or cut|: value too long)"
    assert [re.search(refusal, each)[1] for each in small.stops()] == list(models)
    declared = pipeline.models
    for name, message in [("t0", r"'1.126' in v \(numeric\(8,2\)\). The row is n=7\."), ("t7", "value too long")]:
        pipeline.models = {name: declared[name]}
        with pytest.raises(DataError, match=message):
            pipeline.sync()
        assert rows(pipeline, name) == []


@pytest.mark.slow
def test_a_model_may_fill_a_table_that_is_read_and_a_reference_may_have_its_own_schema_and_key(pipeline):
    tables = "CREATE SCHEMA other; CREATE TABLE other.pairs (n int, t text, m int, PRIMARY KEY (n, t))"
    small = Small(pipeline, tables, filler=("SELECT n, t, m FROM given", ["n", "t"], "other.pairs"))
    pairs = {"schema": "other", "key": ["n", "t"], "columns": {"n": "integer", "t": "text", "m": "integer"}}
    pipeline.contract["reference"]["pairs"] = pairs
    small.night("(1, 1, 'a'), (2, 2, 'a')")
    small.night("(1, 5, 'a'), (3, 3, 'a')")
    report = pipeline.jobs(REFERENCE, TARGETS)
    assert (counts(report["pairs"]), report["pairs"]["path"]) == (
        dict.fromkeys(["inserted", "updated", "deleted"], 1),
        "incremental",
    )
    assert report["filler"]["path"] == "idle"
    assert as_texts(pipeline.iceberg("SELECT n, t, m FROM ref.pairs")) == rows(pipeline, "other.pairs")


def test_a_project_without_tables_in_postgres_never_connects(pipeline):
    pipeline.settings, pipeline.secret = {"farm": False}, "no login"
    assert pipeline.jobs(REFERENCE, TARGETS) == pipeline.sync() == {}


def test_a_wrong_value_for_deactivation_is_named_before_any_row_needs_it(pipeline):
    sync_to = {"table": "public.kept", "deactivate": {"set": {"status": "I"}}}
    small = Small(pipeline, "CREATE TABLE kept (n bigint, status text)", kept=("SELECT n FROM given", ["n"], sync_to))
    with pytest.raises(DataError, match=r'deactivate.set gives status the value I, .*"i" does not exist.*quotes'):
        small.night("(1, 1, 'a')")
    assert "deactivate.set" in small.stops()[0]
    sync_to["deactivate"]["set"]["status"] = "'I'"
    small.night()
    assert ask(small, "diff", samples=1).items() >= {"label": "period", "year": None}.items()
