"""Dates, times and intervals. A timestamp is in UTC."""

from athenafarm.project.sql.catalyst import Node, UnsupportedError
from athenafarm.project.sql.forms import Form, rewritten
from athenafarm.project.sql.functions.decimals import decimal, quotient, scaled, unscaled
from athenafarm.project.sql.functions.numbers import cut
from athenafarm.project.sql.functions.time_texts import (
    READS,
    WRITES,
    formatted,
    from_utc,
    parsed,
    to_utc,
    zone,
)
from athenafarm.project.sql.templates import fill

SECOND = 10**6
DAY = 86_400 * SECOND
MICROSECONDS = {"MICROSECOND": 1, "MILLISECOND": 1000, "SECOND": SECOND, "MINUTE": 60 * SECOND, "HOUR": 3600 * SECOND}
MICROSECONDS |= {"DAY": DAY, "DAYOFYEAR": DAY, "WEEK": 7 * DAY}
MONTHS = {"MONTH": 1, "QUARTER": 3, "YEAR": 12}
# Spark's names for the units that a date and a time can be cut to.
DATE_UNITS = {"week": "WEEK", "month": "MONTH MON MM", "quarter": "QUARTER", "year": "YEAR YYYY YY"}
TIME_UNITS = DATE_UNITS | {"day": "DAY DD"}
TIME_UNITS |= {each: each.upper() for each in ("hour", "minute", "second", "millisecond", "microsecond")}
WEEKDAYS = ["MONDAY", "TUESDAY", "WEDNESDAY", "THURSDAY", "FRIDAY", "SATURDAY", "SUNDAY"]
FIELDS = {
    **{"Year": "year($0)", "Quarter": "quarter($0)", "Month": "month($0)", "DayOfMonth": "day($0)"},
    **{"DayOfYear": "dayofyear($0)", "DayOfWeek": "dayofweek($0) + 1", "WeekDay": "isodow($0) - 1"},
    **{"WeekOfYear": "weekofyear($0)", "YearOfWeek": "isoyear($0)", "UnixDate": "$0 - DATE '1970-01-01'"},
}
INTERVAL_FIELDS = {"Years": "$0 // 12", "Months": "$0 % 12", "Days": f"$0 // {DAY}"}
INTERVAL_FIELDS |= {"Hours": f"$0 // {3600 * SECOND} % 24", "Minutes": f"$0 // {60 * SECOND} % 60"}


def since_1970(value: str, unit: int) -> str:
    """Rounded down, also before 1970."""
    return fill(f"$u // {unit} - ($u % {unit} < 0)::INT", u=f"epoch_us({value})")


def plus_months(day: str, months: str) -> str:
    """By the calendar alone, since a date may lie beyond the range of timestamps."""
    first = fill(
        "make_date(($m - ($m % 12 + 12) % 12) // 12, ($m % 12 + 12) % 12 + 1, 1)",
        m="year($d) * 12 + month($d) - 1 + $n",
    )
    return fill(f"TRY({fill('least($f + (day($d) - 1)::INT, last_day($f))', f=first)})", d=day, n=months)


def _truncate(units: dict[str, str], unit: str, value: str) -> str:
    cases = (
        f"WHEN upper({unit}) IN {tuple(names.split() * 2)} THEN date_trunc('{name}', {value})"
        for name, names in units.items()
    )
    return f"TRY(CASE {' '.join(cases)} END)"


def _unit(node: Node) -> str:
    unit = str(node.java.unit()).upper()
    if unit not in MICROSECONDS | MONTHS:
        raise UnsupportedError(f"the unit {unit}")
    return unit


def _timestamp_add(node: Node) -> str:
    unit = _unit(node)
    step = (
        f"to_months($0 * {MONTHS[unit]})" if unit in MONTHS else f"to_microseconds($0::BIGINT * {MICROSECONDS[unit]})"
    )
    return f"TRY($1 + {step})"


def _timestamp_diff(node: Node) -> str:
    """Counts whole units."""
    if (unit := _unit(node)) in MICROSECONDS:
        return f"(epoch_us($1)::HUGEINT - epoch_us($0)) // {MICROSECONDS[unit]}"
    end = """$1::DATE + CASE WHEN $1::DATE > $0::DATE AND $1::TIME < $0::TIME THEN -1
        WHEN $1::DATE < $0::DATE AND $1::TIME > $0::TIME THEN 1 ELSE 0 END"""
    return fill(
        f"(((year($e) - year($0)) * 12 + month($e) - month($0)) * 32 + day($e) - day($0)) // {32 * MONTHS[unit]}", e=end
    )


