"""Read an id, a weight or a time from a cell, as Debezium and Kafka's JSON converter spell it.

A record may have a schema, which says what a cell is. Without one, some cells could mean two
things. Those are read in the likelier way, with a doubt that says what to set.
"""

import base64
import functools
import math
import re
from fractions import Fraction
from typing import Any

import msgspec

from livepath_daemon.events.formats import as_weight
from livepath_oracle.graph.edge_model import as_time_ms

DECIMAL = "org.apache.kafka.connect.data.Decimal"
_SQL_TYPE = "__debezium.source.column.type"  # there only with column.propagate.source.type
_PADDED_SQL_TYPES = {"BPCHAR", "CHAR", "CHARACTER", "NCHAR"}
MAX_DECIMAL_DIGITS = 1000  # PostgreSQL's limit on the declared precision and scale
_MAX_EXACT_FLOAT = 2**53 - 1
# Numbers of up to 16 bytes. Those of 3 bytes have no padding, and look like words in odd case.
_LIKE_BASE64 = re.compile(
    r"(?:[\w+/]{4}){0,5}(?:[\w+/][AQgw]==|[\w+/]{3}=)"
    r"|(?=.+[A-Z])(?=.*[a-z])[A-Za-f][\w+/]{3}",
    re.ASCII,
)
# What a number of each logical type counts, as a fraction of a millisecond.
TIME_UNITS_MS = {
    "io.debezium.time.Date": Fraction(86_400_000),
    "io.debezium.time.Timestamp": Fraction(1),
    "io.debezium.time.MicroTimestamp": Fraction(1, 1000),
    "io.debezium.time.NanoTimestamp": Fraction(1, 1_000_000),
    "org.apache.kafka.connect.data.Date": Fraction(86_400_000),
    "org.apache.kafka.connect.data.Timestamp": Fraction(1),
    # Avro's own.
    "date": Fraction(86_400_000),
    **dict.fromkeys(("timestamp-millis", "local-timestamp-millis"), Fraction(1)),
    **dict.fromkeys(("timestamp-micros", "local-timestamp-micros"), Fraction(1, 1000)),
    **dict.fromkeys(("timestamp-nanos", "local-timestamp-nanos"), Fraction(1, 1_000_000)),
}
_LIKE_DAYS = range(10_000, 50_000)  # the years 1997 to 2106
_SEND_DECIMALS_AS_TEXT = (
    "for a NUMERIC or DECIMAL column, set decimal.handling.mode=string on the connector"
)


class Schema(msgspec.Struct, frozen=True):
    """Kafka Connect's description of a column, or of a struct and its `fields`."""

    field: str | None = None
    name: str | None = None  # of a logical type
    optional: bool = False
    default: Any = None
    parameters: dict[str, str] = {}
    fields: list["Schema"] = []


ColumnSchemas = dict[str, Schema]
_UNDESCRIBED = Schema()


@functools.lru_cache(maxsize=16)
def columns_in(schema: bytes, *, of_key: bool) -> ColumnSchemas:
    """Return the columns that a key's or an envelope's schema describes, by name, or none."""
    try:
        struct = msgspec.json.decode(schema, type=Schema)
    except ValueError:
        return {}
    if not of_key:
        rows = (row for row in struct.fields if row.field in ("before", "after"))
        struct = next(rows, _UNDESCRIBED)
    return {column.field: column for column in struct.fields if column.field}


