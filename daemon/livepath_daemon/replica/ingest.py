"""Follow the log: fetch the next records while the writer applies the last, and wake who waits."""

import asyncio
import functools
import logging
import math
from collections.abc import Sequence

from livepath.positions import includes
from livepath_daemon.cycles.store import CycleStore
from livepath_daemon.limits import MAX_EVENTS_PER_WRITE
from livepath_daemon.log.protocol import Batch, Log, LogUnavailableError, Position
from livepath_daemon.replica.state import State
from livepath_daemon.replica.writer import BlockedError, Writer
from livepath_daemon.runtime.concurrency import Worker
from livepath_oracle.engine.engine import Engine
from livepath_oracle.errors import OracleError

# No single Write switches the index off, however small the graph.
FAR_BEHIND_RECORDS = MAX_EVENTS_PER_WRITE
_POLL_SECONDS = 0.02
_NOTE_SECONDS = 0.2  # each note is synced, and takes room from the cycles
_BLOCKED_SECONDS, _COMPLAINT_SECONDS = 0.25, 60

STOPPING = "livepath is stopping; try again once it has restarted"

logger = logging.getLogger(__name__)


class Ingest:
    """Moves records from the log to the writer's thread. For the event loop only."""

    def __init__(
        self, log: Log, engine: Engine[State], writer: Writer, cycles: CycleStore | None = None
    ) -> None:
        # So far that a rebuild, or one pass over the road labels, is cheaper than repair.
        self.far_behind = False
        self.is_blocked = False  # records wait until their cycles can be stored
        self._cycles = cycles
        self._log = log
        self._engine = engine
        self._writer = writer
        self._thread = Worker("writer")
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[asyncio.Future[None], Position] = {}
        self._stopped = False
        self._quiet_until = -math.inf

    async def run(self) -> None:
        """Apply the log until cancelled. Raises LogError, or OracleError if memory runs out."""
        fetch = asyncio.create_task(self._log.read())
        try:
            await self._notice_lost_cycles()
            while True:
                batches = await fetch
                await self._notice_lost_cycles()
                fetch = asyncio.create_task(self._log.read())
                self._judge_lag()
                if batches:
                    await self._apply(batches)
                    self._log.applied(self._writer.state.position)
                    self._judge_lag()
                if self._engine.is_behind and not self.far_behind:
                    await self._thread.run(self._engine.catch_up)
        except MemoryError:  # the engine has all of the slice with its position, or neither
            raise OracleError(
                "there is not enough memory to apply the log's next events. Nothing is lost; "
                "give livepath more memory, or set --memory so that it serves from disk"
            ) from None
        finally:
            self._stopped = True
            self._writer.stop()
            self._wake()
            fetch.cancel()
            await asyncio.gather(fetch, return_exceptions=True)

    async def note_positions(self) -> None:
        """Until cancelled, let the readers of cycles hear of positions that have brought none."""
        while True:
            await asyncio.sleep(_NOTE_SECONDS)
            await self._note_position()

    def includes(self, position: Position) -> bool:
        """Return whether the graph includes this position."""
        return self._writer.state.includes(position)

    async def wait_for(self, position: Position) -> None:
        """Wait until the graph includes this position. Raises LogUnavailableError on a stop."""
        reached = self._loop.create_future()
        self._waiting[reached] = position  # before looking, or the writer could slip in between
        try:
            if not self.includes(position) and not self._stopped:
                await reached
        finally:
            del self._waiting[reached]
        if self._stopped and not self.includes(position):
            raise LogUnavailableError(STOPPING)

    async def catch_up(self) -> None:
        """Wait until the log is in reach, and then until all that it holds is applied."""
        while (ends := self._log.ends()) is None:
            await asyncio.sleep(_POLL_SECONDS)
        await self.wait_for(ends)

    def lag(self, position: Position) -> int | None:
        """Return how many offsets follow this position, or None while the log is out of reach."""
        ends = self._log.ends()
        if ends is None:
            return None
        return sum(max(0, end - position.get(partition, -1)) for partition, end in ends.items())

    async def close(self) -> None:
        """Wait for the writer's thread to end."""
        await self._note_position()  # or the next start would send the last cycles again
        await self._thread.close()

    async def _apply(self, batches: Sequence[Batch]) -> None:
        apply = functools.partial(self._writer.apply, repair=not self.far_behind)
        while batches:
            try:
                await self._thread.run(apply, batches, self._moved)
                batches, self.is_blocked = [], False
            except BlockedError as error:
                if self._loop.time() >= self._quiet_until:
                    self._quiet_until = self._loop.time() + _COMPLAINT_SECONDS
                    logger.error("ingest waits, so that no cycle is lost: %s", error)
                batches, self.is_blocked = error.left, True
                await asyncio.sleep(_BLOCKED_SECONDS)

    async def _note_position(self) -> None:
        if (cycles := self._cycles) and cycles.is_behind(self._writer.state.position):
            await self._thread.run(lambda: cycles.note_position(self._writer.state.position))

    async def _notice_lost_cycles(self) -> None:
        """Judge the log anew if it ends before the records whose cycles an earlier run stored."""
        if self._cycles and not self.includes(judged := self._cycles.last.through):
            ends = self._log.ends()
            if ends is not None and not includes(ends, judged):
                await self._thread.run(self._cycles.rewind, self._writer.state.position)

    def _judge_lag(self) -> None:
        stats = self._engine.stats()
        limit = self._engine.most_events_to_repair(FAR_BEHIND_RECORDS)
        if self.far_behind:  # the rebuild is owed already, so go nearly all the way
            limit //= 10
        self.far_behind = (self.lag(stats.state.position) or 0) > limit

    def _moved(self) -> None:
        """Have the event loop wake those who wait. This runs on the writer's thread."""
        if self._waiting:
            self._loop.call_soon_threadsafe(self._wake)

    def _wake(self) -> None:
        for reached, position in self._waiting.items():
            if not reached.done() and (self._stopped or self.includes(position)):
                reached.set_result(None)
