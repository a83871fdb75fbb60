"""The log in Kafka, and the follower that fetches every partition of its topic.

The follower finds the leaders, proves that the topic is the one that was read, and then fetches
from each leader in a task of its own. After any error, and any change of leaders or partitions, it
starts over from the last record handed over. __init__.py says why aiokafka's consumer is not used.
"""

import asyncio
import contextlib
import logging
import math
import socket
import time
from collections.abc import Sequence

from livepath.positions import includes
from livepath_daemon.log.kafka.batches import unpack
from livepath_daemon.log.kafka.connections import FAILURES, Access, Broker
from livepath_daemon.log.kafka.continuity import find_loss
from livepath_daemon.log.kafka.group import ConsumerGroup
from livepath_daemon.log.kafka.producer import Producer
from livepath_daemon.log.kafka.topic import Leaders, Topic
from livepath_daemon.log.protocol import (
    Batch,
    Bookmark,
    LogError,
    LogUnavailableError,
    Position,
    fingerprint,
)
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.settings import Settings

_OPEN_SECONDS = 5
_READ_SECONDS = 1

logger = logging.getLogger(__name__)

_FETCH_WAIT_SECONDS = 0.5
# Between answers further apart than this, the topic could have been replaced with no error.
_UNWATCHED_SECONDS = 0.75
_METADATA_SECONDS = 1.0
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.05, 2.0
# In a row, over a second and a half. Fewer are a leader that moves, or a connection that aged.
_FAILURES_WHEN_OUT_OF_REACH = 5
_COMPLAINT_SECONDS = 60


