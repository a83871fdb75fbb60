"""Send each stored cycle to the topic at least once. It waits on disk until the topic has it."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Sequence
from itertools import islice
from typing import NoReturn, Protocol, TypeVar

from livepath_daemon.cycles.encode import topic_records
from livepath_daemon.cycles.entries import Entry
from livepath_daemon.cycles.store import CycleStore
from livepath_daemon.log.protocol import LogUnavailableError, WritesRefusedError
from livepath_daemon.runtime.concurrency import Worker
from livepath_daemon.runtime.metrics import Metrics

_RECORDS_AT_ONCE = 500  # handing them to the producer holds up the event loop
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.05, 2.0
_COMPLAINT_SECONDS = 60

Result = TypeVar("Result")

logger = logging.getLogger(__name__)


class Outlet(Protocol):
    """Where cycles are sent."""

    async def open(self) -> None:
        """Raise LogError if it is known to be unusable."""

    async def append(self, records: Sequence[tuple[bytes, bytes]]) -> None:
        """Return once they are durable. Raises LogUnavailableError or WritesRefusedError."""

    async def close(self) -> None:
        """Release its connections."""


class CycleSender:
    """Follows the store, and moves its `sent` on. For the event loop only."""

    def __init__(self, store: CycleStore, outlet: Outlet, metrics: Metrics) -> None:
        self._store = store
        self._outlet = outlet
        self._metrics = metrics
        self._thread = Worker("send-cycles")
        self._quiet_until = -math.inf
        metrics.unsent_cycles.set_function(lambda: store.last.total - store.sent)

    async def run(self) -> NoReturn:
        """Send until cancelled. Raises LogError if the topic proves never to have been usable."""
        store, thread = self._store, self._thread
        place = await self._retried(lambda: thread.run(store.seek, lambda e: e.total <= store.sent))

        async def send_some() -> None:
            nonlocal place
            entries, following = await thread.run(store.read, place, store.shown)
            await self._send([entry for entry in entries if entry.total > store.sent])
            place = following

        while True:
            await store.wait_past(place)
            await self._retried(send_some)

    async def close(self) -> None:
        """Wait for the thread to end."""
        await self._thread.close()

    async def _send(self, entries: list[Entry]) -> None:
        if not entries:
            return
        records = topic_records(b"".join(entry.body for entry in entries))
        while some := await self._thread.run(lambda: list(islice(records, _RECORDS_AT_ONCE))):
            await self._retried(lambda: self._outlet.append(some))
            self._metrics.sent_cycles.inc(len(some))
        if gone := entries[-1].total - self._store.sent - sum(entry.count for entry in entries):
            logger.error("%d cycles were removed or damaged before --cycles-topic had them", gone)
        self._store.sent = entries[-1].total

    async def _retried(self, attempt: Callable[[], Awaitable[Result]]) -> Result:
        pause_seconds = _FIRST_RETRY_SECONDS
        while True:
            try:
                return await attempt()
            except (LogUnavailableError, WritesRefusedError, OSError) as error:
                if (now := asyncio.get_running_loop().time()) >= self._quiet_until:
                    self._quiet_until = now + _COMPLAINT_SECONDS
                    logger.warning("cycles wait on disk for --cycles-topic: %s", error)
            await asyncio.sleep(pause_seconds)
            pause_seconds = min(2 * pause_seconds, _LONGEST_RETRY_SECONDS)
