"""Edge events as Kafka batches, made before the clock starts so that sending them costs little."""

import asyncio
import functools
import io
import json
import time
from collections.abc import Callable, Sequence

import fastavro
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.producer.message_accumulator import BatchBuilder

from livepath_oracle.memory.arrays import AnyArray, BoolArray
from tests.support.registry import LightRegistry, record_schema
from tests.support.topics import Topic

PARTITIONS = 3
Batch = tuple[int, BatchBuilder]  # a partition, and records for it
Spelling = Callable[[int, int, float | None, bool], bytes]  # the ends, the weight, is it an insert


def as_json(source: int, target: int, weight: float | None, insert: bool) -> bytes:
    return b'{"op":"%s","source":%d,"target":%d%s}' % (
        b"insert" if insert else b"delete",
        source,
        target,
        b"" if weight is None else b',"weight":%r' % weight,
    )


def avro_writer(registry: LightRegistry) -> Spelling:
    """The same events in Avro, with a schema that it registers."""
    op = {"type": "enum", "name": "Op", "symbols": ["insert", "delete"]}
    schema = record_schema("Edge", op=op, source="long", target="long", weight=["null", "double"])
    id = registry.register("edges-value", {"schema": json.dumps(schema)})["id"]
    parsed = fastavro.parse_schema(schema)

    @functools.cache  # the events repeat
    def write(source: int, target: int, weight: float | None, insert: bool) -> bytes:
        op, body = "insert" if insert else "delete", io.BytesIO()
        event = {"op": op, "source": source, "target": target, "weight": weight}
        fastavro.schemaless_writer(body, parsed, event)
        return b"\0" + id.to_bytes(4) + body.getvalue()

    return write


def batches_of(
    topic: Topic, rows: AnyArray, inserts: BoolArray, size: int, spell: Spelling = as_json
) -> list[Batch]:
    """In the order in which they fill. All events of an edge go to one partition."""

    async def build() -> list[Batch]:
        async with topic.producer(max_batch_size=1 << 20) as producer:
            full, filling = (
                [],
                {partition: producer.create_batch() for partition in range(PARTITIONS)},
            )
            for (source, target, *weight), insert in zip(rows.tolist(), inserts, strict=True):
                value = spell(int(source), int(target), weight[0] if weight else None, insert)
                partition = int(source + target) % PARTITIONS
                filling[partition].append(
                    timestamp=None, key=b"%d %d" % (source, target), value=value
                )
                if filling[partition].record_count() == size:
                    full.append((partition, filling[partition]))
                    filling[partition] = producer.create_batch()
            return full + [item for item in filling.items() if item[1].record_count()]

    return asyncio.run(build())


def send(topic: Topic, batches: Sequence[Batch], rate: float = float("inf")) -> None:
    """At this many records a second."""

    async def run() -> None:
        async with topic.producer(max_batch_size=1 << 20) as producer:
            due, sent = time.perf_counter(), []
            for partition, batch in batches:
                await asyncio.sleep(due - time.perf_counter())
                due += batch.record_count() / rate
                sent.append(await producer.send_batch(batch, topic.name, partition=partition))
            await asyncio.gather(*sent)

    asyncio.run(run())


async def bare_fetch_rate(topic: Topic, records: int) -> float:
    """The yardstick: records a second for a loop that only fetches, once it has its first."""
    options = {"auto_offset_reset": "earliest", "isolation_level": "read_committed"}
    async with AIOKafkaConsumer(bootstrap_servers=topic.address, **options) as consumer:
        consumer.assign([TopicPartition(topic.name, at) for at in range(PARTITIONS)])
        await consumer.getone()
        count, began = 1, time.perf_counter()
        while count < records:
            count += sum(map(len, (await consumer.getmany(timeout_ms=1000)).values()))
        return records / (time.perf_counter() - began)