class KafkaLog:
    """The `Log` that is a topic. Raises LogError if the settings are unusable."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        if not settings.topic:
            raise LogError("--kafka needs --topic")
        self.name = f"kafka:{settings.topic}"
        access = Access(settings)
        self._follower = Follower(
            access, settings.topic, metrics, accept_loss=settings.accept_log_loss
        )
        self._producer = Producer(access, settings.topic)
        group = settings.kafka_group or f"livepath-{socket.gethostname()}"
        self._group = ConsumerGroup(access, self._follower.topic, group)
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def partitions(self) -> int:
        """The number of partitions as last seen, or 0 before the topic is reached."""
        return self._follower.partitions

    async def open(self, bookmark: Bookmark, first: Position | None = None) -> None:
        """Begin to follow the topic, and wait a few seconds for a first answer.

        Raises LogError for a wrong topic or password, or for a loss that is not accepted.
        """
        self._group.position, self._follower.first = bookmark.position, first or {}
        for work in (self._follower.run(bookmark), self._group.run()):
            self._tasks.append(asyncio.create_task(work))
            self._tasks[-1].add_done_callback(lambda _: self._follower.give_up())
        await self._wait(self._follower.tried, _OPEN_SECONDS)

    async def read(self) -> Sequence[Batch]:
        """Return the next records, or none after a second. Raises LogError as `open` does."""
        await self._wait(self._follower.arrived, _READ_SECONDS)
        return self._follower.take()

    async def append(self, records: Sequence[tuple[bytes, bytes]]) -> Position:
        """Append the records, and return their position once Kafka has acknowledged them.

        Raises LogUnavailableError if another attempt may succeed, and else WritesRefusedError.
        """
        kafka = f"Kafka at {self._follower.topic.servers}"
        if (ends := self.ends()) is None:
            trouble = self._follower.trouble
            raise LogUnavailableError(f"{kafka} is out of reach, so nothing was written: {trouble}")
        position = await self._producer.append(records, self._follower.partitions)
        # The graph includes such a position already, but not these records.
        if any(offset <= ends.get(partition, -1) for partition, offset in position.items()):
            raise LogUnavailableError(f"{kafka} wrote at offsets that it had used; send it again")
        return position

    def ends(self) -> Position | None:
        """Return the highest committed offsets as last seen, or None while out of reach."""
        return self._follower.ends()

    def applied(self, position: Position) -> None:
        """Note that the graph includes this position, which the group then commits."""
        self._group.position = position
        self._follower.applied(position)

    async def trim(self, position: Position) -> None:
        """Do nothing, since the topic has other readers and its own retention."""

    async def close(self) -> None:
        """Stop following, and close the producer and the group."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._producer.close()
        await self._group.close()

    async def _wait(self, event: asyncio.Event, seconds: float) -> None:
        """Wait for the event, at most this long. Raises whatever ended one of the tasks."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await event.wait()
        for task in self._tasks:
            if task.done():
                task.result()


def _cut(batch: Batch, through: int) -> Batch:
    records = [record for record in batch.records if record.offset <= through]
    return Batch(batch.partition, records, min(batch.through, through))


class _StartOverError(Exception):
    """The topic is no longer as this session found it."""


class Follower:
    """Fetches the topic's records, and holds them until they are taken."""

    def __init__(self, access: Access, name: str, metrics: Metrics, *, accept_loss: bool) -> None:
        self.topic = Topic(access, name)
        self.partitions = 0
        self.first: Position = {}  # all up to here is handed over before any later record
        self.trouble = "it has not answered yet"  # why it is out of reach
        self.tried = asyncio.Event()  # it was reached, or found to be out of reach
        self.arrived = asyncio.Event()  # `take` has something
        self._access = access
        self._accept_loss = accept_loss
        self._metrics = metrics
        self._ends: dict[int, int] | None = None  # None while out of reach
        self._skips: dict[int, int] = {}  # past accepted losses, until they are applied
        self._position: dict[int, int] = {}  # of what was handed over
        self._last_records: dict[int, tuple[int, int]] = {}
        self._pending: list[Batch] = []
        self._taken = asyncio.Event()
        self._taken.set()
        self._failures = 0
        self._ever_reached = self._warned_of_keys = False
        self._complained_at = -math.inf

    def take(self) -> list[Batch]:
        """Return the batches that have arrived, which lets the next fetch begin."""
        batches, self._pending = self._pending, []
        self.arrived.clear()
        self._taken.set()
        return batches

    def ends(self) -> Position | None:
        """Return the highest committed offsets, or None while out of reach or skipping a loss."""
        # Until it has skipped a loss, the graph's position counts in the offsets of another topic.
        if self._ends is None or self._skips:
            return None
        return {partition: end for partition, end in self._ends.items() if end >= 0}

    def applied(self, position: Position) -> None:
        """Forget the accepted losses that the graph has now skipped."""
        self._skips = {p: to for p, to in self._skips.items() if position.get(p, -1) != to}

    def give_up(self) -> None:
        """Count as out of reach, and wake whoever waits."""
        self._ends = None
        self.tried.set()
        self.arrived.set()

    async def run(self, bookmark: Bookmark) -> None:
        """Follow the topic until cancelled. Raises LogError for a fault that no retry mends."""
        self._position, self._last_records = dict(bookmark.position), dict(bookmark.last_records)
        self.topic.partitions_seen = max(bookmark.position, default=-1) + 1
        while True:
            try:
                await self._session()
            except _StartOverError:
                pass
            except FAILURES as error:
                self._failed(error)
            finally:
                self.topic.disconnect()
            delay = _FIRST_RETRY_SECONDS * 2 ** min(self._failures, 10)
            await asyncio.sleep(min(delay, _LONGEST_RETRY_SECONDS))

    async def _session(self) -> None:
        leaders = await self.topic.leaders()
        await self._prove_continuity(leaders)
        checked_at = time.monotonic()
        ends = {}
        for leader, partitions in leaders.items():
            for fetched in await self.topic.fetch(leader, self._next_offsets(partitions)):
                # Damage that stays must not pass for a recovery.
                await unpack([fetched], skip_oversized=self._accept_loss)
                ends[fetched.partition] = fetched.stable_end - 1
        self._reached(ends)

        tasks = [asyncio.create_task(self._watch(leaders))]
        tasks += [asyncio.create_task(self._fetch(*led, checked_at)) for led in leaders.items()]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _prove_continuity(self, leaders: Leaders) -> None:
        loss = await find_loss(self.topic, leaders, Bookmark(self._position, self._last_records))
        if not loss:
            return
        if not self._accept_loss:
            raise LogError(
                f"{loss.cause}. {loss.cure}; or pass --accept-log-loss to keep the graph as it is "
                "and go on from the oldest record there"
            )
        logger.warning("%s. Going on, as --accept-log-loss allows", loss.cause)
        self._skips |= loss.skips
        self.trouble = "it has lost records, which are being skipped"
        for partition in loss.skips:
            self._last_records.pop(partition, None)
        self._hand_over([Batch(p, [], through) for p, through in loss.skips.items()])

    async def _watch(self, leaders: Leaders) -> None:
        while await self.topic.leaders() == leaders:
            await asyncio.sleep(_METADATA_SECONDS)
        raise _StartOverError

    async def _fetch(self, leader: Broker, partitions: list[int], answered_at: float) -> None:
        while True:
            await self._taken.wait()
            if includes(self._position, self.first):
                self.first = {}
            first = self.first
            offsets = self._next_offsets(partitions)
            if first and not (
                offsets := {p: at for p, at in offsets.items() if at <= first.get(p, -1)}
            ):
                await asyncio.sleep(_FIRST_RETRY_SECONDS)  # other leaders are not there yet
                continue
            fetched = await self.topic.fetch(leader, offsets, _FETCH_WAIT_SECONDS)
            if time.monotonic() - answered_at > _UNWATCHED_SECONDS:
                await self._spot_check(leader, partitions)
            answered_at = time.monotonic()
            batches = await unpack(fetched, skip_oversized=self._accept_loss)
            if first:
                batches = [_cut(batch, first[batch.partition]) for batch in batches]
            assert self._ends is not None
            self._ends |= {one.partition: one.stable_end - 1 for one in fetched}
            self._hand_over([b for b in batches if b.through >= offsets[b.partition]])

    async def _spot_check(self, leader: Broker, partitions: list[int]) -> None:
        """Check the partition that was read last. One is enough: a topic is replaced whole."""
        for partition in [p for p in self._last_records if p in partitions][-1:]:
            bookmark = Bookmark({partition: self._position[partition]}, self._last_records)
            if await find_loss(self.topic, {leader: [partition]}, bookmark):
                raise _StartOverError

    def _next_offsets(self, partitions: list[int]) -> Position:
        return {partition: self._position.get(partition, -1) + 1 for partition in partitions}

    def _hand_over(self, batches: list[Batch]) -> None:
        for partition, records, through in batches:
            self._position[partition] = through
            if through < 0:
                del self._position[partition]
            if records:
                self._last_records.pop(partition, None)  # keeps them in the order read
                self._last_records[partition] = records[-1].offset, fingerprint(records[-1])
        if self.partitions > 1:
            self._count_unkeyed(batches)
        if batches:
            self._pending += batches
            self._taken.clear()
            self.arrived.set()

    def _count_unkeyed(self, batches: list[Batch]) -> None:
        count = len([None for batch in batches for record in batch.records if record.key is None])
        self._metrics.unkeyed_records.inc(count)
        if count and not self._warned_of_keys:
            self._warned_of_keys = True
            logger.warning(
                'topic "%s" has several partitions and records without a key, whose order is '
                "undefined. Give all events of an edge the same key",
                self.topic.name,
            )

    def _reached(self, ends: dict[int, int]) -> None:
        if self._ends is None or len(ends) != self.partitions:
            where = self.topic.name, self.topic.servers, len(ends)
            logger.info('following topic "%s" on %s; partitions: %d', *where)
        self._ends, self.partitions = ends, len(ends)
        if not includes(ends, self.first):
            self.first = {}
        self._failures, self._ever_reached, self._complained_at = 0, True, -math.inf
        self.tried.set()

    def _failed(self, error: Exception) -> None:
        # Settings that never worked are a mistake. Once they have, queries are worth more.
        if not self._ever_reached and self._access.refusal(error):
            raise self._access.unusable(error) from None
        self._failures += 1
        if self._failures < _FAILURES_WHEN_OUT_OF_REACH and not isinstance(error, TimeoutError):
            return
        self._ends, self.trouble = None, self._access.explain(error)
        self.tried.set()
        if time.monotonic() - self._complained_at >= _COMPLAINT_SECONDS:
            self._complained_at = time.monotonic()
            where = self.topic.servers, self.trouble
            logger.warning("Kafka at %s is out of reach, and will be tried again: %s", *where)