_SECONDS = "(day({0}) * 86400 + hour({0}) * 3600 + minute({0}) * 60 + second({0}))"
MONTHS_BETWEEN = fill(
    """CASE WHEN $2 IS NULL THEN NULL
    WHEN day($0) = day($1) OR $0::DATE = last_day($0) AND $1::DATE = last_day($1) THEN $m
    WHEN $2 THEN floor(($m + $f) * 1e8 + 0.5) / 1e8 ELSE $m + $f END""",
    m="((year($0) - year($1)) * 12 + month($0) - month($1))::DOUBLE",
    f=f"({_SECONDS.format('$0')} - {_SECONDS.format('$1')}) / {31 * 86400}",
)
_NAMED_DAYS = " ".join(f"WHEN upper($1) IN {day[:2], day[:3], day} THEN {at}" for at, day in enumerate(WEEKDAYS, 1))
NEXT_DAY = fill(
    "TRY($0 + ((($w - isodow($0)) % 7 + 6) % 7 + 1)::INT)",
    w=f"CASE {_NAMED_DAYS} END",
)


def _to_timestamp(node: Node) -> str:
    return parsed("$0", node.args[1]) if node.args[0].type.family == "string" else "TRY_CAST($0 AS TIMESTAMP)"


def _make_timestamp(node: Node) -> str:
    clock = f"to_seconds($3 * 3600 + $4 * 60) + to_microseconds({unscaled('$5')}::BIGINT)"
    is_valid = "$3 BETWEEN 0 AND 23 AND $4 BETWEEN 0 AND 59 AND $5 BETWEEN 0 AND 60"
    local = f"CASE WHEN {is_valid} THEN TRY(make_date($0, $1, $2) + {clock}) END"
    return to_utc(local, zone(node, 6)) if len(node.args) > 6 else local


def _interval_quotient(node: Node) -> str:
    return quotient("$0::HUGEINT", "$1::HUGEINT", 0, decimal(38, 0))


def _round_trips() -> str:
    """Each letter that can be read, on what Spark has written with it."""
    others = {"h": "'{} a'", "a": "'hh {}'"}
    patterns = (others.get(letters[0], "'{}'").format(letters) for letters in READS)
    return "; ".join(f"to_timestamp(date_format($timestamp, {each}), {each})" for each in patterns)


