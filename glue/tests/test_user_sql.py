"""Each mistake in a project's SQL is refused by file and line, before any table is read."""

import json
import re

import pytest

from athenafarm.project.loader import Project
from athenafarm.project.sql import portable
from athenafarm.project.sql.memo import Memo
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run


def project(tmp_path, files, key=("ibase",), engine="duckdb"):
    names = {kind: [path[7:-4] for path in files if path.startswith(kind)] for kind in ("models", "checks")}
    settings = {
        "models": {name: {"key": key} for name in names["models"]},
        "checks": dict.fromkeys(names["checks"], "warn"),
    }
    run = Run(
        "test",
        ["--iceberg_warehouse", str(tmp_path), "--env", "test", "--engine", engine, "--settings", json.dumps(settings)],
    )
    run.project_files = files
    return Project(run, names["models"], with_checks=True)


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("-- nothing\n", "1: The file is empty"),
        ("SELECT ibase\nFROM ibib\nWHERE (ibase = 1", "3: This is not valid Spark SQL"),
        ("SELECT ibase,\n'open FROM ibib\n", "2: A quote or a comment that starts here is never closed"),
        ("SELECT ibase FROM ibib;\n\nDROP TABLE ibib;", "3: A second statement"),
        ("\nDELETE FROM ibib", "2: The file must hold one SELECT"),
        ("WITH x AS (SELECT 1) INSERT INTO ibib SELECT * FROM x", "1: The file must hold one SELECT"),
        ("SELECT ibase\nFROM ibbib", "2: There is no table ibbib. Did you mean ibib?"),
        ("SELECT * FROM (WITH t AS (SELECT 1 AS ibase) SELECT * FROM t) AS x,\nt", "2: There is no table t."),
        ("SELECT ibase,\n  crnamm\nFROM ibib", "2: There is no column crnamm. Did you mean .*crnam"),
        ("SELECT ibase FROM ibib\nWHERE :period = 1\nAND _row = 1", "3: There is no column _row"),
        ("SELECT\nibase FROM ibib, ibin", "2: .*ibase is ambiguous"),
        ("SELECT ibase,\ngetenv('HOME') AS home FROM ibib", "2: Spark SQL has no function getenv"),
        ("SELECT ibase,\n:year AS y FROM ibib", "2: :year is unknown"),
        ("SELECT ibase,\n:nope[crnam] AS y FROM ibib", "2: .*nope"),
        ("SELECT ibase\nFROM ibib\nWHERE crtim < current_date", "3: CURRENT_DATE depends on when it runs"),
        ("SELECT ibase,\nnow() AS t FROM ibib", "2: NOW depends on when"),
        ("SELECT ibase,\nDATE 'today' AS t FROM ibib", "2: The date 'today' depends on when"),
        ("SELECT ibase FROM ibib\nWHERE Rand(1) < 0.1", "2: RAND gives another value"),
        ("SELECT ibase,\nfirst(crnam) AS n FROM ibib GROUP BY ibase", "2: FIRST depends on the order"),
        ("SELECT ibase,\nconcat_ws(',', collect_list(crnam)) AS n FROM ibib GROUP BY 1", "2: A collected list"),
        ("SELECT ibase FROM ibib\nLIMIT 3", "2: LIMIT without ORDER BY"),
        ("SELECT *\nFROM parquet.`data/farms.parquet`", "2: 'parquet.data/farms.parquet' is not a table's plain name"),
        ("SELECT *\nFROM 'farms.csv'", "2: 'farms.csv' is not a table's plain name"),
        ("SELECT *\nFROM read_csv('farms.csv')", "2: .* no file, URL or table function"),
        ("SELECT *\nFROM range(3)", "2: .* no file, URL or table function"),
        ("SELECT ibase,\nreflect('java.lang.Math', 'abs', 1) AS x FROM ibib", "2: REFLECT calls other code"),
        ("SELECT ibase,\ncount(*) FROM ibib GROUP BY 1", r"2: Give the column count\(1\) a name"),
        ("SELECT ibase, crnam AS ibase FROM ibib", "1: Two columns are called ibase"),
        ("SELECT ibase,\narray(1) AS list FROM ibib", "2: A table cannot hold list, whose type is array<int>"),
        ("SELECT crnam FROM ibib", "1: The config's models.m.key has ibase, which this SELECT does not return"),
        ("SELECT ibase\nFROM m", "2: The models form a cycle: m reads m"),
    ],
)
def test_a_mistake_has_its_file_and_line(tmp_path, sql, message):
    line, _, cause = message.partition(":")
    with pytest.raises(InputError, match=rf"^models/m.sql:{line}:\d+:{cause}"):
        project(tmp_path, {"models/m.sql": sql})


