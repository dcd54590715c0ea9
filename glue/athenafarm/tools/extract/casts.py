"""Builds Spark SQL that casts a value to its column's type, and fails rather than round, cut or drop it."""

from athenafarm.runtime.sqltext import literal

INTEGER_TYPES = ("tinyint", "smallint", "int", "integer", "bigint")
FLOAT_TYPES = ("float", "double")
TIME_TYPES = ("date", "timestamp", "timestamp_ntz")
KNOWN_TYPE = "|".join([*INTEGER_TYPES, *FLOAT_TYPES, *TIME_TYPES, "string", "boolean", r"decimal\(\d\d?,\d\d?\)"])
DOES_NOT_FIT = "has a value that does not fit"


def null_conditions(value: str, spark_type: str | None) -> dict[str, str]:
    """Returns a condition for each special value that the type has no room for. Such a value becomes NULL."""
    text = f"CAST({value} AS string)"
    infinity = {"infinity": f"lower({text}) IN ('infinity', '-infinity')"}
    if spark_type and (spark_type in INTEGER_TYPES or spark_type.startswith("decimal")):
        return {"NaN": f"{text} = 'NaN'"} | infinity
    return infinity if spark_type in TIME_TYPES else {}


def checked_cast(value: str, spark_type: str, column_name: str) -> str:
    text = f"CAST({value} AS string)"
    if spark_type == "string":
        return text
    cast = f"try_cast({text} AS {spark_type})"
    if spark_type in INTEGER_TYPES:
        # By way of a decimal, '12.0' is read as 12.
        cast = f"try_cast(try_cast({text} AS decimal(38,0)) AS {spark_type})"
        is_exact = _fits_scale(text, 0)
    elif spark_type.startswith("decimal"):
        is_exact = _fits_scale(text, int(spark_type.removesuffix(")").partition(",")[2]))
    elif spark_type in FLOAT_TYPES:
        is_exact = f"{_significant_digits(f'string({cast})')} = {_significant_digits(text)}"
    else:
        is_exact = f"NOT endswith({text}, ' BC')"
    is_null = " OR ".join([f"{text} IS NULL", *null_conditions(value, spark_type).values()])
    is_number = spark_type not in (*TIME_TYPES, "boolean")
    fix = "a wider one, or with string" if is_number else "string"
    message = f"The column {column_name} {DOES_NOT_FIT} {spark_type}. Override its type with {fix}."
    return f"""
        CASE
            WHEN {is_null} THEN NULL
            WHEN {cast} IS NOT NULL AND {is_exact} THEN {cast}
            ELSE raise_error({literal(message)})
        END"""


def _fits_scale(text: str, scale: int) -> str:
    """Returns the condition that a number has at most `scale` digits after the point, not counting final zeros."""
    fraction_digits = f"length(regexp_extract({text}, '[.]([0-9]*[1-9])', 1))"
    exponent = f"coalesce(try_cast(regexp_extract({text}, '[eE]([-+]?[0-9]+)', 1) AS int), 0)"
    is_zero = f"{text} NOT RLIKE '^[^eE]*[1-9]'"
    return f"({fraction_digits} - {exponent} <= {scale} OR {is_zero})"


def _significant_digits(text: str) -> str:
    digits = f"regexp_replace({text}, '[eE].*|[-+.]', '')"
    return f"regexp_replace({digits}, '^0+|0+$', '')"
