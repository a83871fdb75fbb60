"""Decide when to build a new generation, and build it. One rebuild runs at a time."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from typing import Any

from livepath_daemon.log.protocol import Log, LogUnavailableError, Position
from livepath_daemon.replica.ingest import STOPPING
from livepath_daemon.replica.kernels import Kernels
from livepath_daemon.replica.state import Note, State
from livepath_daemon.runtime.concurrency import Worker
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.runtime.sizing import describe_index
from livepath_daemon.settings import Settings
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.engine import Engine, Stats
from livepath_oracle.engine.warm_up import kind_of
from livepath_oracle.errors import StoreError
from livepath_oracle.memory.arrays import Progress, Snapshot
from livepath_oracle.store import Store
from livepath_oracle.store.disk import is_full

_POLL_SECONDS = 0.1
# After a rebuild, rest this many times as long as it took: they get at most a third of a core.
_REST_FACTOR = 2
_FIRST_RETRY_SECONDS = 1
_MAX_RETRY_SECONDS = 60

Request = asyncio.Future[tuple[int, Position]]
# Gives a context that lasts for one rebuild, and may take its progress.
ShowProgress = Callable[[], contextlib.AbstractContextManager[Progress | None]]

logger = logging.getLogger(__name__)


class RebuildError(Exception):
    """A rebuild failed. The graph and its index are as they were, and ingest goes on."""

    def __init__(self, message: str, *, disk_full: bool) -> None:
        super().__init__(message)
        self.disk_full = disk_full


class Schedule:
    """Decides when a rebuild is due that nobody asked for. Times are seconds on a steady clock."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._changed_at: float | None = None  # when the buffer was first seen to hold anything
        self._resting_until = float("-inf")
        self._retry_seconds = 0.0

    def reason(
        self, now: float, stats: Stats[Any], *, changed: bool, far_behind: bool
    ) -> str | None:
        """Return why a rebuild is due now, or None if it is not.

        `changed` says that the state is no longer that of the newest generation.
        """
        if not changed:
            return None
        if self._changed_at is None:
            self._changed_at = now
        if now < self._resting_until:
            return None
        if now - self._changed_at >= self._settings.rebuild_interval_seconds:
            return "the buffer is old"
        if far_behind:  # the next slice would switch the new index off again
            return None
        if stats.buffered_events >= self._settings.rebuild_after:
            return "the buffer is full"
        return "the index needs it" if stats.needs_rebuild else None

    def ended(self, now: float, seconds: float, *, ok: bool) -> None:
        """Note that a rebuild of this duration has ended, and put off the next one."""
        if ok:
            self._changed_at, self._retry_seconds = None, 0
        else:
            doubled = max(_FIRST_RETRY_SECONDS, 2 * self._retry_seconds)
            self._retry_seconds = min(doubled, _MAX_RETRY_SECONDS)
        self._resting_until = now + max(_REST_FACTOR * seconds, self._retry_seconds)


