"""Read the bodies of records that have one schema, with fastavro, and spell them as JSON.

fastavro trusts its input, so it gets a rewritten schema that reads the same bytes safely:

- A type that refers to itself is unrolled to MAX_RECORD_NESTING levels. A long chain of records
  would overflow the C stack.
- An array whose items take no bytes must be empty. A few bytes could claim billions of them.
- Logical types are dropped, unless the field holds a part of the event. Python has no date for some
  timestamps, and a field that is ignored must not spoil its record.

One call reads many bodies, as an array, which is far faster. A random marker follows each
body, so a body that is too short or too long is noticed, and its fate never depends on another.
"""

import functools
import io
import json
import secrets
import struct
import sys
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any
from uuid import UUID

import fastavro
import msgspec
from fastavro.read import LOGICAL_READERS

from livepath_daemon.events.cells import MAX_DECIMAL_DIGITS, TIME_UNITS_MS
from livepath_daemon.events.json import time_as_written
from livepath_daemon.limits import MAX_RECORD_NESTING
from livepath_oracle.graph.edge_model import MAX_TIME_MS, MIN_TIME_MS

# For parts of an event, the names of the nested fields that are still to be followed.
Paths = frozenset[tuple[str, tuple[str, ...]]]

DEFAULT = "livepath.default"  # in a parsed schema, the attribute that holds a field's default
_MARKER = 1 + secrets.randbits(52) / 2**52  # a double, which fastavro reads faster than bytes
_MARKER_BYTES = struct.pack("<d", _MARKER)
_MARKER_FIELD = "end of body"  # no name in Avro has spaces
_NO_VALUE: list[Any] = []  # a union without branches, which no bytes fit
_encode = msgspec.json.Encoder().encode


class ParsedSchema:
    """A schema with the named types that it refers to. Raises ValueError if it is not valid Avro.

    `texts` are as in `Registered`.
    """

    def __init__(self, texts: Sequence[str]) -> None:
        self._named: dict[str, Any] = {}
        try:
            for text in texts:
                self.root = fastavro.parse_schema(_hiding_defaults(text), self._named)
        except Exception as error:  # for a wrong shape it raises whatever Python does
            raise ValueError(ascii(error)) from None

    def definition(self, schema: Any) -> Any:
        """Return what a name stands for, or any other schema as it is."""
        return self._named.get(schema, schema) if isinstance(schema, str) else schema

    def branch(self, schema: Any) -> dict[str, Any]:
        """Return a schema as an object. Of a union, that is the first branch which is not null."""
        if isinstance(schema, list):
            schema = next((one for one in schema if one != "null"), "null")
        schema = self.definition(schema)
        return schema if isinstance(schema, dict) else {"type": schema}

    def fields(self, schema: Any) -> dict[str, Any]:
        """Return a record's fields by name, or none for any other schema."""
        return {str(field["name"]): field for field in self.branch(schema).get("fields", ())}


class BodyReader:
    """Reads bodies of one schema. `paths` lead to the fields whose logical types count.

    Raises ValueError for a schema that it cannot read.
    """

    def __init__(self, schema: ParsedSchema, paths: dict[str, tuple[str, ...]]) -> None:
        self._schema = schema
        self._rewritten: dict[tuple[str, int, Paths], str] = {}  # the new name of each named type
        try:
            body = self._rewrite(schema.root, 0, frozenset(paths.items()))
            # A record takes the marker as its last field, which is faster than one more record.
            self._is_wrapped = not (isinstance(body, dict) and body["type"] == "record")
            fields = [{"name": "body", "type": body}] if self._is_wrapped else body["fields"]
            fields.append({"name": _MARKER_FIELD, "type": "double"})
            items = {"type": "record", "name": "Marked", "fields": fields}
            bodies = {"name": "bodies", "type": {"type": "array", "items": items}}
            # fastavro parses any schema but a record's again for each call.
            self._many = fastavro.parse_schema(
                {"type": "record", "name": "Many", "fields": [bodies]}
            )
        except Exception as error:
            raise ValueError(ascii(error)) from None

    def read(self, bodies: Sequence[bytes]) -> list[bytes | None]:
        """Return each body as JSON, or None for one that does not fit the schema."""
        try:
            marked = _MARKER_BYTES.join(bodies) + _MARKER_BYTES
            array = io.BytesIO(_as_long(len(bodies)) + marked + _as_long(0))
            many: Any = fastavro.schemaless_reader(array, self._many, None)
            read = [one for one in many["bodies"] if one.pop(_MARKER_FIELD) == _MARKER]
            if len(read) == len(bodies):
                return list(
                    map(_encode, [one["body"] for one in read] if self._is_wrapped else read)
                )
        except (ArithmeticError, EOFError, LookupError, TypeError, ValueError):
            pass
        return [self.read([body])[0] for body in bodies] if len(bodies) > 1 else [None]

    def _rewrite(self, schema: Any, depth: int, paths: Paths) -> Any:
        schema = self._schema.definition(schema)
        if isinstance(schema, str):
            return schema
        if isinstance(schema, list):
            return [self._rewrite(branch, depth, paths) for branch in schema]
        kind = schema["type"]
        if kind in ("record", "error", "array", "map") and depth >= MAX_RECORD_NESTING:
            return _NO_VALUE
        if kind in ("record", "error", "enum", "fixed"):
            return self._rewrite_named(schema, depth, paths)
        if kind == "array":
            items = self._rewrite(schema["items"], depth + 1, frozenset())
            return {"type": kind, "items": _NO_VALUE if items == "null" else items}
        if kind == "map":
            below = frozenset((part, path[1:]) for part, path in paths if path)
            return {"type": kind, "values": self._rewrite(schema["values"], depth + 1, below)}
        conversion = _conversion(schema, paths)
        return {"type": kind, **conversion} if conversion else kind

    def _rewrite_named(self, schema: dict[str, Any], depth: int, paths: Paths) -> Any:
        """Return a new definition, or the name of an earlier one, or null if it takes no bytes."""
        place = schema["name"], depth, paths
        if place in self._rewritten:
            return self._rewritten[place]
        name = self._rewritten[place] = f"Type{len(self._rewritten)}"
        if schema["type"] == "enum":
            return {"type": "enum", "name": name, "symbols": schema["symbols"]}
        if schema["type"] == "fixed" and schema["size"]:
            conversion = _conversion(schema, paths)
            return {"type": "fixed", "name": name, "size": schema["size"], **conversion}
        fields = []
        for field in schema.get("fields", ()):
            called = _name_of(field, schema, paths)
            below = frozenset((part, path[1:]) for part, path in paths if path[:1] == (called,))
            fields.append({"name": called, "type": self._rewrite(field["type"], depth + 1, below)})
        if all(field["type"] == "null" for field in fields):
            self._rewritten[place] = "null"
            return "null"
        return {"type": "record", "name": name, "fields": fields}


