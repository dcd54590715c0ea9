import csv
import gzip
import io
import random

import pyarrow.parquet
import pytest

from athenafarm.formats import encoding
from athenafarm.formats.text_file import is_text, to_parquet
from athenafarm.formats.text_rows import MAX_LINE_LENGTH
from athenafarm.runtime.errors import DataError

KINDS = {"ibase": "id", "name": "text"}


def read(tmp_path, content, name="data.csv", kinds=KINDS, max_rows=None):
    (tmp_path / name).write_bytes(content)
    footer = to_parquet(str(tmp_path / name), lambda _: kinds, str(tmp_path / "out"), max_rows)
    return pyarrow.parquet.read_table(footer.path).to_pylist() if footer.rows else []


@pytest.mark.parametrize("seed", range(60))
def test_any_way_of_saving_gives_the_same_rows(tmp_path, seed):
    choose = random.Random(seed).choice
    names = ["MUÑOZ €", 'say "hi"', "a,b;c|d\te", "two\r\nlines", "", "back\\slash"]
    rows = [{"ibase": f"{index:03}", "name": choose(names), "extra": choose(names)} for index in range(8)]
    header, newline, text = (
        choose([["ibase", "name", "extra"], ["extra", "name", "ibase"]]),
        choose(["\n", "\r\n"]),
        io.StringIO(),
    )
    writer = csv.writer(
        text, delimiter=choose(",;\t|"), lineterminator=newline, quoting=choose([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    )
    text.write(choose(["", f"sep=;{newline}", f"Export of IBIB, 1 September{newline}{newline}"]))
    writer.writerow(map(choose([str.upper, str.title]), header))
    for row in rows:
        writer.writerows([[row[name] for name in header], *choose([[], [], [[]], [["", "", ""]]])])
    content = text.getvalue().removesuffix(choose(["", newline]))
    encoded = content.encode(choose(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    name, saved = choose([("data.TXT", encoded), ("data.csv.gz", gzip.compress(encoded))])
    assert read(tmp_path, saved, name) == rows


@pytest.mark.parametrize("seed", range(5))
def test_any_text_survives_any_encoding(seed):
    choose = random.Random(seed)
    western = ["MUÑOZ €", "é", "O\u2019Brien", "a\xa0b", "19 °C, 54 µm ½", "§§§", "north" + "\0" * 30, "\x1b[31mred"]
    others = ["Жизнь", "搐镐帘帛", "쌘묍듕", "👨\u200d🔧 ✅", "19 ℃, 5 ㎡, № 53"]
    for name in ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"] * 20:
        words = choose.sample(western if name == "cp1252" else western + others, 2)
        rows = [f"{choose.getrandbits(40)};{choose.choice(words)}" for _ in range(choose.choice([1, 3, 200]))]
        text = "\r\n".join([choose.choice(["", "-" * 40, "Übersicht"]), "IBASE;NAME", *rows])
        assert encoding.as_text(io.BytesIO(text.encode(name))).read() == text, name


@pytest.mark.parametrize("name", ["utf-8", "cp1252", "utf-16", "utf-16-le"])
def test_an_accent_in_a_large_files_last_row_decides_its_encoding(tmp_path, name):
    content = "ibase,name\n" + f"1,{'plain' * 20_000}\n" * 110 + "2,ÑÑÑ€€€\n"
    assert read(tmp_path, content.encode(name))[-1]["name"] == "ÑÑÑ€€€"


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (b"ibase,name\n1,north\0\0\n2,so\0uth\n", ["north", "south"]),
        (b'ibase\tname\n1\t"Old mill" field\n2\tdrain 8"\n', ['"Old mill" field', 'drain 8"']),
        (b'ibase|name\n1|"Old mill\n2|south\n3|"a" and "b"\n', ['"Old mill', "south", '"a" and "b"']),
        (b'ibase|name\n1|"Old mill\n2|south\n', ['"Old mill', "south"]),
        (b'"ibase","name"\n"1","the "Old" mill, north"\n', ['the "Old" mill, north']),
        (b'ibase,name\n1,"say \\"hi\\", twice"\n2,"a,b" \n', ['say "hi", twice', "a,b"]),
        (b'ibase,name\n1,"two\nlines, or so"\n', ["two\nlines, or so"]),
        ("```csv\nibase,name\n1,Mun\u0303oz\nA,b\n```\n".encode(), ["Muñoz", "b"]),
        (b"IBASE;NAME\nNORD;Oak mill\n1000;Elm\n", ["Oak mill", "Elm"]),
        (b"IBASE;NAME\nNord;Oak mill\n1000;Elm\nWest;Ash\n", ["Oak mill", "Elm", "Ash"]),
        (b"IBASE;NAME\nnord;Oak mill", ["Oak mill"]),
        (b"ibase,name\n1.475E+03,all digits\n", ["all digits"]),
        (b"ibase,name\n-----,----\n1,a\n\xef\xbb\xbfibase,name\n2,---\n", ["a", "---"]),
        (
            b"Page 1\n-------\n| |IBASE|NAME|\n|-----|\n| |1|a|\n-------\n\x0cPage 2\n| |IBASE|NAME|\n| |2|b|\n-------",
            ["a", "b"],
        ),
    ],
)
def test_what_exports_write_beside_the_standard_is_read(tmp_path, content, names):
    assert [row["name"] for row in read(tmp_path, content)] == names


def test_a_sample_of_an_unknown_table_starts_at_its_widest_line(tmp_path):
    rows = read(tmp_path, b"Export, of today\n\nA;B;C\n1;2;3\n4;5;6\ncut off", kinds={}, max_rows=1)
    assert rows == [{"a": "1", "b": "2", "c": "3"}]


def test_text_is_known_by_its_extension_or_by_having_none():
    names = ["a.CSV", "a.txt.gz", "v1.2/1234-2026-12-24T01:00:00", "flow.gz", "a.json.gz", "T01:00:00.123", "a.xlsx"]
    assert [name for name in names if is_text(name)] == names[:-1]


@pytest.mark.parametrize("content", [b"IBASE,NAME", b"IBASE,NAME\n"])
def test_a_file_may_have_no_rows(tmp_path, content):
    assert read(tmp_path, content) == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"ibase,name\n1,a\n2\n", r"data.csv:3: the row has 1 fields, but the header has 2"),
        (b"title\nibase,name\n1,a,b\n", r"data.csv:3: the row has 3 fields"),
        (b'ibase,name\n1,"cut of', r"data.csv:2: unexpected end of data"),
        (b"ibase,name\n1.23E+17,a\n", r"ibase holds 1.23E\+17"),
        (b"ibase;name\n1,23E+17;a\n", r"ibase holds 1,23E\+17"),
        (b"ibase;name\n1.000;a\n1.475;b\n", "ibase holds 1.475"),
        (b'ibase,name\n"12,475,000",a\n', "ibase holds 12,475,000"),
        (b"ibase,name\nInstalled base,Name\n1,a\n", "data.csv:2: .* a second header"),
        (b"ibase,name\n1,\xc3\x91\n2,\xd1\n", "data.csv:2: .* mixes UTF-8"),
        (b"ibase,other\n1,a\n", "lacks the column name"),
        (b"ibase,name,NAME\n1,a,b\n", "has the column name twice"),
        (b"ibase,name,\n1,a,b\n", "a column with no name"),
        (b"1,a\n2,b\n", "has no header"),
        *((blank, "is empty, with not even a header") for blank in (b"\r\n\n", b"\xef\xbb\xbf", gzip.compress(b""))),
        (b"ibase,name\n[no.],[text]\n1,a\n", "data.csv:2: .* a second header"),
        (b'ibase|name\nNORD|"Old mill\nSUED|drain 8"\n', "data.csv:2: a quote opens a field that ends on line 3"),
        (b'{"ibase":1,"name":"a"}\n{"ibase":2,"na', "data.csv:2: the line is no whole JSON object"),
        (b'{"ibase":1,"name":"a","name":"b"}', "data.csv:1: .* one key twice"),
        (b'{"ibase":1,"name":"a","NAME":"b"}', "data.csv:1: .* differ only in their letter case"),
        (b'{"ibase":1,"name":"a"}\n[2]', "data.csv:2: the line is no JSON object"),
        (b'{"ibase":1}\n{"ibase":2,"nmae":"a"}', "lacks the column name"),
        (b"ibase,name\n1,\x81\xff\n\n", "not UTF-8, UTF-16 or Windows-1252"),
        (b"ibase,name\n1,a\n\nTotal,\n", "data.csv:4: ibase holds 'Total', so the row is a total"),
        (b"ibase,name\n1,a\nGrand total:,1\n", "data.csv:3: .* is a total"),
        (b"|ibase|name|\n|1|a|\n|* 1| |\n|*    | |\n", "data.csv:4: .* is a total"),
        (b"| |ibase|name|\n| |1|a|\n|*|1| |\n", r"data.csv:3: the row has '\*' in a column with no name"),
        (b'ibase|name\n1|"Old mill\n2|south\n3|drain 8"\n', "data.csv:2: a quote opens a field that ends on line 4"),
        (b'ibase|name|x\n1|"Old mill|a\n2|b|8"\n', "data.csv:2: a quote opens a field that ends on line 3"),
        (b'ibase,name\n1,"two\nlines, cut', "data.csv:2: unexpected end of data"),
        (b'ibase,name\n"1,475.00",a\n', "data.csv:2: ibase holds 1,475.00"),
        ("ibase,name\n1\u202f475,a\n".encode(), "data.csv:2: ibase holds 1.475"),
        ("ibase,name\n1,a\n".encode("utf-16")[:-1], "cut off or damaged"),
        pytest.param(b"ibase,name\n1,a" + bytes(4096) + b"b\n", "data.csv:2: its zero bytes", id="hole"),
        pytest.param(b"ibase,name\n1," + b"x" * MAX_LINE_LENGTH, "data.csv:2: the line is longer", id="long line"),
        pytest.param(b"ibase,name" + b"".join(b",c%d" % n for n in range(2000)), "the limit is 2,000", id="wide"),
    ],
)
def test_damage_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)


def test_a_cut_off_gzip_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"data\.csv\.gz is cut off"):
        read(tmp_path, gzip.compress(b"ibase,name\n1,a\n")[:-6], "data.csv.gz")


@pytest.mark.parametrize("seed", range(3))
def test_a_file_that_is_cut_anywhere_but_at_a_line_end_is_refused_or_suspected(tmp_path, seed):
    choose = random.Random(seed)
    lines = [f"{number},{choose.getrandbits(32):010}\r\n" for number in range(30)]
    start, last = "ibase,name\r\n" + "".join(lines[:-1]), lines[-1]
    for size in range(1, len(last) + 1):
        (tmp_path / "t").write_text(start + last[:size], newline="")
        try:
            end = to_parquet(str(tmp_path / "t"), lambda _: KINDS, str(tmp_path / "out")).open_end
            is_noticed = bool(end and end.is_short)
        except DataError:
            is_noticed = True
        assert is_noticed == (size < len(last.rstrip())), size
