"""Unpack what a fetch returns for one partition: its committed records, and how far they reach.

aiokafka's consumer does this too, but with no limit on what a batch unpacks to. The records
themselves are parsed by aiokafka.
"""

import asyncio
import logging
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatch, _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import decode_varint

from livepath_daemon.limits import MAX_BATCH_BYTES, MAX_BATCH_RECORDS
from livepath_daemon.log.kafka.compression import decompress_onto
from livepath_daemon.log.protocol import Batch, LogError, Record

logger = logging.getLogger(__name__)

# Compressed, a fetch can hold gigabytes. What is past these is left for the next one.
_MAX_RECORDS = 50_000  # of one partition
_MAX_BYTES = 32 << 20  # of all partitions together
# Unpacking this many takes about a millisecond of the event loop.
_RECORDS_PER_PAUSE = 1500
# In the header of a batch.
_SIZE_FIELD = slice(8, 12)  # how many bytes follow this field
_CODEC_BYTE = 22
_COUNT_FIELD = slice(57, 61)  # of its records, which follow


class _OversizedError(Exception):
    """A batch is past a limit. The message says which."""


class Fetched(NamedTuple):
    """One partition's part of the answer to a fetch."""

    partition: int
    offset: int  # that was asked for; the first of Kafka's batches may begin before it
    stable_end: int  # the last stable offset: no transaction is open before it
    aborted: list[tuple[int, int]]  # the producer and first offset of each aborted transaction
    data: bytes


async def unpack(fetch: Iterable[Fetched], *, skip_oversized: bool = False) -> list[Batch]:
    """Return a batch for each partition, in order, until they hold as much as one fetch may.

    A batch also covers the holes: markers, aborted records, and what compaction removed. Raises
    LogError for a Kafka batch that is past the limits, unless that is to be skipped.
    """
    batches, room_bytes = [], _MAX_BYTES
    for fetched in fetch:
        batch, room_bytes = await _unpack_partition(
            fetched, room_bytes, skip_oversized=skip_oversized
        )
        batches.append(batch)
        if room_bytes <= 0:
            break
    return batches


def first_record(fetched: Fetched) -> Record | None:
    """Return the record at exactly the offset asked for, even if it is aborted, or else None."""
    if not (first := next(_kafka_batches(fetched), None)):
        return None
    try:
        records = _records_from(fetched.offset, _decompressed(fetched, *first), 1)
    except _OversizedError:
        return None
    return records[0] if records and records[0].offset == fetched.offset else None


async def _unpack_partition(
    fetched: Fetched, room_bytes: int, *, skip_oversized: bool
) -> tuple[Batch, int]:
    """Return the batch, and the room that it has left."""
    records: list[Record] = []
    through, pause_at = fetched.offset - 1, _RECORDS_PER_PAUSE
    to_come = sorted(fetched.aborted, key=lambda transaction: -transaction[1])
    aborting = set()
    for batch, data in _kafka_batches(fetched):
        through = max(through, batch.next_offset - 1)
        while to_come and to_come[-1][1] < batch.next_offset:
            aborting.add(to_come.pop()[0])
        if batch.is_control_batch:  # the marker that ends this producer's transaction
            aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            try:
                data = _decompressed(fetched, batch, data)
            except _OversizedError as error:
                _refuse_or_skip(str(error), skip=skip_oversized)
                break
            taken = _records_from(fetched.offset, data, _MAX_RECORDS)
            records += taken
            room_bytes -= len(data)
            if len(taken) == _MAX_RECORDS:  # the next fetch begins within this batch
                through = taken[-1].offset
        if len(records) >= _MAX_RECORDS or room_bytes <= 0:
            break
        if len(records) >= pause_at:
            pause_at = len(records) + _RECORDS_PER_PAUSE
            await asyncio.sleep(0)
    return Batch(fetched.partition, records, through), room_bytes


