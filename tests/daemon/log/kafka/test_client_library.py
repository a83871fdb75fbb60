"""Where aiokafka does what one would not expect, with the real library."""

import asyncio
import os
import signal
import struct

import pytest
from aiokafka.protocol.admin import ApiVersionResponse_v0, SaslAuthenticateResponse_v0
from aiokafka.protocol.admin import SaslHandShakeResponse_v1 as SaslHandshake
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from livepath_daemon.log.kafka.connections import Access
from livepath_daemon.log.kafka.producer import Producer
from livepath_daemon.log.kafka.sample import sample_topic
from livepath_daemon.log.protocol import LogError, LogUnavailableError
from livepath_daemon.settings import TopicSettings
from tests.support.daemon import freeze
from tests.support.kafka_reader import Reader, numbered

METADATA, SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE = 3, 17, 18, 36


class Latin1(str):
    def encode(self, *_):
        return super().encode("latin-1")


@pytest.mark.parametrize("compression", [None, "zstd"])
def test_header_whose_name_is_not_utf8_does_not_stop_the_reading(topic, monkeypatch, compression):
    """Kafka stores such a name as it came, and clients in C or Go can send one."""
    for module in ("producer", "message_accumulator"):
        name = f"aiokafka.producer.{module}.DefaultRecordBatchBuilder"
        monkeypatch.setattr(name, _DefaultRecordBatchBuilderPy)
    records = [*numbered(50), (None, b"no key"), (b"no value", None), (b"", b"")]

    async def produce():
        async with topic.producer(compression_type=compression, linger_ms=50) as producer:
            await producer.send_and_wait(topic.name, b"first", partition=0, timestamp_ms=5)
            for at, (key, value) in enumerate(records):
                headers = [(Latin1("café"), b"x")] if at % 50 == 2 else []
                await producer.send(topic.name, value, key, 0, 1000 + at, headers)

    asyncio.run(produce())
    with Reader(topic) as reader:
        reader.read_to({0: len(records)})
    read = [(r.offset, r.timestamp, r.key, r.value) for _, r in reader.records]
    assert read[1:] == [(1 + at, 1000 + at, *record) for at, record in enumerate(records)]
    headers = [
        list(record.headers) for _, record in reader.records[2:4]
    ]  # Avro's schema may be there
    assert headers == [[], [("caf\ufffd", b"x")]]
    with Reader(topic, reader.bookmark) as again:  # which fetches the last record once more
        again.read_to(topic.produce(numbered(1), 0))
    assert again.values == [b"value 0"]


def test_closed_producer_fails_its_appends_at_once_and_sends_nothing_later(broker, topic, caplog):
    async def close_while_the_broker_hangs():
        producer = Producer(Access(TopicSettings(kafka=topic.address)), topic.name)
        await producer.append([(b"key", b"acknowledged")], 3)
        freeze(broker.process)
        try:
            appends = []
            for value in (b"in flight", b"queued"):
                appends.append(asyncio.create_task(producer.append([(b"key", value)], 3)))
                await asyncio.sleep(0.1)
            await producer.close()
        finally:
            os.kill(broker.process.pid, signal.SIGCONT)
        async with asyncio.timeout(15):
            failures = await asyncio.gather(*appends, return_exceptions=True)
        assert [type(failure) for failure in failures] == [LogUnavailableError] * 2
        await asyncio.sleep(0.5)

    asyncio.run(close_while_the_broker_hangs())
    held = {record.value for records in topic.consume().values() for record in records}
    assert held - {b"in flight"} == {b"acknowledged"}
    assert not caplog.text


async def sample_from_a_stand_in(responses, **settings):
    """From a server that gives one fixed response to each kind of request."""

    async def serve(reader, writer):
        while size := await reader.read(4):
            request = await reader.readexactly(int.from_bytes(size))
            kind, _, correlation = struct.unpack_from(">hhi", request)
            body = responses[kind].encode()
            writer.write(struct.pack(">ii", 4 + len(body), correlation) + body)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        address = "{}:{}".format(*server.sockets[0].getsockname())
        await sample_topic(TopicSettings(kafka=address, topic="edges", **settings), 1)


def test_broker_with_no_version_in_common_is_named_as_such():
    responses = {API_VERSIONS: ApiVersionResponse_v0(0, [(METADATA, 100, 101)])}
    with pytest.raises(LogError, match=r"its version does not suit this client .*Metadata"):
        asyncio.run(sample_from_a_stand_in(responses))


def test_broker_that_fails_its_half_of_scram_is_named_as_such():
    versions = [(SASL_HANDSHAKE, 1, 1), (SASL_AUTHENTICATE, 0, 0)]
    responses = {
        API_VERSIONS: ApiVersionResponse_v0(0, versions),
        SASL_HANDSHAKE: SaslHandshake(0, ["SCRAM-SHA-256"]),
        SASL_AUTHENTICATE: SaslAuthenticateResponse_v0(0, None, b"r=another,s=c2FsdA==,i=4096"),
    }
    login = {"kafka_sasl": "scram-sha-256", "kafka_user": "a", "kafka_password": "b"}
    with pytest.raises(LogError, match="could not prove that it knows the password"):
        asyncio.run(sample_from_a_stand_in(responses, **login))
