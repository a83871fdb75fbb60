"""A light schema registry with Confluent's API, and records from Confluent's own serializer."""

import gzip
import json
import uuid
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from confluent_kafka.schema_registry import (
    Schema,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.support.web_server import WebServer

_RECORDED = Path(__file__).parents[1] / "daemon" / "events" / "debezium_records" / "avro.json.gz"


class LightRegistry(WebServer):
    """It registers and serves schemas, and checks no compatibility. `pages` is all that it has."""

    def __init__(self, pages=None, login=None, **tls):
        super().__init__(**tls)
        self.pages, self.login = dict(pages or {}), login

    def answer(self, path, body, login):
        path = unquote(path.partition("?")[0]).removeprefix("/")
        if self.login not in (None, login):
            return 401, {"error_code": 401, "message": f"Unauthorized: {login}"}
        if body:
            return 200, self.register(path.split("/")[1], json.loads(body))
        if path in self.pages:
            return 200, self.pages[path]
        return 404, {"error_code": 40401 if path.startswith("subjects") else 40403, "message": ""}

    def register(self, subject, schema):
        versions = f"subjects/{subject}/versions"
        id, guid = 100 + len(self.pages), str(uuid.uuid4())
        version = self.pages.get(f"{versions}/latest", {"version": 0})["version"] + 1
        page = schema | {"id": id, "guid": guid, "subject": subject, "version": version}
        paths = f"schemas/ids/{id}", f"schemas/guids/{guid}", f"{versions}/{version}"
        self.pages |= dict.fromkeys([*paths, f"{versions}/latest"], page)
        return page


class AvroRecord(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: list
    offset: int = 0
    timestamp: int = 1_800_000_000_000


class Serializer:
    """Makes records as a producer does. With `in_headers`, Kafka's headers name the schemas."""

    def __init__(self, url, value, key=None, topic="edges", in_headers=False, references=()):
        self._topic = topic
        client = SchemaRegistryClient({"url": url})
        options = {"subject.name.strategy.type": "TOPIC"}
        options |= {"schema.id.serializer": header_schema_id_serializer} if in_headers else {}
        schema = Schema(json.dumps(value), "AVRO", list(references))
        self._value = AvroSerializer(client, schema, conf=options)
        self._key = key and AvroSerializer(client, json.dumps(key), conf=options)

    def __call__(self, value, key=None):
        headers = []
        if self._key:
            key = self._key(key, SerializationContext(self._topic, MessageField.KEY, headers))
        value = self._value(value, SerializationContext(self._topic, MessageField.VALUE, headers))
        return AvroRecord(key, value, headers)


def record_schema(name, /, **fields):
    listed = [{"name": field, "type": type} for field, type in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def edge_schema(**fields):
    op = {"type": "enum", "name": "Op", "symbols": ["INSERT", "DELETE", "TICK"]}
    return record_schema("Edge", **{"op": op, "source": "long", "target": "string"} | fields)


def edge(source, target, op="INSERT", **more):
    return {"op": op, "source": source, "target": target, **more}


def recorded_tables():
    """A registry's pages, each table's records, and the rows that PostgreSQL had at the end.

    The tables and statements are those of test_postgres.py, and `dated` has one row. Debezium 3.2
    captured them, and Apicurio 2.3's Avro converter wrote them, with its registry.
    """
    recorded = json.loads(gzip.decompress(_RECORDED.read_bytes()))
    records = {
        table: [AvroRecord(*(part and bytes.fromhex(part) for part in pair), []) for pair in pairs]
        for table, pairs in recorded["records"].items()
    }
    return recorded["pages"], records, recorded["rows"]
