"""The ways to write a stamp, as SQL that rewrites each in ISO 8601 and then parses that.

Dates such as 3/4/2026 are not among them: sources/files/date_order.py turns those into 2026/3/4 first.
"""

from functools import reduce

from athenafarm.runtime.sqltext import literal

DAY, HOUR, SIXTY = r"\d{4}-\d\d-\d\d", r"(?:[01]\d|2[0-3])", r"[0-5]\d"
TIME = f"{HOUR}:{SIXTY}:{SIXTY}"
ZONE = rf"(Z|[+-](?:(?:0\d|1[0-7])(?::?{SIXTY})?|18(?::?00)?)|)"
# A zone after a time of day. Group 1 is the end of that time.
ZONE_AT_END = r"(:\d\d(?:\.\d+)?) ?(?:Z|[+-]\d\d(?::?\d\d)?)$"
GAP = "[.,' \u2019\u00a0\u202f]"
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
MONTH = f"({'|'.join(MONTHS)})(?:UARY|RUARY|CH|IL|E|Y|UST|T|TEMBER|OBER|EMBER)?[.]?"

BLANK = "^(0[-0.,:/ TZ]*|[-./] +[-./])$"
PLAIN_ISO = f"^{DAY}(?:[T ]{TIME})?$"
# Milliseconds since 1970 in UTC. An offset only tells where the writer was.
ODATA = r"^\\?/Date\((-?\d{1,15})(?:[+-]\d{1,4})?\)\\?/$"
# Stands for text that is no stamp: it is out of range, so it ends as NULL and is counted.
NO_STAMP = "TIMESTAMP '0000-01-01'"

# No text matches two of these.
COMMON_FORMS = {
    r"^(\d{4})(\d\d)(\d\d)(?:\.0+)?$": "$1-$2-$3",
    rf"^(\d{{4}})(\d\d)(\d\d)({HOUR})({SIXTY})({SIXTY})(?:(\.\d{{1,6}})\d*)?$": "$1-$2-$3 $4:$5:$6$7",
    r"^(\d{4})[-.](\d\d)[-.](\d\d)$": "$1-$2-$3",
    rf"^({DAY})[T ]({TIME})(?:(\.\d{{1,6}})\d*)? ?{ZONE}$": "$1 $2$3$4",
    r"^(\d\d)\.(\d\d)\.(\d{4})$": "$3-$2-$1",
    ODATA: "@$1",
}

AFTER_DAY = "(?:,? +|T|$)"
PAST_HOUR = rf"(:{SIXTY}:{SIXTY})(?:(\.\d{{1,6}})\d*)?"
ZONED = f" ?(?:UTC|GMT)? ?{ZONE}$"

# Any other text, in upper case, goes through these stages. Within a stage the order of the patterns does not matter.
# A letter in lower case marks what a stage has done: "t" ends the day, and "ok" starts a stamp.
STAGES = {
    "a number becomes plain digits": {
        rf"^(\d\d){GAP}(\d{{3}}){GAP}(\d{{3}})(?:{GAP}(\d{{3}})(?:{GAP}(\d{{3}})([.,]\d+)?)?)?$": "$1$2$3$4$5$6",
        r"^(\d)[.,](?:(\d{7})E\+?0?7|(\d{13})(\d*)E\+?13)$": "$1$2$3.$4",
        # Year 1 has lost its zeros.
        r"^(10101(?:0{6})?)$": "000$1",
        # The fraction has no point before it.
        r"^(\d{14})(\d{3}|\d{6,7})$": "$1.$2",
    },
    "the day becomes year, month and day": {
        r"^(\d{4})(\d\d)(\d\d)\.?$": "$1-$2-$3t",
        r"^(\d{4})(\d\d)(\d\d)[-T_ ]?(\d\d):?(\d\d):?(\d\d)(?:\.$)?": "$1-$2-$3t$4:$5:$6",
        rf"^(\d{{4}})[-./](\d\d?)[-./](\d\d?){AFTER_DAY}": "$1-$2-$3t",
        rf"^(\d{{4}})-{MONTH}-(\d\d?){AFTER_DAY}": "$1-$2-$3t",
        rf"^(\d\d?)\.(\d\d?)\.(\d{{4}}){AFTER_DAY}": "$3-$2-$1t",
        rf"^(\d\d?)[-./ ]*{MONTH}[-/, ]*(\d{{4}}){AFTER_DAY}": "$3-$2-$1t",
        rf"^{MONTH} +(\d\d?),? +(\d{{4}}){AFTER_DAY}": "$3-$1-$2t",
    },
    "each part gets its two digits": {
        **{f"-{month}-": f"-{number:02}-" for number, month in enumerate(MONTHS, start=1)},
        # The replacement is group 1, a zero and group 2.
        r"(-)(\d)\b": "$10$2",
        r"(-)(\dt)": "$10$2",
        r"(t)(\d:)": "$10$2",
        "t$": "t00:00:00",
        r"(t\d\d?:\d\d)($|[^:])": "$1:00$2",
        r"(:\d\d:\d\d),(\d)": "$1.$2",
    },
    # A result such as "12+2026-06-30 10:11:12" says to add 12 hours.
    "the time goes by a clock of 24 hours": {
        f"^({DAY})t({HOUR}){PAST_HOUR}{ZONED}": "ok$1 $2$3$4$5",
        f"^({DAY})t12{PAST_HOUR} ?AM{ZONED}": "ok$1 00$2$3$4",
        rf"^({DAY})t(0\d|1[01]){PAST_HOUR} ?AM{ZONED}": "ok$1 $2$3$4$5",
        f"^({DAY})t12{PAST_HOUR} ?PM{ZONED}": "ok$1 12$2$3$4",
        f"^({DAY})t(0[1-9]|1[01]){PAST_HOUR} ?PM{ZONED}": "ok12+$1 $2$3$4$5",
        # SAP writes the end of a day as hour 24.
        rf"^({DAY})t24:00:00(?:\.0+)?{ZONED}": "ok24+$1 00:00:00$2",
    },
    "what is no stamp becomes empty": {"(?s)^(?:ok(.*)|.*)$": "$1"},
}
# Two ways to write SAP's "open" that lie past the last moment. A double cannot hold 99991231235959.9999999.
OPEN = {
    "99991231235960": "23:59:59.999999",
    "24+9999-12-31 00:00:00": "23:59:59",
    "24+9999-12-31 00:00:00Z": "23:59:59",
}


