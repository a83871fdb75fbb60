"""Recognize the schemas of Debezium's records, and describe their columns as its JSON would.

Kafka Connect's Avro converters keep what they know of a column in attributes named `connect.*`.
"""

import base64
from typing import Any

import msgspec

from livepath_daemon.events.avro.reader import DEFAULT, ParsedSchema
from livepath_daemon.events.cells import DECIMAL, Schema


def is_envelope(schema: ParsedSchema) -> bool:
    """Return whether this is the schema of Debezium's values."""
    return schema.fields(schema.root).keys() >= {"before", "after", "source", "op"}


def is_row_key(schema: ParsedSchema) -> bool:
    """Return whether this is the schema of Debezium's keys."""
    return str(schema.branch(schema.root).get("connect.name")).endswith(".Key")


def connect_schema(schema: ParsedSchema) -> bytes:
    """Return the `schema` that the JSON converter would put beside an envelope or a key."""
    fields = schema.fields(schema.root)
    if not is_envelope(schema):
        return msgspec.json.encode(Schema(fields=_columns(schema, fields)))
    row = Schema(field="after", fields=_columns(schema, schema.fields(fields["after"]["type"])))
    return msgspec.json.encode(Schema(fields=[row]))


def _columns(schema: ParsedSchema, fields: dict[str, Any]) -> list[Schema]:
    columns = []
    for column, field in fields.items():
        type, default = field["type"], field.get(DEFAULT)
        about = schema.branch(type)
        name = about.get("connect.name") or about.get("logicalType")
        parameters = about.get("connect.parameters")
        parameters = parameters if isinstance(parameters, dict) else {}
        if about.get("logicalType") == "decimal":
            name, parameters = DECIMAL, parameters | {"scale": str(about.get("scale", 0))}
        if about["type"] == "bytes" and isinstance(default, str):
            default = base64.b64encode(default.encode("latin-1", "replace")).decode()
        optional = isinstance(type, list) and "null" in type
        columns.append(Schema(column, name, optional, default, parameters))
    return columns
