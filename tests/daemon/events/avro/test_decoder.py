"""Records from Confluent's serializer, and from a real Debezium, mean what they would in JSON."""

import io
import json
import math
import os
import random
import time
from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

import fastavro
import pytest
from confluent_kafka.schema_registry import SchemaReference

from livepath_daemon.events.avro.decoder import AvroDecoder
from livepath_daemon.events.avro.registry import Registry
from livepath_daemon.events.avro.translation import UNREAD_KEY
from livepath_daemon.events.holders import NOTHING_RECENT
from livepath_daemon.settings import DEFAULT_MAPPING, FieldMapping, TopicSettings
from livepath_oracle.graph.edge_model import EdgeModel
from tests.support.changes import COLUMNS
from tests.support.records import all_events_in, attributes_in, events_in
from tests.support.registry import (
    AvroRecord,
    LightRegistry,
    Serializer,
    edge,
    edge_schema,
    record_schema,
    recorded_tables,
)

PAGES, TABLES, ROWS = recorded_tables()
PLAIN, EVERYTHING = EdgeModel(), EdgeModel(typed=True, parallel=True, window_ms=1000)


@pytest.fixture(scope="module")
def registry():
    with LightRegistry(PAGES) as registry, pytest.MonkeyPatch.context() as patch:
        patch.setattr("livepath_daemon.events.avro.registry._SECOND_LOOK_SECONDS", 0)
        yield registry


def decoder_of(registry, mapping=DEFAULT_MAPPING, model=PLAIN, weighted=False, format="avro"):
    settings = TopicSettings(
        topic="edges", format=format, mapping=mapping, schema_registry=registry.url
    ).for_model(model)
    return AvroDecoder(settings, Registry(settings), weighted=weighted, directed=True)


def meanings(decoded):
    """For each record, its event or the reason that it is rejected."""
    return [
        meaning for _, meaning in sorted((events_in(decoded) | dict(decoded.rejections)).items())
    ]


def framed(registry, schema, body, **more):
    """A record with any bytes for its body, under any text for a schema."""
    text = schema if isinstance(schema, str) else json.dumps(schema)
    id = registry.register("edges-value", {"schema": text, **more})["id"]
    return AvroRecord(None, b"\0" + id.to_bytes(4) + body, [])


def avro(schema, value):
    fastavro.schemaless_writer(written := io.BytesIO(), schema, value)
    return written.getvalue()


def test_every_way_to_name_a_schema_is_read_in_one_batch(registry):
    schema = edge_schema(weight=["null", "float"])
    by_id = Serializer(registry.url, schema)
    by_header = Serializer(registry.url, schema, in_headers=True)
    headed = by_header(edge(0, "b", weight=2.5))  # its body begins with zeros, as a name could
    ((_, name),) = headed.headers
    records = [
        by_id(edge(-7, "Zoë", weight=1.5))._replace(headers=[("trace", b"\0abcd")]),
        headed,
        AvroRecord(None, name + headed.value, []),
        by_id(edge(2**62, "b", "DELETE")),
    ]
    assert meanings(decoder_of(registry, weighted=True).decode(records)) == [
        ("insert", "-7", "Zoë", 1.5),
        ("insert", "0", "b", 2.5),
        ("insert", "0", "b", 2.5),
        ("delete", str(2**62), "b"),
    ]


def test_the_field_flags_reach_into_records_and_maps(registry):
    user = record_schema("User", id=["null", "long", "string"], name="string")
    tags = {"type": "map", "values": "string"}
    make = Serializer(
        registry.url, record_schema("Follow", gone="boolean", a=user, b="User", x=tags)
    )
    mapping = FieldMapping(
        op_field="gone",
        insert_words="false",
        delete_words="true",
        source_field="a.id",
        target_field="b.id",
        type_field="x.kind",
    )
    records = [
        make({"gone": gone, "a": {"id": a, "name": ""}, "b": {"id": "x", "name": ""}, "x": x})
        for gone, a, x in [(False, 1, {"kind": "knows"}), (True, "y", {}), (False, None, {})]
    ]
    decoded = decoder_of(registry, mapping, EdgeModel(typed=True)).decode(records)
    inserted, deleted, rejected = meanings(decoded)
    assert (inserted[:3], deleted) == (("insert", "1", "x"), ("delete", "y", "x"))
    assert "got `null` - at `$.a.id`" in rejected
    assert attributes_in(decoded) == [("knows", "", None), ("", "", None)]