def test_a_cycle_names_its_models(tmp_path):
    files = {f"models/{name}.sql": f"SELECT ibase\nFROM {read}" for name, read in ("ab", "bc", "cb")}
    with pytest.raises(InputError, match=r"^models/c.sql:2:6: The models form a cycle: c reads b reads c"):
        project(tmp_path, files)


def test_a_check_is_judged_like_a_model(tmp_path):
    files = {"models/m.sql": "SELECT ibase FROM ibib", "checks/c.sql": "SELECT *\nFROM m WHERE crnam IS NULL"}
    with pytest.raises(InputError, match=r"^checks/c.sql:2:14: There is no column crnam"):
        project(tmp_path, files)


def test_models_come_in_order_with_the_types_that_both_engines_store(tmp_path):
    last = """-- rand() and 'now' are harmless here.
        SELECT /*+ BROADCAST(b) */ IBASE, 'now' AS word, count(*) AS n, avg(n) AS mean,
            round(sum(acres), 2) AS acres, max(n > 1) AS many
        FROM base AS b GROUP BY ALL; -- The end."""
    base = "SELECT farms.ibase, 1 AS n, farmland_acreage AS acres, :farm_hel['LT'] AS code FROM farms, tract_year"
    models = project(tmp_path, {"models/summed.sql": last, "models/base.sql": base}).models.values()
    assert [(each.name, list(each.inputs)) for each in models] == [
        ("base", ["ibib", "tract_year"]),
        ("summed", ["base"]),
    ]
    assert list([*models][1].layout.columns.values()) == [
        "string",
        "string",
        "bigint",
        "double",
        "decimal(38,2)",
        "boolean",
    ]


def test_all_mistakes_are_named_at_once(tmp_path):
    files = {
        "models/a.sql": "SELECT ibase,\ncrnamm AS one,\nnope(\ncrnam) AS two,\n"
        "  crc32(upnam) AS three,\nnow() AS four,\nupnamm AS five FROM ibib",
        "models/b.sql": "SELECT ibase, one,\nsix FROM a",
        "models/c.sql": "SELECT (",
        "models/d.sql": "SELECT ibase FROM c",
        "models/e.sql": "SELECT ibase FROM ibbib,\nibbin",
        "models/f.sql": "SELECT crnam,\narray(1) AS list,\n1 + 1 FROM ibib",
        "checks/g.sql": "SELECT * FROM ibib WHERE\nseven = 1 AND\neight = 2",
    }
    with pytest.raises(InputError) as refusal:
        project(tmp_path, files)
    places = [line.partition(": ")[0][7:].replace(".sql", "") for line in str(refusal.value).split("\n")]
    assert " ".join(places) == "g:2:1 g:3:1 a:2:1 a:3:1 a:5:3 a:6:1 a:7:1 b:2:1 c:1:8 e:1:19 e:2:1 f:1:8 f:2:13 f:3:1"


def mistakes(tmp_path, sql, engine="duckdb"):
    with pytest.raises(InputError) as refusal:
        project(tmp_path, {"models/m.sql": sql}, engine=engine)
    return str(refusal.value).replace("models/m.sql:", "").split("\n")


