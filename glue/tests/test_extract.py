import json
from datetime import UTC, date, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pyarrow.parquet
import pytest

from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.jvm import java_class
from athenafarm.tools.extract import afterwards

WHOLE = {"min_year": None, "max_year": None, "cur": None}
ADDN = {"table_name": "ias.addn", "min_year": 2020, "max_year": 2021, "cur": ["Y", "D"], "predicates_path": None}


@pytest.fixture
def ias(pipeline):
    pipeline.sql("""
        CREATE SCHEMA ias;
        CREATE TABLE ias.addn (id int PRIMARY KEY, taxyr numeric(4), cur char(1), area numeric, "Seen At" timestamptz);
        INSERT INTO ias.addn VALUES (1, 2020, 'Y', 0.125, '2020-01-02 03:04:05.678901+00'), (2, 2020, 'D', 'NaN', NULL),
            (3, 2021, 'Y', 3, NULL), (10, 2021, 'N', 4, NULL), (20, 2022, 'Y', 5, NULL)""")
    return pipeline


@pytest.fixture
def github(monkeypatch):
    """The settings for a GitHub on loopback, and the requests that it gets."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            requests.append((self.path, self.headers["Authorization"], body))
            self.send_response(204)
            self.end_headers()

    monkeypatch.setenv("GITHUB_TOKEN", "token")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        yield {"apiUrl": url, "repository": "team/models", "workflow": "test.yaml", "ref": "main"}, requests
        server.shutdown()


def extract(pipeline, entries, settings=None, **arguments):
    given = {"json-string": entries} if entries else {}
    given |= {"OUTPUT_PATH": pipeline.landing, "settings": {"extract": settings or {}}}
    return pipeline.job("Extract-Tables", **given | arguments)


def files(folder):
    found = (file for file in folder.rglob("*") if file.is_file())
    return {str(file.relative_to(folder)): pyarrow.parquet.ParquetFile(file).read().to_pylist() for file in found}


def test_a_rerun_replaces_exactly_the_partitions_asked_for(ias):
    report = extract(ias, {"addn": ADDN})
    seen = datetime(2020, 1, 2, 3, 4, 5, 678901, UTC)
    assert files(ias.landing) == {
        "addn/taxyr=2020/cur=Y/part-0.parquet": [{"id": 1, "area": Decimal("0.125"), "seen at": seen}],
        "addn/taxyr=2020/cur=D/part-0.parquet": [{"id": 2, "area": None, "seen at": None}],
        "addn/taxyr=2021/cur=Y/part-0.parquet": [{"id": 3, "area": 3, "seen at": None}],
    }
    assert report["notes"][:2] == ["1 of 1 tables, 3 rows", f"Output: {ias.landing}"]
    assert report["warnings"] == ["ias.addn.area: NaN became NULL in 1 of its rows."]
    ias.sql("DELETE FROM ias.addn WHERE id IN (2, 3)")
    extract(ias, {"addn": ADDN | {"max_year": 2020}})
    folders = sorted(str(folder.relative_to(ias.landing)) for folder in ias.landing.glob("*/*/*"))
    assert folders == ["addn/taxyr=2020/cur=Y", "addn/taxyr=2021/cur=Y"]


def ids(folder):
    return sorted(row["id"] for rows in files(folder).values() for row in rows)


def test_a_null_year_leaves_only_its_own_end_open(ias):
    ias.sql("""
        INSERT INTO ias.addn VALUES (30, 1990, 'Y'), (40, 2999, 'Y');
        CREATE VIEW ias.texts AS SELECT id, taxyr::text FROM ias.addn; CREATE VIEW ias.early AS TABLE ias.texts""")
    since, until = WHOLE | {"min_year": 2022}, WHOLE | {"max_year": 2020}
    asked = {"addn": since, "texts": since, "early": until}
    extract(ias, {name: entry | {"table_name": f"ias.{name}"} for name, entry in asked.items()})
    assert [ids(ias.landing / name) for name in asked] == [[20, 40], [20, 40], [1, 2, 30]]


def test_files_of_another_layout_stop_their_table_until_they_may_be_replaced(ias, tmp_path):
    extract(ias, {"addn": ADDN | {"cur": None}})
    with pytest.raises(DataError, match=r'taxyr=2020/part-0.parquet is not partitioned by.*"replace_layout": true'):
        extract(ias, {"addn": ADDN})
    # The same holds for the place of the upload.
    upload = {"uploadData": True, "uploadPath": str(ias.landing)}
    with pytest.raises(DataError, match="would come twice"):
        extract(ias, {"addn": ADDN}, upload, OUTPUT_PATH=tmp_path)
    assert (ids(ias.landing), ids(tmp_path)) == ([1, 2, 3, 10], [])
    extract(ias, {"addn": ADDN | {"replace_layout": True}})
    assert ids(ias.landing) == [1, 2, 3]


def test_nested_arrays_keep_their_values_and_infinity_becomes_null_only_if_asked(pipeline):
    pipeline.sql("""
        CREATE TABLE odd (
            id int, words text[][], grid int[], flat text[], day date, at timestamp, zoned timestamptz, size numeric,
            ratio float8, share float8
        );
        INSERT INTO odd VALUES
            (1, '{{a,b},{c,"d e"}}', '{1}', '{x,NULL}', 'infinity', '-infinity', 'infinity', 'Infinity', 'inf', 'NaN'),
            (2, NULL, '{{1},{2}}', '{}', '2020-01-02', NULL, NULL, 1.5, 0.5, 0.5)""")
    types = {"columns": {"share": "decimal(2,1)"}}
    with pytest.raises(DataError, match=r'day, at, zoned, size has no room for infinity.*"infinity_as_null": true'):
        extract(pipeline, {"odd": {"table_name": "odd", **WHOLE}}, {"types": types})
    assert not pipeline.landing.exists()
    report = extract(pipeline, {"odd": {"table_name": "odd", "infinity_as_null": True, **WHOLE}}, {"types": types})
    assert [list(row.values()) for row in files(pipeline.landing)["odd/part-0.parquet"]] == [
        [1, '{{a,b},{c,"d e"}}', "{1}", ["x", None], None, None, None, None, float("inf"), None],
        [2, None, "{{1},{2}}", [], date(2020, 1, 2), None, None, Decimal("1.5"), 0.5, Decimal("0.5")],
    ]
    assert [warning.partition(",")[0] for warning in report["warnings"]] == [
        *(f"odd.{name} has arrays of several dimensions" for name in ("words", "grid")),
        *(f"odd.{name}: infinity became NULL in 1 of its rows." for name in ("day", "at", "zoned", "size")),
        "odd.share: NaN became NULL in 1 of its rows.",
    ]


def test_a_failure_stops_no_other_table_but_holds_back_the_dispatch(ias, github, tmp_path):
    ias.sql("CREATE VIEW ias.cut AS SELECT 1.5 AS size")
    (tmp_path / "good.sql").write_text("-- As numbers, not as text.\narea < 10;\n\narea >= 10 -- NaN too\n")
    (tmp_path / "bad.sql").write_text("id BETWEEN 1 AND 3\nid BETWEEN 2 AND 10\n")
    batch = {
        "gone": {"table_name": "ias.gone"},
        "cut": {"table_name": "ias.cut", **WHOLE},
        "bad": {"table_name": "ias.addn", "predicates_path": str(tmp_path / "bad.sql")},
        "good": {"table_name": "ias.addn", "predicates_path": str(tmp_path / "good.sql"), **WHOLE},
    }
    settings = {"github": github[0], "runGithubWorkflow": True, "types": {"columns": {"size": "bigint"}}}
    causes = "no table ias.gone.*size has a value that does not fit bigint.*leave out 1 of its rows and overlap in 2"
    with pytest.raises(DataError, match=causes):
        extract(ias, batch, settings)
    assert ({name: len(rows) for name, rows in files(ias.landing).items()}, github[1]) == (
        {"addn/part-0.parquet": 5},
        [],
    )


def test_a_named_batch_is_uploaded_crawled_only_when_new_and_dispatched(ias, github, tmp_path, monkeypatch):
    crawls = []
    monkeypatch.setattr(afterwards, "crawl", lambda name, wait: crawls.append(name))
    settings = {
        "batches": {"daily": {"addn": ADDN}},
        "github": github[0],
        "crawler": "ias",
        "uploadPath": str(tmp_path),
    }
    steps = dict.fromkeys(("upload-data", "run_glue_crawler", "run-github-workflow"), True)
    for _ in range(2):
        extract(ias, None, settings, batch="daily", **steps)
    assert (files(tmp_path), crawls) == (files(ias.landing), ["ias"])
    dispatch = ("/repos/team/models/actions/workflows/test.yaml/dispatches", "Bearer token", {"ref": "main"})
    assert github[1] == [dispatch] * 2


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({}, "table_name is null"),
        ({"table_name": "ias.../x"}, "must be schema.table"),
        (ADDN | {"minyear": 1}, "has minyear, but takes only"),
        (ADDN | {"cur": "Y"}, 'cur is "Y", but must be a list'),
        (ADDN | {"min_year": 2022}, "is after max_year"),
    ],
)
def test_a_wrong_entry_is_refused_by_its_field(pipeline, entry, message):
    with pytest.raises(InputError, match=message):
        extract(pipeline, {"addn": entry})


@pytest.mark.slow
def test_a_yaml_batch_is_split_by_key_and_typed_at_three_levels(ias, tmp_path):
    ias.sql("""
        CREATE TABLE ias.big (id bigint PRIMARY KEY, a numeric, b numeric, c numeric, d date, e timestamp, f real);
        INSERT INTO ias.big SELECT n, 7, 7, 0.1, '0001-01-01', '2020-09-27 02:30', 1.5
        FROM generate_series(1, 60000) AS n;
        CREATE VIEW ias.wide AS SELECT 1e25 + 0.5 AS large, 1e-30 AS small, 1e40 + 0.5 AS huge""")
    (tmp_path / "batch.yaml").write_text(
        "big: &whole {table_name: ias.big, min_year: null, cur: null}\nwide: {<<: *whole, table_name: IAS.wide}\n"
    )
    types = {"columns": {"A": "int", "b": "int", "c": "double", "f": "decimal(2, 1)"}}
    types |= {"tables": {"big": {"b": "string"}}, "default": {"int8": "string", "float4": "string"}}
    report = extract(ias, None, {"types": types}, **{"json-file": tmp_path / "batch.yaml"})
    assert report["extracted"]["big"].items() >= {"split": "key", "reads": 2, "rows": 60000}.items()
    written = files(ias.landing)
    assert min(written["big/part-0.parquet"], key=lambda row: row["id"]) == {
        **{"id": "1", "a": 7, "b": "7", "c": 0.1, "f": Decimal("1.5")},
        **{"d": date(1, 1, 1), "e": datetime(2020, 9, 27, 2, 30)},
    }
    assert written["wide/part-0.parquet"] == [
        {"large": Decimal(f"1{'0' * 25}.5"), "small": Decimal("1e-30"), "huge": f"1{'0' * 40}.5"}
    ]


@pytest.mark.slow
def test_a_named_target_may_be_another_database(pipeline, tmp_path):
    java_class("java.lang.System").setProperty("derby.stream.error.file", str(tmp_path / "derby.log"))
    url = "jdbc:derby:memory:assessor;create=true"
    statement = java_class("java.sql.DriverManager").getConnection(url).createStatement()
    statement.execute("CREATE TABLE ias.addn (id int PRIMARY KEY, yr int, cur char(1), area decimal(9, 3))")
    statement.execute("INSERT INTO ias.addn VALUES (1, 2020, 'Y', 0.125), (2, 2019, 'Y', 1)")
    target = {"jdbcUrl": url, "driver": "org.apache.derby.jdbc.EmbeddedDriver"}
    batch = {"addn": {"table_name": "ias.addn", "min_year": 2020}}
    extract(pipeline, batch, {"targets": {"test": target}, "yearColumn": "yr"}, **{"extract-target": "test"})
    assert files(pipeline.landing) == {"addn/yr=2020/cur=Y/part-0.parquet": [{"id": 1, "area": Decimal("0.125")}]}