def test_versions_of_a_schema_may_alternate_and_each_is_fetched_once(registry):
    first = Serializer(registry.url, edge_schema(source="int", weight="int", note="string"))
    changed = record_schema("Edge", weight="double", to="string", op="string", source="string")
    changed["fields"][1]["aliases"] = ["target"]
    second = Serializer(registry.url, changed)
    records = [
        first(edge(1, "a", weight=2, note="dropped later")),
        second({"weight": 0.5, "to": "b", "op": "insert", "source": "x"}),
    ] * 3
    decoder, asked = decoder_of(registry, weighted=True), len(registry.requests)
    for _ in range(2):
        expected = [("insert", "1", "a", 2), ("insert", "x", "b", 0.5)] * 3
        assert meanings(decoder.decode(records)) == expected
    assert len(registry.requests) == asked + 2


def test_references_may_nest_and_meet_and_form_a_union_of_events(registry):
    def refer(name, schema, *references):
        listed = [reference.to_dict() for reference in references]
        page = {"schema": json.dumps(schema | {"namespace": "shop"}), "references": listed}
        return SchemaReference(f"shop.{name}", name, registry.register(name, page)["version"])

    user = refer("User", record_schema("User", id="long"))
    paid = refer("Paid", record_schema("Paid", a="User", b="shop.User", cents="int"), user)
    met = refer("Met", record_schema("Met", b="User", a="User"), user)
    make = Serializer(registry.url, ["shop.Paid", "shop.Met"], references=[paid, met])
    records = [
        make(("shop.Paid", {"a": {"id": 1}, "b": {"id": 2}, "cents": 5})),
        make(("shop.Met", {"a": {"id": 3}, "b": {"id": 4}})),
    ]
    mapping = FieldMapping(op_field="-", source_field="a.id", target_field="b.id")
    events = meanings(decoder_of(registry, mapping).decode(records))
    assert [event[:3] for event in events] == [("insert", "1", "2"), ("insert", "3", "4")]


def logical(type, name, /, **more):
    return {"type": type, "logicalType": name, **more}


@pytest.mark.parametrize(
    ("type", "value", "time_ms"),
    [
        (logical("long", "timestamp-millis"), datetime(2023, 11, 15, tzinfo=UTC), 1700006400000),
        (logical("long", "timestamp-millis"), 5000, 5000),  # by its size, it would be seconds
        (["null", logical("long", "timestamp-micros")], -1500, -2),
        (logical("long", "local-timestamp-micros"), 86_400_000_000, 86_400_000),
        (logical("long", "timestamp-nanos"), 7_000_000, 7),
        (logical("int", "date"), date(2023, 11, 15), 1700006400000),
        ({"type": "int", "connect.name": "io.debezium.time.Date"}, 2, 172_800_000),
        ("long", 1700006400, 1700006400000),
        ("string", "2023-11-15T00:00:00Z", 1700006400000),
        (["null", "long"], None, AvroRecord._field_defaults["timestamp"]),
    ],
)
def test_a_time_has_the_unit_of_its_logical_type(registry, type, value, time_ms):
    schema = edge_schema(source=["null", "long"], time=type, type="string", key="long")
    make, more = Serializer(registry.url, schema), {"time": value, "type": "paid", "key": 17}
    records = [make(edge(1, "b", **more)), make(edge(None, "", "TICK", **more))]
    decoded = decoder_of(registry, model=EVERYTHING).decode(records)
    assert attributes_in(decoded) == [("paid", "17", time_ms), ("tick", time_ms)]


def test_decimals_and_uuids_are_ids_and_weights_and_odd_values_spoil_only_what_needs_them(registry):
    id = UUID(int=0xABC)
    money = logical("bytes", "decimal", precision=30, scale=2)
    uuid = logical("fixed", "uuid", name="Id", size=16)
    never = logical("long", "timestamp-millis")
    schema = edge_schema(
        other="Id", source=money, target=uuid, weight=money, time=never, x="double"
    )
    make = Serializer(registry.url, schema)
    more = {"weight": Decimal("2.75"), "time": 2**63 - 1, "x": math.nan, "other": id.bytes}
    records = [make(edge(Decimal(a), id.bytes, **more)) for a in (10**25 + 1, "-42.00", "4.50")]
    huge, whole, broken = meanings(decoder_of(registry, weighted=True).decode(records))
    assert huge == ("insert", str(10**25 + 1), str(id), 2.75)
    assert whole == ("insert", "-42", str(id), 2.75)
    assert "got `float` - at `$.source`" in broken
    (timed,) = meanings(decoder_of(registry, model=EVERYTHING).decode(records[:1]))
    assert f"time '{2**63 - 1} ms' cannot be read" in timed