def _hiding_defaults(text: str) -> Any:
    """Parse a schema's JSON. fastavro needs no default, and refuses some that Java takes."""

    def hide(attributes: dict[str, Any]) -> dict[str, Any]:
        return {DEFAULT if name == "default" else name: one for name, one in attributes.items()}

    return json.loads(text, object_hook=hide)


def _name_of(field: dict[str, Any], record: dict[str, Any], paths: Paths) -> str:
    """Return the field's name, or that alias which a path asks for and no other field has."""
    wanted = {path[0] for _, path in paths if path}
    if field["name"] not in wanted:
        for alias in sorted(wanted.intersection(field.get("aliases", ()))):
            if all(other["name"] != alias for other in record["fields"]):
                return alias
    return str(field["name"])


def _conversion(schema: dict[str, Any], paths: Paths) -> dict[str, Any]:
    """Return the attributes that make fastavro convert a value of this schema, if any should."""
    parts = {part for part, path in paths if not path}
    kind, logical, scale = schema["type"], schema.get("logicalType"), schema.get("scale", 0)
    if parts and logical == "decimal" and kind in ("bytes", "fixed"):
        is_valid = type(scale) is int and abs(scale) <= MAX_DECIMAL_DIGITS
        return {"logicalType": "livepath-decimal", "scale": scale} if is_valid else {}
    if parts and logical == "uuid" and kind == "fixed" and schema["size"] == 16:
        return {"logicalType": "livepath-uuid"}
    unit_ms = TIME_UNITS_MS.get(str(logical)) or TIME_UNITS_MS.get(str(schema.get("connect.name")))
    if "time" in parts and unit_ms and kind in ("int", "long"):
        return {"logicalType": "livepath-time", "unit_ms": unit_ms.as_integer_ratio()}
    return {}


def _read_decimal(digits: bytes, schema: dict[str, Any], _: object) -> int | float | None:
    if len(digits) > MAX_DECIMAL_DIGITS:
        return None
    number = int.from_bytes(digits, signed=True) / Fraction(10) ** int(schema["scale"])
    if number.denominator == 1:
        return number.numerator
    return float(number) if abs(number) < sys.float_info.max else None


def _read_uuid(raw: bytes, *_: object) -> str:
    return str(UUID(bytes=raw))


def _read_time(count: int, schema: dict[str, Any], _: object) -> int | str | None:
    numerator, denominator = schema["unit_ms"]
    time_ms = count * numerator // denominator
    return time_as_written(time_ms) if MIN_TIME_MS <= time_ms <= MAX_TIME_MS else f"{time_ms} ms"


_CONVERTERS: dict[str, Callable[..., Any]] = {
    "bytes-livepath-decimal": _read_decimal,
    "fixed-livepath-decimal": _read_decimal,
    "fixed-livepath-uuid": _read_uuid,
    "int-livepath-time": _read_time,
    "long-livepath-time": _read_time,
}
LOGICAL_READERS.update(_CONVERTERS)


@functools.lru_cache(maxsize=16)
def _as_long(number: int) -> bytes:
    written = io.BytesIO()
    fastavro.schemaless_writer(written, "long", number)
    return written.getvalue()