def _replaced(text: str, rewrites: dict[str, str]) -> str:
    for pattern, replacement in rewrites.items():
        text = f"regexp_replace({text}, {literal(pattern)}, '{replacement}')"
    return text


def _rare_forms(text: str) -> str:
    return reduce(_replaced, STAGES.values(), f"upper({text})")


def as_iso(text: str) -> str:
    """SAP's 14 digits come first and stay as they are, since any pattern would take several times as long."""
    common = " ".join(
        f"WHEN {text} RLIKE {literal(pattern)} THEN {_replaced(text, {pattern: replacement})}"
        for pattern, replacement in COMMON_FORMS.items()
    )
    number = f"CAST({text} AS bigint)"
    return f"""CASE
        WHEN {text} IS NULL OR {text} IN ('0', '00000000', '00000000000000') THEN NULL
        WHEN length({text}) = 14 AND {number} >= 10000000000000 AND CAST({number} AS string) = {text}
            AND NOT endswith({text}, '240000') THEN {text}
        WHEN {text} RLIKE {literal(BLANK)} THEN NULL
        WHEN {text} RLIKE {literal(PLAIN_ISO)} THEN {text} {common} ELSE {_rare_forms(text)} END"""


def parse_in_spark(iso: str) -> str:
    year, month, day, hour, minute, second = (
        f"substr({iso}, {start}, {size})" for start, size in ((1, 4), (5, 2), (7, 2), (9, 2), (11, 2), (13, 2))
    )
    from_digits = f"concat({year}, '-', {month}, '-', {day}, ' ', {hour}, ':', {minute}, ':', {second})"
    later = f"CAST(substr({iso}, 4) AS timestamp) + make_dt_interval(0, CAST(substr({iso}, 1, 2) AS int))"
    return f"""CASE WHEN {iso} IS NOT NULL THEN coalesce(
        CAST(IF(length({iso}) = 14, {from_digits}, {iso}) AS timestamp),
        CASE {_open(iso)} WHEN startswith({iso}, '@') THEN timestamp_millis(CAST(substr({iso}, 2) AS bigint))
            WHEN substr({iso}, 3, 1) = '+' THEN {later} END,
        {NO_STAMP}) END"""


def parse_in_duckdb(iso: str) -> str:
    def zoned(text: str) -> str:
        return f"make_timestamp(epoch_us(TRY_CAST({text} AS TIMESTAMPTZ)))"

    return f"""CASE WHEN {iso} IS NOT NULL THEN coalesce(
        CASE WHEN strlen({iso}) = 14 THEN try_strptime({iso}, '%Y%m%d%H%M%S')
            WHEN strlen({iso}) < 20 THEN TRY_CAST({iso} AS TIMESTAMP) ELSE {zoned(iso)} END,
        CASE {_open(iso)} WHEN starts_with({iso}, '@') THEN make_timestamp({iso}[2:]::BIGINT * 1000)
            WHEN {iso}[3] = '+' THEN {zoned(f"{iso}[4:]")} + to_hours({iso}[:2]::INTEGER) END,
        {NO_STAMP}) END"""


def _open(iso: str) -> str:
    return " ".join(f"WHEN {iso} = '{text}' THEN TIMESTAMP '9999-12-31 {time}'" for text, time in OPEN.items())
