"""Spell Avro records as the JSON records that mean the same.

A schema's name is a zero and an id of 4 bytes, or a one and a GUID of 16. A Kafka header holds it,
or else the key or the value begins with it.
"""

from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID

import msgspec

from livepath_daemon.events.avro.connect import connect_schema, is_envelope, is_row_key
from livepath_daemon.events.avro.reader import BodyReader, ParsedSchema
from livepath_daemon.events.avro.registry import Registered, SchemaId, SchemaSource
from livepath_daemon.events.formats import HEADER_BYTES
from livepath_daemon.limits import MAX_RECORD_BYTES
from livepath_daemon.log.protocol import Record
from livepath_daemon.settings import TopicSettings

_VALUE_HEADER, _KEY_HEADER = "__value_schema_id", "__key_schema_id"
_SCHEMAS_KEPT = 1000  # a registry's ids never change, so this only bounds memory
_OVERSIZED = b"oversized"  # in place of the name of its schema, so that it is not read
_TOO_LARGE = f"it is too large; a record has at most {MAX_RECORD_BYTES} bytes"
NO_SCHEMA_NAMED = (
    "it names no schema, so it is not from Confluent's Avro serializer; check --format and "
    "--schema-registry"
)
UNREAD_KEY = (
    "a key begins like an Avro record, but does not fit its schema or has none in the registry, "
    "so it names no edge and no columns"
)