@pytest.mark.parametrize("engine", ["duckdb", "spark"])
def test_what_is_wrong_on_both_engines_says_what_to_write(tmp_path, engine):
    wrong = {
        "user": "1: CURRENT_USER depends on where it runs",
        "date(crtim) < 'today'": "15: The date 'today' depends on when",
        "to_timestamp(concat('n', 'ow'))": "14: The date 'now' depends on when",
        "date('yesterday')": "6: The date 'yesterday' depends on when",
        "from_utc_timestamp(crtim, 'America/Chicgo')": "1: There is no time zone .* Did you mean America/Chicago",
        "date_format(crtim, 'YYYY-ww')": "1: Spark SQL cannot write YYYY or ww .* Write yyyy .* Use weekofyear",
        "to_date(crnam, 'E yyyy')": "1: Spark SQL cannot read E ",
        "split(crnam, '(')[0]": "1: .* is no regular expression",
        "format_string('%.2f', 1.5)": "1: Spark SQL cannot write decimal.* CAST it to double",
        "strftime(crtim, '%Y')": "1: Spark SQL has no function strftime. Write date_format",
        "string_agg(crnam, ',')": "1: Spark SQL has no function string_agg. Write concat_ws",
        "date_format(crtim, nope)": "20: There is no column nope",
        "colaesce(crnam, '')": "1: Spark SQL has no function colaesce. Did you mean coalesce",
    }
    columns = "".join(f",\n{each} AS c{at}" for at, each in enumerate(wrong))
    found = mistakes(tmp_path, f"SELECT ibase{columns} FROM ibib", engine)
    for line, (message, expected) in enumerate(zip(found, wrong.values(), strict=True), 2):
        assert re.match(f"{line}:{expected}", message)


def test_the_syntax_of_other_databases_is_named_with_that_of_spark(tmp_path):
    sql = "SELECT DISTINCT ON (ibase) * EXCEPT (upnam),\ncrnam::int AS n FROM ibib\n"
    sql += "QUALIFY rank() OVER (ORDER BY ibase) = 1"
    expected = [
        r"1:8: .* DISTINCT ON",
        r"1:28: .* out of \*",
        r"2:6: .* CAST\(x AS int\)",
        "3:1: .* QUALIFY. Select the",
    ]
    for message, each in zip(mistakes(tmp_path, sql), expected, strict=True):
        assert re.match(each, message)


def test_an_unknown_table_hides_no_wrong_name(tmp_path):
    sql = """SELECT ibase, whatever, year(n.day) + n.more AS y, format_string('%.2f', n.x) AS f,
        i.nope,
        nope(n.x) AS a,
        crc32(i.crnam) AS b
        FROM nothing AS n JOIN ibib AS i ON n.id = i.ibase AND crnam = 'x'"""
    expected = [
        "2:9: There is no column i.nope.$",
        "3:9: .* no function nope",
        "4:9: .* crc32",
        "5:14: There is no table",
    ]
    for message, each in zip(mistakes(tmp_path, sql), expected, strict=True):
        assert re.match(each, message)


def test_a_translation_is_kept_only_for_the_code_that_made_it(tmp_path, monkeypatch, own_translations):
    files = {"models/m.sql": "SELECT upper(ibase) AS ibase FROM ibib"}
    project(tmp_path, files).run.once(Memo).save()
    monkeypatch.setattr(portable, "to_duckdb", lambda _: ("anew", []))
    assert "upper" in project(tmp_path, files).models["m"].select.portable.duckdb
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "forms.py").write_text("changed")
    monkeypatch.setattr(portable, "files", lambda _: tmp_path / "code")
    monkeypatch.setattr(portable, "code_version", portable.code_version.__wrapped__)
    assert project(tmp_path, files).models["m"].select.portable.duckdb == "anew"


def test_spark_takes_what_duckdb_refuses(tmp_path):
    files = {"models/m.sql": "SELECT ibase, :period AS p, crc32(crnam) AS sum FROM ibib"}
    with pytest.raises(InputError, match=r"^models/m.sql:1:29: DuckDB is not known to give .* crc32"):
        project(tmp_path, files)
    assert project(tmp_path, files, engine="spark").models["m"].layout.columns["sum"] == "bigint"
