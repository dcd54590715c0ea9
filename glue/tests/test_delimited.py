import csv
import gzip
import io
import random

import pyarrow.parquet
import pytest

from athenafarm.formats.delimited import MAX_LINE_LENGTH, to_parquet
from athenafarm.runtime.errors import DataError

KINDS = {"ibase": "id", "name": "text"}


def read(tmp_path, content, name="data.csv"):
    (tmp_path / name).write_bytes(content)
    footer = to_parquet(str(tmp_path / name), KINDS, str(tmp_path / "out"))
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


@pytest.mark.parametrize("content", [b"\r\n\n", b"\xef\xbb\xbf", b"IBASE,NAME\n"])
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
        (b"ibase,other\n1,a\n", "lacks the column name"),
        (b"ibase,name,NAME\n1,a,b\n", "has the column name twice"),
        (b"ibase,name,\n1,a,b\n", "a column with no name"),
        (b"1,a\n2,b\n", "has no header"),
        (b"ibase,name\n1,\xc3\x91\n2,\xd1\n", "mixes UTF-8"),
        ("ibase,name\n1,a\n".encode("utf-16")[:-1], "cut off or damaged"),
        (b"ibase,name\n1,long enough\0\n", "zero byte"),
        pytest.param(b"ibase,name\n1," + b"x" * MAX_LINE_LENGTH, "data.csv:2 is longer than", id="long line"),
        pytest.param(b"ibase,name" + b"".join(b",c%d" % n for n in range(2000)), "the limit is 2,000", id="wide"),
    ],
)
def test_damage_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)


def test_a_cut_off_gzip_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"data\.csv\.gz is cut off"):
        read(tmp_path, gzip.compress(b"ibase,name\n1,a\n")[:-6], "data.csv.gz")