class JsonRecord(msgspec.Struct, gc=False):
    """A `Record` whose key and value are JSON, as far as they could be read."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


class Translation(NamedTuple):
    """Some records as JSON. The sets and the keys of `faults` are indices of `records`."""

    records: list[JsonRecord]
    faults: dict[int, str]  # why each of these values is unchanged, and must be rejected
    of_table: set[int]  # Debezium's changes and tombstones
    doubts: list[str]


class _Reading(NamedTuple):
    """How the bodies of one schema become JSON."""

    reader: BodyReader
    connect_schema: bytes | None  # only for Debezium's schemas


class _Read(NamedTuple):
    """What came of the keys, or of the values, that have one schema."""

    places: Sequence[int]  # the indices of their records
    jsons: Sequence[bytes | None]  # None for one that could not be read
    fault: str  # why not
    of_table: bool = False


class Translator:
    """Translates the records of one topic. For one thread at a time."""

    def __init__(self, settings: TopicSettings, source: SchemaSource) -> None:
        self._source = source
        self._paths = settings.mapping.paths()
        self._all_of_table = settings.format == "debezium"
        # Whoever says where the op is wants even an envelope to be read as a plain event.
        self._may_be_of_table = not settings.mapping.op_flags()
        self._readings: dict[SchemaId, _Reading | str] = {}  # or why the schema is of no use

    def translate(self, records: Sequence[Record], *, all_keys: bool = False) -> Translation:
        """Return the records as JSON. Raises only what the source of schemas does.

        Without `all_keys`, only the keys of tombstones and of a table's rows are read.
        """
        values = [record.value for record in records]
        with_value = [at for at, value in enumerate(values) if value is not None]
        faults: dict[int, str] = {}
        of_table = set(range(len(records)) if self._all_of_table else ())
        for read in self._read(records, values, with_value, _VALUE_HEADER):
            for at, json in zip(read.places, read.jsons, strict=True):
                if json is None:
                    faults[at] = read.fault
                else:
                    values[at] = json
            if read.of_table:
                of_table.update(read.places)

        keys, doubts = [record.key for record in records], []
        if all_keys or of_table or len(with_value) < len(records):
            wanted = [
                at
                for at, key in enumerate(keys)
                if key is not None and (all_keys or at in of_table or values[at] is None)
            ]
            for read in self._read(records, keys, wanted, _KEY_HEADER):
                for at, json in zip(read.places, read.jsons, strict=True):
                    if json is not None:
                        keys[at] = _as_key(json)
                    elif read.fault != NO_SCHEMA_NAMED and (at in of_table or values[at] is None):
                        doubts = [UNREAD_KEY]
                if read.of_table:
                    of_table.update(at for at in read.places if values[at] is None)

        translated = [
            JsonRecord(record.offset, record.timestamp, key, value)
            for record, key, value in zip(records, keys, values, strict=True)
        ]
        return Translation(translated, faults, of_table - faults.keys(), doubts)

    def _read(
        self, records: Sequence[Record], parts: list[bytes | None], places: list[int], header: str
    ) -> list[_Read]:
        """Read the keys or the values at these places, schema by schema."""
        by_name = _bodies_by_name(records, parts, places, header)
        ids = {name: _id_in(name) for name in by_name}
        self._learn({id for id in ids.values() if id is not None})
        reads = []
        for name, (its_places, bodies) in by_name.items():
            id = ids[name]
            if id is None:
                reading: _Reading | str = _TOO_LARGE if name == _OVERSIZED else NO_SCHEMA_NAMED
            else:
                missing = f"the schema registry has no schema {id}, or lacks one that it refers to"
                reading = self._readings.get(id, missing)
            if isinstance(reading, str):
                reads.append(_Read(its_places, [None] * len(bodies), reading))
                continue
            jsons = reading.reader.read(bodies)
            if schema := reading.connect_schema:
                jsons = [json and b'{"payload":%b,"schema":%b}' % (json, schema) for json in jsons]
            fault = f"it does not fit schema {id}, so it is damaged, or this is another registry"
            reads.append(_Read(its_places, jsons, fault, of_table=bool(schema)))
        return reads

    def _learn(self, ids: set[SchemaId]) -> None:
        if len(self._readings) > _SCHEMAS_KEPT:
            self._readings.clear()
        if new := ids - self._readings.keys():
            for id, registered in self._source.fetch(new).items():
                self._readings[id] = self._reading_of(id, registered)

    def _reading_of(self, id: SchemaId, registered: Registered) -> _Reading | str:
        if registered.kind != "AVRO":
            return (
                f"schema {id} is {registered.kind:.20}, not AVRO; leave out --schema-registry, and "
                "check --format"
            )
        try:
            schema = ParsedSchema(registered.texts)
            is_debezium_s = self._may_be_of_table and (is_envelope(schema) or is_row_key(schema))
            if is_debezium_s or (self._all_of_table and schema.fields(schema.root)):
                return _Reading(BodyReader(schema, {}), connect_schema(schema))
            return _Reading(BodyReader(schema, self._paths), None)
        except ValueError as error:
            return f"schema {id} is not valid Avro: {error}"


def _bodies_by_name(
    records: Sequence[Record], parts: list[bytes | None], places: list[int], header: str
) -> dict[bytes, tuple[list[int], list[bytes]]]:
    """Return, for the bytes that name each schema, the places and the bodies that have it."""
    by_name: dict[bytes, tuple[list[int], list[bytes]]] = {}
    if places and not any(getattr(record, "headers", None) for record in records):
        # Usually all begin with one name, and that is found out faster than record by record.
        present = [parts[at] or b"" for at in places]
        lowest, highest = min(present), max(present)
        size = HEADER_BYTES.get(lowest[:1], 0)
        is_one_name = size and lowest[:size] == highest[:size]
        if is_one_name and max(map(len, present)) <= MAX_RECORD_BYTES:
            return {lowest[:size]: (places, [part[size:] for part in present])}
    for at in places:
        part = parts[at] or b""
        if name := dict(getattr(records[at], "headers", ())).get(header):
            body = part
        else:
            size = HEADER_BYTES.get(part[:1], 0)
            name, body = part[:size], part[size:]
        name = _OVERSIZED if len(part) > MAX_RECORD_BYTES else name
        its_places, bodies = by_name.get(name) or by_name.setdefault(name, ([], []))
        its_places.append(at)
        bodies.append(body)
    return by_name


def _id_in(name: bytes) -> SchemaId | None:
    if len(name) != HEADER_BYTES.get(name[:1]):
        return None
    # A registry's ids are positive numbers of 32 bits with a sign.
    return UUID(bytes=name[1:]) if name[0] else int.from_bytes(name[1:], signed=True)


def _as_key(json: bytes) -> bytes:
    """Return a key of Avro's type string as its text, which may name an edge."""
    return msgspec.json.decode(json, type=str).encode() if json.startswith(b'"') else json