@pytest.mark.parametrize("in_headers", [False, True])
def test_a_tombstone_deletes_the_edge_that_its_key_names(registry, in_headers):
    def tombstone(schema, key):
        return Serializer(registry.url, edge_schema(), schema, in_headers=in_headers)(None, key)

    records = [
        tombstone(record_schema("Key", source="long", target="string"), edge(1, "a")),
        tombstone("string", "2 b"),
        AvroRecord(b"3 c", None, []),
        AvroRecord((77).to_bytes(8), None, []),  # as Java's LongSerializer writes it
    ]
    decoded = decoder_of(registry).decode(records)
    assert meanings(decoded) == [("delete", "1", "a"), ("delete", "2", "b"), ("delete", "3", "c")]
    assert (decoded.tombstones, decoded.doubts) == (4, [UNREAD_KEY])


def test_a_bad_record_is_rejected_with_its_cause_and_its_neighbours_are_read(registry):
    good = Serializer(registry.url, edge_schema())(edge(1, "abc"))
    body = good.value[5:]
    chain = edge_schema(next=record_schema("Link", next=["null", "Link"]))
    empties = edge_schema(all={"type": "array", "items": record_schema("Empty", nothing="null")})
    bad = {
        "names no schema": good._replace(value=b'{"op": "insert", "source": 1, "target": 2}'),
        "names no schema,": good._replace(value=b"\0\0"),
        "names no schema, so": good._replace(value=b""),
        "has no schema 99999": good._replace(value=b"\0" + (99999).to_bytes(4) + body),
        f"has no schema {UUID(int=5)}": good._replace(value=b"\1" + (5).to_bytes(16) + body),
        "does not fit": good._replace(value=good.value[:-1]),
        "does not fit schema": good._replace(value=good.value + body),
        "it does not fit": good._replace(value=good.value[:-1] + b"\xff"),
        "is damaged": framed(registry, chain, body + b"\2" * 900_000 + b"\0"),
        "it is damaged": framed(registry, empties, body + avro("long", 2**60) + b"\0"),
        "too large": good._replace(value=good.value + bytes(1 << 20)),
        "is PROTOBUF, not AVRO": framed(registry, "message", body, schemaType="PROTOBUF"),
        "not valid Avro: UnknownType": framed(registry, edge_schema(x="Nowhere"), body),
        "not valid Avro": framed(registry, "[" * 100_000, body),
        r"\ud800": framed(registry, edge_schema(x="\ud800"), body),
        "or this is": framed(
            registry, edge_schema(x={"type": "fixed", "name": "F", "size": 0.5}), body
        ),
        "missing required field `op`": framed(registry, record_schema("R", a="int"), b"\2"),
        "Expected `object`": framed(registry, '"int"', b"\2"),
    }
    short_chain = framed(registry, chain, body + b"\2" * 50 + b"\0")
    records = [record for one in bad.values() for record in (good, one)]
    records += [short_chain, framed(registry, empties, body + b"\0")]
    *found, last = meanings(decoder_of(registry).decode(records))
    assert {event[:3] for event in [*found[::2], last]} == {("insert", "1", "abc")}
    for cause, reason in zip(bad, found[1::2], strict=True):
        assert cause in reason


def test_a_default_that_only_fastavro_would_refuse_is_no_fault(registry):
    schema = edge_schema(note=["null", "string"])
    body = avro(schema, edge(1, "a", "DELETE"))
    schema["fields"][-1]["default"] = 0
    decoded = decoder_of(registry).decode([framed(registry, schema, body)])
    assert meanings(decoded) == [("delete", "1", "a")]


def edges_after(decoded):
    edges = {}
    events = zip(decoded.places, all_events_in(decoded), attributes_in(decoded), strict=True)
    for place, (op, *ends), (type, key, time_ms) in events:
        if place > max(decoded.truncates, default=-1):
            edges.pop(name := (*ends[:2], type, key), None)
            if op == "insert" and ends[0] != ends[1]:
                edges[name] = time_ms or ends[2]
    return edges


@pytest.mark.parametrize("format", ["avro", "debezium"])
@pytest.mark.parametrize("table", ["numbered", "named", "paired"])
def test_the_graph_is_the_table(registry, table, format):
    decoded = decoder_of(registry, COLUMNS, weighted=True, format=format).decode(TABLES[table])
    assert len(ROWS[table]) > 10
    edges, rows = edges_after(decoded), {(a, b, "", ""): float(w) for a, b, w in ROWS[table]}
    if table == "numbered":  # this converter sends a NULL as the column's default, which is 1
        assert "a may be NULL where a record shows its default" in " ".join(decoded.doubts)
        edges, rows = ({e: w for e, w in some.items() if e[0] != "1"} for some in (edges, rows))
    assert edges == rows
    assert decoded.tombstones == sum(record.value is None for record in TABLES[table])
    assert all("the delete lacks a and b" in reason for _, reason in decoded.rejections)


