"""The interface that Kafka and the embedded log share, with its records and its errors."""

import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import xxhash

# Partition -> the highest offset included. A partition with nothing included is absent.
Position = Mapping[int, int]


class LogError(Exception):
    """Going on would lose events or guess. The daemon stops; the message says what to do."""


class LogUnavailableError(Exception):
    """The log cannot take an append just now. The caller may try again."""


class LogFullError(LogUnavailableError):
    """The log's disk has no room."""


class WritesRefusedError(Exception):
    """The log is another's to write, or takes no record so large. Trying again will not help."""


class Record(Protocol):
    """What the log holds. aiokafka's records have this shape, and are passed on as they are.

    Kafka's records also have `headers`, which are pairs of a name and bytes.
    """

    @property
    def offset(self) -> int:
        """The record's place in its partition."""

    @property
    def timestamp(self) -> int:
        """The time in milliseconds since the epoch, or a negative number if it is unknown."""

    @property
    def key(self) -> bytes | None:
        """The key, or None if the record has none."""

    @property
    def value(self) -> bytes | None:
        """The value, or None for a tombstone."""


class Batch(NamedTuple):
    """The next records of one partition."""

    partition: int
    records: Sequence[Record]  # in order; empty if only a hole in the offsets was passed
    through: int  # the highest offset that this batch covers, holes included


class Bookmark(NamedTuple):
    """Where reading resumes. A generation stores it."""

    position: Position
    # Partition -> the offset and the fingerprint of the last record applied, by which a log
    # can tell that it is still the one that was read.
    last_records: Mapping[int, tuple[int, int]]


class Log(Protocol):
    """A log that can be read and appended to. Use it on the event loop, and `read` in one task."""

    @property
    def name(self) -> str:
        """The name by which a data folder remembers its log: "embedded" or "kafka:TOPIC"."""

    @property
    def partitions(self) -> int:
        """The number of partitions, no older than the last records that `read` returned."""

    async def open(self, bookmark: Bookmark, first: Position | None = None) -> None:
        """Get ready to read what follows the bookmark. Returns even if the log is out of reach.

        If the log reaches `first`, all records up to there are read before any other.
        Raises LogError if the log is unusable or has lost records that are needed.
        """

    async def read(self) -> Sequence[Batch]:
        """Return the next records, or none after about a second. Raises LogError as `open` does."""

    async def append(self, records: Sequence[tuple[bytes, bytes]]) -> Position:
        """Append keys and values in order, and return their position once they are durable.

        Raises LogUnavailableError if another attempt may succeed, and else WritesRefusedError.
        """

    def ends(self) -> Position | None:
        """Return the highest readable offsets as last seen, or None while out of reach."""

    def applied(self, position: Position) -> None:
        """Note that the graph now includes this position. Recovery never relies on this."""

    async def trim(self, position: Position) -> None:
        """Let the log drop the records up to this position, which no kept generation needs."""

    async def close(self) -> None:
        """Release the log's files, threads and connections."""


def fingerprint(record: Record) -> int:
    """Return a hash that tells a record from another one that later stands at the same offset.

    It has 63 bits, and covers the time, key and value. Generations store it, so it must never
    change.
    """
    parts = (record.key, record.value)
    sizes = (-1 if part is None else len(part) for part in parts)
    header = struct.pack("<qqq", record.timestamp, *sizes)
    return xxhash.xxh3_64_intdigest(b"".join([header, *filter(None, parts)])) >> 1
