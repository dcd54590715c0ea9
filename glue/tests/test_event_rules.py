import bz2
import gzip
import json
import random

import pyarrow
import pytest

from athenafarm.tools.curate.records import split_file, split_line
from athenafarm.tools.curate.rules import read_event

GOOD = {"message_id": "m", "idempotency_key": "k", "publish_time": "2026-01-10T12:00:00Z", "payload": '{"a": 1}'}
NOON = 1_768_046_400_000_000


def read(required=(), **changes):
    return read_event(json.dumps(GOOD | changes).encode(), required)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({}, None),
        ({"payload": {"a": 1}}, None),
        *(({"payload": empty}, "empty_payload") for empty in (None, "", " ", "{}", "{ }", "null")),
        *(({"payload": bad}, "malformed_payload") for bad in ("{", "[1]", "7", '{"a": 1} x', "{'a': 1}", '{"a": NaN}')),
        ({"idempotency_key": None}, "null_key: idempotency_key"),
        ({"message_id": " ", "payload": ""}, "null_key: message_id; empty_payload"),
        ({"publish_time": None}, "missing_field: publish_time"),
        ({"publish_time": "2026-02-30"}, "malformed_field: publish_time"),
        ({"ingestion_ts": "soon"}, "malformed_field: ingestion_ts"),
        ({"required": ["topic_name", "a", "b"]}, "missing_field: topic_name; missing_field: b"),
    ],
)
def test_every_broken_rule_is_named(changes, reason):
    assert read(**changes)["reason"] == reason


@pytest.mark.parametrize("raw", [b"{", b"[]", b'{"a": "\xff"}', b"[" * 100_000], ids=range(4))
def test_a_line_that_is_no_object_is_malformed(raw):
    assert read_event(raw, ())["reason"] == "malformed_record"


@pytest.mark.parametrize(
    "time", ["2026-01-10T06:00:00-06:00", "2026-01-10 12:00:00", NOON // 10**6, NOON // 1000, NOON, NOON * 1000]
)
def test_a_time_means_the_same_however_it_is_written(time):
    assert read(publish_time=time)["publish_time"] == NOON


def test_no_field_loses_a_digit_or_its_value_to_a_namesake():
    payload = '{"N": 12345678901234567890.10, "n": [1.50, {"é": true}], "message_id": "x", "a b": null}'
    assert read(payload=payload)["fields"] == {
        "n": '[1.50,{"é":true}]',
        "n_2": "12345678901234567890.10",
        "payload_message_id": "x",
        "a_b": None,
    }


def test_objects_are_told_apart_whatever_their_strings_hold():
    chance = random.Random(1)

    def text():
        return "".join(
            chance.choices(["}{", "} {", "{", "}", '"', "\\", ",", ":", " ", "é", "]"], k=chance.randrange(5))
        )

    for _ in range(2000):
        objects = [{f"k{text()}": text(), text(): [{text(): text()}, text()]} for _ in range(chance.randint(1, 3))]
        records = [json.dumps(each, ensure_ascii=False).encode() for each in objects]
        assert list(split_line(chance.choice([b"", b" "]).join(records))) == records


@pytest.mark.parametrize(
    "records",
    [
        [b'{"a": 1}', b"{not json}", b'{"b": 2}'],
        [b'{"a": "cut}', b'{"b": 2}', b'{"c'],
        ['{"a": "é"}'.encode(), b"{"],
        [b'{"a": 1} and more'],
    ],
)
def test_a_broken_record_takes_no_neighbour_along(records):
    assert list(split_line(b"".join(records))) == records


@pytest.mark.parametrize(
    "pack",
    [
        bytes,
        lambda content: gzip.compress(content[:9]) + gzip.compress(content[9:]),
        bz2.compress,
        lambda content: pyarrow.compress(content, "zstd", asbytes=True),
    ],
    ids=["plain", "gzip in two members", "bz2", "zstd"],
)
def test_compression_is_known_by_the_content(pack):
    content = b'\xef\xbb\xbf{"a": 1}{"b": 2}\r\n\n{"c": 3}'
    assert list(split_file(pack(content))) == [b'{"a": 1}', b'{"b": 2}', b'{"c": 3}']