def _decompressed(fetched: Fetched, batch: Any, data: memoryview) -> memoryview:
    """Return the bytes of the same batch without compression. Its checksum no longer holds."""
    if not batch.compression_type:
        return data
    offsets = f"offsets {batch.base_offset} to {batch.next_offset - 1}"
    place = f"the compressed batch at {offsets} of partition {fetched.partition}"
    if int.from_bytes(data[_COUNT_FIELD]) > MAX_BATCH_RECORDS:
        raise _OversizedError(f"{place} holds more than {MAX_BATCH_RECORDS:,} records")
    plain, body = bytearray(data[: _COUNT_FIELD.stop]), data[_COUNT_FIELD.stop :]
    plain[_CODEC_BYTE] &= ~batch.CODEC_MASK
    try:
        fits = decompress_onto(plain, batch.compression_type, body, len(plain) + MAX_BATCH_BYTES)
    except ValueError as error:
        raise CorruptRecordException(f"{place} is damaged: {error}") from None
    if not fits:
        raise _OversizedError(f"{place} unpacks to more than {MAX_BATCH_BYTES:,} bytes")
    return memoryview(plain)


def _refuse_or_skip(cause: str, *, skip: bool) -> None:
    if not skip:
        raise LogError(
            f"{cause}, which is the limit. Lower its producer's batch.size; then serve once with "
            "--accept-log-loss to skip this batch, and send its events again"
        ) from None
    logger.warning("%s. Skipping it, as --accept-log-loss allows", cause)


def _records_from(offset: int, data: memoryview, most: int) -> list[Record]:
    """Return up to `most` records of a batch without compression, from this offset on."""
    batch = DefaultRecordBatch(data)

    def wanted(records: Iterable[Record]) -> list[Record]:
        if batch.base_offset < offset:
            records = (record for record in records if record.offset >= offset)
        return list(islice(records, most))

    try:
        return wanted(batch)
    except UnicodeDecodeError:
        return wanted(_read_slowly(data))


def _kafka_batches(fetched: Fetched) -> Iterator[tuple[Any, memoryview]]:
    """Yield each of Kafka's batches as aiokafka reads it, with its bytes."""
    place = f"partition {fetched.partition}, at or after offset {fetched.offset}"
    batches, rest = MemoryRecords(fetched.data), memoryview(fetched.data)
    while batches.has_next():
        batch = batches.next_batch()
        if not batch.validate_crc():
            raise CorruptRecordException(f"a checksum is wrong in {place}")
        if batch.producer_id is None:
            raise LogError(
                f"records in {place} are in a format older than Kafka 0.11; copy them to a new "
                "topic and follow that"
            )
        size_bytes = _SIZE_FIELD.stop + int.from_bytes(rest[_SIZE_FIELD])
        yield batch, rest[:size_bytes]
        rest = rest[size_bytes:]


class _Record(NamedTuple):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


def _read_slowly(data: memoryview) -> Iterator[Record]:
    """Yield the records of an uncompressed batch, whatever the names of their headers.

    aiokafka fails a whole batch for a header whose name is not UTF-8, although Kafka stores any
    bytes there. This is far slower than aiokafka, so it is for such batches only.
    """
    batch = _DefaultRecordBatchPy(data)
    body, end = batch._buffer, batch._pos
    is_broker_time = batch.timestamp_type == batch.LOG_APPEND_TIME
    while end < len(body):
        size_bytes, at = decode_varint(body, end)
        end = at + size_bytes
        later_ms, at = decode_varint(body, at + 1)  # past a byte of attributes
        further, at = decode_varint(body, at)
        key, at = _field(body, at)
        value, at = _field(body, at)
        count, at = decode_varint(body, at)
        headers = []
        for _ in range(count):
            name, at = _field(body, at)
            content, at = _field(body, at)
            headers.append(((name or b"").decode(errors="replace"), content))
        timestamp = batch.max_timestamp if is_broker_time else batch.first_timestamp + later_ms
        yield _Record(batch.base_offset + further, timestamp, key, value, headers)


def _field(body: bytearray, at: int) -> tuple[bytes | None, int]:
    """Return a key or a value, and where it ends."""
    size_bytes, at = decode_varint(body, at)
    return (None, at) if size_bytes < 0 else (bytes(body[at : at + size_bytes]), at + size_bytes)
