"""Parses one raw event and checks it. Spark's JSON reader would round long numbers and overlook trailing text."""

import json
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

ENVELOPE = {
    "message_id": "string",
    "idempotency_key": "string",
    "topic_name": "string",
    "period_reference": "string",
    "correlation_id": "string",
    "publish_time": "timestamp",
    "ingestion_ts": "bigint",
    "payload": "string",
}
KEYS = ("message_id", "idempotency_key")
# A payload field must not take these names. Iceberg gives the last one to the partition field.
RESERVED = (*ENVELOPE, "publish_time_day")
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Number(str):
    """A JSON number that is kept as text, so that it loses no digit."""


def _refuse(constant: str) -> None:
    """Python would accept NaN and Infinity, which are not JSON."""
    raise ValueError(constant)


_decoder = json.JSONDecoder(parse_int=Number, parse_float=Number, parse_constant=_refuse)


def _json_text(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{_json_text(name)}:{_json_text(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_json_text, value)) + "]"
    return str(value) if isinstance(value, Number) else json.dumps(value, ensure_ascii=False)


def _text(value: object) -> str | None:
    return None if value is None else str(value) if isinstance(value, str) else _json_text(value)


def _is_blank(text: str | None) -> bool:
    return not text or text.isspace()


def _parse_object(text: str | bytes) -> dict[str, str | None] | None:
    try:
        value = _decoder.decode(text if isinstance(text, str) else text.decode())
        return {name: _text(item) for name, item in value.items()} if isinstance(value, dict) else None
    except (ValueError, RecursionError):
        return None


def _parse_time(text: str) -> int | None:
    """Returns microseconds since 1970. An ISO time without a zone is UTC, and a number's size tells its unit."""
    try:
        if epoch := re.fullmatch(r"([0-9]{9,19})(?:\.([0-9]+))?", text):
            width = len(epoch[1]) + 6 - 3 * ((len(epoch[1]) - 9) // 3)
            moment = EPOCH + timedelta(microseconds=int((epoch[1] + (epoch[2] or "")).ljust(width, "0")[:width]))
        else:
            moment = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
        return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - EPOCH) // timedelta(microseconds=1)
    except (ValueError, OverflowError):
        return None


def _parse_ingestion_ts(text: str) -> int | None:
    """A number is kept in its own unit. An ISO time becomes seconds since 1970."""
    if whole := re.fullmatch(r"(-?[0-9]{1,19})(?:\.[0-9]*)?", text):
        return int(whole[1]) if abs(int(whole[1])) < 2**63 else None
    return None if (micros := _parse_time(text)) is None else micros // 1_000_000


@lru_cache(maxsize=10_000)
def column_of(field: str) -> str:
    """Returns a name that Athena can query, and that neither the envelope nor Iceberg has."""
    name = re.sub(r"\W", "_", field.lower())[:200]
    return f"payload_{name}" if not name or name in RESERVED or name.startswith("_") else name


def _as_columns(payload: dict[str, str | None]) -> dict[str, str | None]:
    columns: dict[str, str | None] = {}
    # If fields differ only in case or punctuation, the one that is spelled like the column keeps the name.
    for field in sorted(payload, key=lambda field: (column_of(field) != field, field)):
        name, copy = column_of(field), 1
        while name in columns:
            copy += 1
            name = f"{column_of(field)}_{copy}"
        columns[name] = payload[field]
    return columns


def read_event(raw: bytes, required: Sequence[str]) -> dict[str, Any]:
    """Returns the envelope's values, the payload's `fields`, and in `reason` every rule that the record breaks."""
    record = _parse_object(raw)
    if record is None:
        return {"reason": "malformed_record"}
    envelope = {name.lower(): value for name, value in record.items()}
    event: dict[str, Any] = {name: envelope.get(name) for name in ENVELOPE}
    reasons = [f"null_key: {name}" for name in KEYS if _is_blank(event[name])]

    payload = (
        {} if _is_blank(event["payload"]) or event["payload"].strip() == "null" else _parse_object(event["payload"])
    )
    if not payload:
        reasons.append("malformed_payload" if payload is None else "empty_payload")
    event["fields"] = _as_columns(payload or {})
    for name in dict.fromkeys(("publish_time", *required)):
        value = event[name] if name in ENVELOPE else event["fields"].get(column_of(name))
        if _is_blank(value) and name not in (*KEYS, "payload") and (payload or name in ENVELOPE):
            reasons.append(f"missing_field: {name}")
    for name, read in (("publish_time", _parse_time), ("ingestion_ts", _parse_ingestion_ts)):
        text = (event[name] or "").strip()
        event[name] = read(text) if text else None
        if text and event[name] is None:
            reasons.append(f"malformed_field: {name}")
    return event | {"reason": "; ".join(reasons) or None}