def read_end(cell: Any, name: str, columns: ColumnSchemas, doubts: set[str]) -> Any:
    """Return the id in the cell of the column `name`, not yet validated, or None for a null.

    Adds to `doubts`. Raises ValueError for a number that can be no id.
    """
    column = columns.get(name, _UNDESCRIBED)
    _doubt_default(cell, name, column, doubts)
    if type(cell) is int:
        return cell
    if (number := _decimal_in(cell, name, column)) is not None:
        if number.denominator != 1:
            raise ValueError(f"{name} has a fraction; an id is a string or a whole number")
        return number.numerator
    if type(cell) is float and cell.is_integer():
        if abs(cell) > _MAX_EXACT_FLOAT:
            raise ValueError(f"{name} {cell:g} may have been rounded; {_SEND_DECIMALS_AS_TEXT}")
        return int(cell)
    if type(cell) is not str:
        return cell
    if column is _UNDESCRIBED and _LIKE_BASE64.fullmatch(cell):
        doubts.add(
            f"{name} looks like a number in base64, and is taken for a name; "
            + _SEND_DECIMALS_AS_TEXT
        )
    return _unpadded(cell, name, column, doubts) if cell.endswith(" ") else cell


def read_weight(cell: Any, name: str, columns: ColumnSchemas, doubts: set[str]) -> float:
    """Return the weight in the cell of the column `name`, not yet validated, or NaN for a null.

    Adds to `doubts`. Raises ValueError for text that is no number.
    """
    column = columns.get(name, _UNDESCRIBED)
    _doubt_default(cell, name, column, doubts)
    if (number := _decimal_in(cell, name, column)) is not None:
        try:
            return float(number)
        except OverflowError:
            return math.inf
    weight = as_weight(cell)
    if math.isnan(weight) and type(cell) is str:
        cure = "" if cell.casefold() == "nan" else f"; {_SEND_DECIMALS_AS_TEXT}"
        raise ValueError(f"{name} {cell!r:.40} is not a number{cure}")
    return weight


def read_time_ms(cell: Any, name: str, columns: ColumnSchemas, doubts: set[str]) -> int | None:
    """Return the time in the cell of the column `name`, or None for a null.

    Adds to `doubts`. Raises ValueError for a cell that holds no time.
    """
    if cell is None:
        return None
    column = columns.get(name, _UNDESCRIBED)
    if type(cell) is int and column.name in TIME_UNITS_MS:
        return math.floor(cell * TIME_UNITS_MS[column.name])
    if type(cell) is int and column is _UNDESCRIBED and cell in _LIKE_DAYS:
        doubts.add(
            f"{name} looks like a DATE, and is taken for seconds since 1970; for such a column, "
            "set schemas.enable=true on the value converter"
        )
    number = _decimal_in(cell, name, column)
    return as_time_ms(cell if number is None else math.floor(number))


def _decimal_in(cell: Any, name: str, column: Schema) -> Fraction | None:
    """Return the decimal in a cell, or None if it holds something else.

    A decimal is a signed big-endian integer in base64. Its scale is beside it or in a schema.
    """
    if type(cell) is dict and cell.keys() == {"scale", "value"}:
        text, scale = cell["value"], cell["scale"]
    elif type(cell) is str and column.name == DECIMAL:
        text, scale = cell, column.parameters.get("scale")
    else:
        return None
    try:
        digits, places = base64.b64decode(text, validate=True), int(str(scale))
    except (TypeError, ValueError):
        digits, places = b"", 0
    if not digits or max(len(digits), abs(places)) > MAX_DECIMAL_DIGITS:
        raise ValueError(f"{name} {cell!r:.60} is a damaged decimal, or has too many digits")
    return int.from_bytes(digits, signed=True) / Fraction(10) ** places


def _unpadded(text: str, name: str, column: Schema, doubts: set[str]) -> str:
    sql_type = column.parameters.get(_SQL_TYPE)
    if sql_type is None:
        doubts.add(
            f"{name} ends in spaces, which are dropped as the padding of a CHAR(n) column. If "
            "they belong to the ids, set schemas.enable=true and column.propagate.source.type"
        )
    return text.rstrip(" ") if sql_type is None or sql_type.upper() in _PADDED_SQL_TYPES else text


def _doubt_default(cell: Any, name: str, column: Schema, doubts: set[str]) -> None:
    if column.optional and cell is not None and cell == column.default:
        doubts.add(
            f"{name} may be NULL where a record shows its default, unless the key and value "
            "converters have replace.null.with.default=false, or for Avro "
            "ignore.default.for.nullables=true"
        )