FORMS = [
    Form(
        " ".join(FIELDS),
        "date",
        lambda node: FIELDS[node.kind],
        "year($date); quarter($date); month($timestamp); day($date); dayofmonth($string); dayofyear($date); "
        "dayofweek($date); weekday($date); weekofyear($date); extract(YEAROFWEEK FROM $date); unix_date($date)",
    ),
    Form(
        "Hour Minute Second",
        "timestamp",
        lambda node: f"{node.kind}($0)",
        "hour($timestamp); minute($timestamp); second($timestamp); hour($date)",
    ),
    Form(
        "SecondWithFraction", "timestamp", scaled("microsecond($0)", decimal(8, 6)), "extract(SECOND FROM $timestamp)"
    ),
    rewritten(
        "Extract",
        "extract(YEAR FROM $date); extract(DOW_ISO FROM $date); date_part('week', $timestamp); datepart('dow', $date)",
    ),
    Form("DateAdd", "date", "TRY($0 + $1)", "date_add($date, $smallint); dateadd($timestamp, 1); $date + $small"),
    Form("DateSub", "date", "TRY($0 - $1)", "date_sub($date, $smallint); $date - $small"),
    Form("DateDiff", "date date", "TRY($0 - $1)", "datediff($date, $date); date_diff($timestamp, $string)"),
    Form(
        "AddMonths DateAddYMInterval",
        "date",
        plus_months("$0", "$1"),
        "add_months($date, $small); $date + INTERVAL 1 MONTH; $date - INTERVAL 2 YEARS",
    ),
    Form("LastDay", "date", "TRY(last_day($0))", "last_day($date)"),
    Form("NextDay", "date", NEXT_DAY, "next_day($date, 'Mon'); next_day($date, $string)"),
    Form(
        "MonthsBetween",
        "timestamp timestamp",
        MONTHS_BETWEEN,
        "months_between($date, $date); months_between($timestamp, $timestamp, $boolean)",
    ),
    Form(
        "TruncDate",
        "date",
        _truncate(DATE_UNITS, "$1", "$0"),
        "; ".join(f"trunc($date, '{unit}')" for unit in [*" ".join(DATE_UNITS.values()).split(), "day"]),
    ),
    Form(
        "TruncTimestamp",
        "string timestamp",
        _truncate(TIME_UNITS, "$0", "$1"),
        "; ".join(f"date_trunc('{unit}', $timestamp)" for unit in " ".join(TIME_UNITS.values()).lower().split()),
    ),
    Form(
        "TimestampAdd",
        "int timestamp",
        _timestamp_add,
        "; ".join(f"timestampadd({unit}, $small, $timestamp)" for unit in MICROSECONDS | MONTHS)
        + "; dateadd(MONTH, 1, $date)",
    ),
    Form(
        "TimestampDiff",
        "timestamp timestamp",
        _timestamp_diff,
        "; ".join(
            f"timestampdiff({unit}, $timestamp, $timestamp)" for unit in MICROSECONDS | MONTHS if unit != "DAYOFYEAR"
        )
        + "; datediff(YEAR, $date, $date)",
    ),
    Form(
        "MakeDate",
        "int int int",
        "TRY(make_date($0, $1, $2))",
        "make_date($smallint, $small, $small); make_date(2026, $small, 31)",
    ),
    Form(
        "MakeTimestamp",
        "int",
        _make_timestamp,
        "make_timestamp(2026, $small, 30, $small, $tinyint, 59.5); "
        "make_timestamp(2026, 11, 1, $small, 30, 60, 'America/Chicago')",
    ),
    Form("DateFromUnixDate", "int", "TRY(DATE '1970-01-01' + $0)", "date_from_unix_date($smallint)"),
    Form(
        "DateFormatClass",
        "timestamp",
        lambda node: formatted("$0", node.args[1]),
        "; ".join(f"date_format($timestamp, '{letters}')" for letters in WRITES)
        + """; date_format($date, "yyyy-MM-dd'T'HH:mm 'o''clock' %d")""",
    ),
    rewritten(
        "ParseToDate ParseToTimestamp",
        "to_date($string); to_date($timestamp); to_timestamp($string); to_timestamp($date); try_to_timestamp($string); "
        "to_timestamp_ntz($string); to_timestamp_ltz($string)",
    ),
    Form(
        "GetTimestamp",
        "string|date|timestamp",
        _to_timestamp,
        "to_date($string, 'yyyyMMdd'); to_date($string, 'M/d/yyyy'); to_date($string, 'dd-MMM-yy'); "
        "to_date($date, 'yyyy'); to_date($timestamp, 'yyyy'); to_timestamp($string, 'yyyyMMddHHmmss'); "
        """to_timestamp($string, 'yyyy-MM-dd HH:mm:ss.SSS'); to_timestamp($string, "yyyy-MM-dd'T'HH:mm:ssXXX"); """
        + _round_trips(),
    ),
    Form(
        "UnixTimestamp ToUnixTimestamp",
        "string|date|timestamp",
        lambda node: f"epoch_us({_to_timestamp(node)}) // {SECOND}",
        "unix_timestamp($timestamp); unix_timestamp($date); unix_timestamp($string); "
        "to_unix_timestamp($string, 'yyyy-MM-dd')",
    ),
    Form(
        "FromUnixTime",
        "bigint",
        lambda node: formatted(f"TRY(make_timestamp($0 * {SECOND}))", node.args[1]),
        "from_unixtime($int); from_unixtime($int, 'yyyyMMdd')",
    ),
    Form(
        "UnixSeconds UnixMillis UnixMicros",
        "timestamp",
        lambda node: since_1970("$0", {"UnixSeconds": SECOND, "UnixMillis": 1000, "UnixMicros": 1}[node.kind]),
        "unix_seconds($timestamp); unix_millis($timestamp); unix_micros($timestamp)",
    ),
    Form(
        "SecondsToTimestamp",
        "whole",
        f"TRY(make_timestamp($0::BIGINT * {SECOND}))",
        "timestamp_seconds($tinyint); timestamp_seconds($smallint); timestamp_seconds($int); "
        "timestamp_seconds(bigint($int))",
    ),
    Form(
        "SecondsToTimestamp",
        "double",
        f"CASE WHEN isfinite($0) THEN TRY(make_timestamp({cut('$0 * 1e6', 'bigint')})) END",
        "timestamp_seconds($int / 1000)",
    ),
    Form("MillisToTimestamp", "", "TRY(make_timestamp($0::BIGINT * 1000))", "timestamp_millis($int)"),
    Form("MicrosToTimestamp", "", "TRY(make_timestamp($0::BIGINT))", "timestamp_micros($int)"),
    Form(
        "FromUTCTimestamp ToUTCTimestamp",
        "timestamp",
        lambda node: (from_utc if node.kind.startswith("From") else to_utc)("$0", zone(node, 1)),
        "from_utc_timestamp($timestamp, 'America/Chicago'); to_utc_timestamp($timestamp, 'America/Chicago'); "
        "from_utc_timestamp($timestamp, $zone); to_utc_timestamp($timestamp, $zone)",
    ),
    Form(
        "ConvertTimezone",
        "string string timestamp",
        lambda node: from_utc(to_utc("$2", zone(node, 0)), zone(node, 1)),
        "convert_timezone('Europe/Berlin', $zone, CAST($timestamp AS timestamp_ntz))",
    ),
    rewritten("DatetimeSub", "$timestamp - INTERVAL 90 MINUTES; $date - INTERVAL 30 DAYS"),
    Form(
        "TimeAdd",
        "timestamp daytime",
        "TRY($0 + to_microseconds($1))",
        "$timestamp + INTERVAL '1 02:03' DAY TO MINUTE; $date + INTERVAL 5 HOURS",
    ),
    Form("TimeAdd", "timestamp interval", "TRY($0 + $1)", "$timestamp + make_interval(0, $small, 0, $small, 1)"),
    Form(
        "DateAddInterval",
        "date interval",
        "TRY(($0 + $1)::DATE)",
        "$date + make_interval($small, 1, 1); $date - make_interval(0, $small, 0, 1)",
    ),
    Form("TimestampAddYMInterval", "timestamp", "TRY($0 + to_months($1))", "$timestamp + INTERVAL 1 MONTH"),
    Form("SubtractDates", "date date", f"TRY(($0 - $1) * {DAY})", "$date - $date"),
    Form("SubtractTimestamps", "timestamp timestamp", "TRY(epoch_us($0) - epoch_us($1))", "$timestamp - $timestamp"),
    Form(
        "MakeInterval",
        "",
        "TRY(to_months($0 * 12 + $1) + to_days($2 * 7 + $3) + to_hours($4) + to_minutes($5) "
        f"+ to_microseconds({unscaled('$6')}::BIGINT))",
        "$timestamp + make_interval(1, 2, $small, 4, 5, 6, 7.5)",
    ),
    Form("MakeYMInterval", "", "TRY($0 * 12 + $1)", "make_ym_interval($small, $small)"),
    Form(
        "MakeDTInterval",
        "",
        f"TRY((($0::BIGINT * 24 + $1) * 60 + $2) * {60 * SECOND} + {unscaled('$3')}::BIGINT)",
        "make_dt_interval($small, 1, $small, 2.5)",
    ),
    Form("UnaryMinus", "daytime|yearmonth|interval", "-$0", "-$daytime; -$yearmonth; $date + -make_interval(1)"),
    Form("Abs", "daytime|yearmonth", "abs($0)", "abs($daytime); abs($yearmonth)"),
    Form("Add", "daytime|yearmonth", "TRY($0 + $1)", "$daytime + $daytime; $yearmonth + $yearmonth"),
    Form("Subtract", "daytime|yearmonth", "TRY($0 - $1)", "$daytime - $daytime; $yearmonth - $yearmonth"),
    Form(
        "MultiplyDTInterval MultiplyYMInterval",
        "any int|bigint",
        "TRY($0 * $1)",
        "INTERVAL 1 DAY * $small; $yearmonth * bigint($small)",
    ),
    Form("DivideDTInterval", "any int|bigint", _interval_quotient, "$daytime / 7; $daytime / 3600L"),
    Form(
        " ".join(f"ExtractANSIInterval{each}" for each in INTERVAL_FIELDS),
        "",
        lambda node: INTERVAL_FIELDS[node.kind.removeprefix("ExtractANSIInterval")],
        "extract(YEAR FROM $yearmonth); extract(MONTH FROM $yearmonth); extract(DAY FROM $daytime); "
        "extract(HOUR FROM $daytime); extract(MINUTE FROM $daytime)",
    ),
]