class Rebuilder:
    """Runs the rebuilds that are due or asked for, on a thread of low priority."""

    def __init__(
        self,
        engine: Engine[State],
        kernels: Kernels,
        store: Store,
        log: Log,
        newest: tuple[int, Note],
        settings: Settings,
        metrics: Metrics,
    ) -> None:
        self.generation, self._note = newest  # of the snapshot that the engine uses
        self._engine = engine
        self._kernels = kernels
        self._store = store
        self._log = log
        self._folder = settings.data
        self._metrics = metrics
        self._schedule = Schedule(settings)
        self._thread = Worker("rebuild", in_background=True)
        self._cancellation = Cancellation()
        self._stopped = False
        self._busy = asyncio.Lock()
        self._asked = asyncio.Event()
        self._requests: list[Request] = []
        self._due_since: float | None = None

    async def run(self, far_behind: Callable[[], bool], show_progress: ShowProgress) -> None:
        """Run rebuilds until cancelled. One that fails is logged and tried again later."""
        clock = asyncio.get_running_loop().time
        self._metrics.rebuild_due_seconds.set_function(
            lambda: 0 if self._due_since is None else clock() - self._due_since
        )
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await self._asked.wait()
                self._asked.clear()
                stats = self._engine.stats()
                changed = stats.state != self._note.state
                reason = self._schedule.reason(
                    clock(), stats, changed=changed, far_behind=far_behind()
                )
                if reason and self._due_since is None:
                    self._due_since = clock()
                if reason or not all(done.done() for done in self._requests):
                    async with self._busy:
                        await self._rebuild(reason or "it was asked for", clock, show_progress)
        finally:
            self._stopped = True
            self._cancellation.set()
            self._answer(self._requests, LogUnavailableError(STOPPING))

    async def request(self) -> tuple[int, Position]:
        """Return the generation and position of a rebuild that begins after this call.

        Requests that overlap share one rebuild. Raises RebuildError if it fails, and
        LogUnavailableError if the daemon stops first.
        """
        if self._stopped:
            raise LogUnavailableError(STOPPING)
        done: Request = asyncio.get_running_loop().create_future()
        self._requests.append(done)
        self._asked.set()
        try:
            return await done
        finally:
            self._requests.remove(done)

    async def wait_until_idle(self) -> None:
        """Wait until the rebuild that is running, if any, has ended."""
        async with self._busy:
            pass

    async def close(self) -> None:
        """Wait for the rebuild's thread to end."""
        await self._thread.close()

    async def _rebuild(
        self, reason: str, clock: Callable[[], float], show_progress: ShowProgress
    ) -> None:
        requests, started, older = list(self._requests), clock(), self._note
        before, failure = self._engine.stats(), None
        try:
            self.generation, self._note = await self._thread.run(self._build, show_progress)
        except (OSError, StoreError, MemoryError) as error:
            failure = self._failure(error)
        seconds = clock() - started
        self._schedule.ended(clock(), seconds, ok=failure is None)
        self._metrics.rebuilds.labels("failed" if failure else "ok").inc()
        if failure:
            logger.error("%s", failure)
        else:
            self._due_since = None
            self._metrics.rebuild_seconds.observe(seconds)
            logger.info("built generation %d in %.1f s, as %s", self.generation, seconds, reason)
            after = self._engine.stats()
            if _index_of(after) != _index_of(before):
                logger.info("%s", describe_index(after))
            await self._log.trim(older.position)  # the store keeps the older generation too
        self._answer(requests, failure)

    def _build(self, show_progress: ShowProgress) -> tuple[int, Note]:
        published: list[tuple[int, Note]] = []

        def persist(snapshot: Snapshot, state: State) -> Snapshot:
            note = self._note.at(state)
            generation = self._store.publish(snapshot, note.to_json(), progress)
            published.append((generation.number, note))
            self._kernels.prepare_all(kind_of(snapshot))  # it may have become road-like
            return generation.snapshot

        with show_progress() as progress:
            self._engine.rebuild(persist, progress, self._cancellation)
        return published[0]

    def _answer(self, requests: list[Request], failure: Exception | None) -> None:
        for done in requests:
            if done.done():
                continue
            if failure:
                done.set_exception(failure)
            else:
                done.set_result((self.generation, self._note.position))

    def _failure(self, error: Exception) -> RebuildError:
        if is_full(error):
            cause = f"the disk of {self._folder} is full; make room"
        elif isinstance(error, MemoryError):
            cause = "there is not enough memory; give livepath more"
        else:
            cause = f"cannot write a generation to {self._folder}: {error}"
        return RebuildError(
            f"the rebuild failed: {cause}. Queries go on.", disk_full=is_full(error)
        )


def _index_of(stats: Stats[Any]) -> tuple[bool, bool, bool]:
    return stats.on_disk, stats.sketched or stats.has_lists_by_weight, stats.has_road_labels
