"""Chooses the output's schema: for each column, a type that holds every file's values exactly."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import pyarrow
from pyarrow import DataType, types

from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.tools.consolidate.inputs import InputFile

# A double holds any decimal number of this many digits.
DOUBLE_DIGITS = 15
INTEGER_AS_DECIMAL = pyarrow.decimal128(20, 0)


def common_schema(files: Sequence[InputFile]) -> pyarrow.Schema:
    """A column keeps the spelling that it has in the first file."""
    names = dict.fromkeys(name for file in files for name in file.fields)
    return pyarrow.schema(_common_field(name, [file for file in files if name in file.fields]) for name in names)


def _common_field(name: str, files: Sequence[InputFile]) -> pyarrow.Field:
    first_of_type: dict[DataType, InputFile] = {}
    for file in files:
        first_of_type.setdefault(file.fields[name].type, file)
    spelling, misfits = files[0].fields[name].name, []
    for keep_digits in (False, True):
        try:
            field = pyarrow.field(spelling, _common_type(first_of_type, keep_digits))
        except (pyarrow.ArrowException, TypeError):
            continue
        misfit = next((file for file in files if file.fields[name].type != field.type and not _fits(file, field)), None)
        if not misfit:
            return field
        misfits.append(misfit)
    # A file whose values did not fit stands for its type in the message.
    examples = first_of_type | {file.fields[name].type: file for file in misfits}
    found = " and ".join(f"{kind} in {file.path}" for kind, file in examples.items() if not types.is_null(kind))
    raise DataError(
        say(
            "The column {column} is {type}. No one type holds all of these values exactly. Deliver the files with the "
            "same type for that column.",
            [spelling, found],
        )
    )


def _fits(file: InputFile, field: pyarrow.Field) -> bool:
    try:
        for _ in file.read(pyarrow.schema([field])):
            pass
    except pyarrow.ArrowException:
        return False
    return True


def _common_type(given: Iterable[DataType], keep_digits: bool) -> DataType:
    """The usual choice suits most readers: microseconds for timestamps, and a double for mixed numbers.

    With `keep_digits` those become nanoseconds and whole numbers. Raises if the types have nothing in common.
    """
    kinds = [_plain(kind) for kind in given]
    kinds = [kind for kind in kinds if not types.is_null(kind)]
    if not kinds:
        # Spark and Athena cannot read a column that has no type, such as that of lists which are all empty.
        return pyarrow.string()
    if all(map(types.is_struct, kinds)):
        members = defaultdict(list)
        for field in (field for kind in kinds for field in kind):
            members[field.name].append(field.type)
        return pyarrow.struct({name: _common_type(each, keep_digits) for name, each in members.items()})
    if all(map(types.is_map, kinds)):
        keys, items = [kind.key_type for kind in kinds], [kind.item_type for kind in kinds]
        return pyarrow.map_(_common_type(keys, keep_digits), _common_type(items, keep_digits))
    if all(map(types.is_list, kinds)):
        return pyarrow.list_(_common_type((kind.value_type for kind in kinds), keep_digits))
    if any(map(types.is_nested, kinds)):
        raise TypeError(kinds)
    return _common_scalar(set(kinds), keep_digits)


def _common_scalar(kinds: set[DataType], keep_digits: bool) -> DataType:
    timestamps = [kind for kind in kinds if types.is_timestamp(kind)]
    if timestamps and all(types.is_timestamp(kind) or types.is_date(kind) for kind in kinds):
        return pyarrow.timestamp("ns" if keep_digits else "us", "UTC" if any(each.tz for each in timestamps) else None)
    if len(kinds) == 1:
        return next(iter(kinds))
    if pyarrow.string() in kinds:
        return pyarrow.string()
    # Arrow checks a whole number that becomes a double, but rounds a decimal without a word.
    if any(map(types.is_floating, kinds)):
        if any(types.is_decimal(kind) and kind.precision > DOUBLE_DIGITS for kind in kinds):
            raise TypeError(kinds)
        if all(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) for kind in kinds):
            return pyarrow.int64() if keep_digits else pyarrow.float64()
    if pyarrow.uint64() in kinds or any(map(types.is_decimal, kinds)):
        kinds = {INTEGER_AS_DECIMAL if types.is_integer(kind) else kind for kind in kinds}
    schemas = [pyarrow.schema({"column": getattr(kind, "storage_type", kind)}) for kind in kinds]
    return pyarrow.unify_schemas(schemas, promote_options="permissive").field(0).type


def _plain(kind: DataType) -> DataType:
    """Drops the variants that say only how the file's writer held the values in memory."""
    if types.is_dictionary(kind):
        return _plain(kind.value_type)
    if types.is_large_list(kind) or types.is_fixed_size_list(kind):
        return pyarrow.list_(kind.value_type)
    if types.is_large_string(kind) or types.is_string_view(kind):
        return pyarrow.string()
    return pyarrow.binary() if types.is_large_binary(kind) or types.is_binary_view(kind) else kind