def test_rows_have_their_types_keys_and_times(registry):
    mapping = COLUMNS.naming({"type": "kind", "time": "at"})
    edges = edges_after(decoder_of(registry, mapping, EVERYTHING).decode(TABLES["payments"]))
    oldest_ms = max(edges.values()) - 30 * 86_400_000
    live = {name: time_ms for name, time_ms in edges.items() if time_ms > oldest_ms}
    assert live == {tuple(name): int(time_ms) for *name, time_ms in ROWS["payments"]}
    for column, time_ms in (("day", 1700006400000), ("moment", 97445678)):
        decoder = decoder_of(
            registry, COLUMNS.naming({"time": column}), EVERYTHING._replace(typed=False)
        )
        expected = {(str(UUID(int=10)), str(UUID(int=11)), "", "1"): time_ms}
        assert edges_after(decoder.decode(TABLES["dated"])) == expected


def test_a_tombstone_whose_delete_was_compacted_away_deletes_the_edge_in_its_key(registry):
    records = TABLES["paired"]
    at = next(at for at, record in enumerate(records) if record.value is None)
    with_delete = decoder_of(registry, COLUMNS).decode(records[at - 1 : at + 1])
    alone = decoder_of(registry, COLUMNS).decode(records[at : at + 1])
    assert all_events_in(alone) == all_events_in(with_delete)
    assert [event[0] for event in all_events_in(alone)] == ["delete"]


def test_with_flags_for_the_op_an_envelope_is_a_plain_event(registry):
    mapping = FieldMapping(source_field="after.id", target_field="after.b", insert_words="c")
    decoded = decoder_of(registry, mapping).decode(TABLES["dated"])
    assert meanings(decoded)[0][:3] == ("insert", "1", str(UUID(int=11)))


def damaged(rng, part):
    if part is None or rng.random() < 0.5:
        return part
    at = rng.randrange(3 if rng.random() < 0.02 else 5, len(part) + 1)
    return (
        part[:at] + rng.randbytes(rng.choice([0, 1, 1, 9])) + part[at + rng.choice([0, 1, 1, 99]) :]
    )


def test_no_damage_makes_it_raise_and_no_record_s_fate_depends_on_where_batches_end(registry):
    """LIVEPATH_FUZZ_SECONDS makes it go on with further seeds."""
    money = logical("bytes", "decimal", precision=9, scale=2)
    more = {"type": "array", "items": {"type": "map", "values": ["null", "double", "Edge"]}}
    schema = edge_schema(a="long", b="string", w=money, at=logical("int", "date"), x=more)
    inner = edge(1, "a", a=1, b="b", w=Decimal(1), at=5, x=[])
    make = Serializer(registry.url, schema)
    samples = [make(inner), make(inner | {"x": [{"k": inner, "l": 1.5}, {"m": None}]})] * 100
    samples += [*TABLES["paired"], *TABLES["numbered"]]
    model, mapping = EdgeModel(parallel=True, window_ms=1), COLUMNS.naming({})
    decoders = [
        decoder_of(registry, mapping, weighted=True),
        decoder_of(registry, mapping.naming({"time": "at"}), model, weighted=True),
    ]

    def outcome(decoded, offset):
        events = zip(
            decoded.places + offset, all_events_in(decoded), attributes_in(decoded), strict=True
        )
        return [
            *events,
            *((at + offset, reason) for at, reason in decoded.rejections),
            *((at + offset, "truncate") for at in decoded.truncates),
        ]

    seed, deadline = 0, time.monotonic() + float(os.environ.get("LIVEPATH_FUZZ_SECONDS", 0))
    while (seed := seed + 1) <= 4 or time.monotonic() < deadline:
        rng, decoder = random.Random(seed), decoders[seed % 2]
        records = [
            AvroRecord(damaged(rng, key), damaged(rng, value), [])
            for key, value, *_ in rng.choices(samples, k=300)
        ]
        whole = decoder.decode(records)
        singly, recent = [], NOTHING_RECENT
        for at, record in enumerate(records):
            decoded = decoder.decode([record], 0, recent)
            singly += outcome(decoded, at)
            recent = decoded.recents[-1] if decoded.recents else recent
            assert recent == whole.recents[at], seed
        assert sorted(outcome(whole, 0), key=lambda one: one[0]) == singly, seed
        assert min(len(whole.places), len(whole.rejections)) > 20
