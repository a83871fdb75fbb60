"""The embedded log as the event loop sees it. Appends that arrive during a sync share the next."""

import asyncio
import contextlib
import logging
import math
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from livepath_daemon.log.embedded.frames import PARTITION, Span, add_span, read_span
from livepath_daemon.log.embedded.segments import SEGMENT_BYTES, Segments, segments_in
from livepath_daemon.log.embedded.survey import Survey
from livepath_daemon.log.protocol import (
    Batch,
    Bookmark,
    LogError,
    LogFullError,
    LogUnavailableError,
    Position,
)
from livepath_daemon.runtime.concurrency import Worker
from livepath_oracle.store import REAL_DISK, Disk
from livepath_oracle.store.disk import is_full

_REMINDER_SECONDS = 60

logger = logging.getLogger(__name__)


class EmbeddedLog:
    """The `Log` that is kept in the data folder. Its owner must hold the folder's lock."""

    name = "embedded"
    partitions = 1

    def __init__(
        self,
        folder: Path,
        disk: Disk = REAL_DISK,
        *,
        must_exist: bool = False,
        accept_loss: bool = False,
    ) -> None:
        self._series = segments_in(folder, disk)
        self._must_exist = must_exist
        self._accept_loss = accept_loss
        self._appender = Worker("append")
        self._reader = Worker("read")
        self._segments = Segments(self._series, 0)
        self._wanted = 0  # the first offset that has not been read
        self._following = 0  # the first that is not durable
        self._unread: deque[Span] = deque()
        self._grown = asyncio.Event()
        self._waiting: dict[asyncio.Future[Position], list[bytes]] = {}
        self._flusher: asyncio.Task[None] | None = None
        self._is_open = False
        self._quiet_until = -math.inf

    async def open(self, bookmark: Bookmark, first: Position | None = None) -> None:
        """Recover the log from the bookmark on. Raises LogError for a loss that is not accepted."""
        self._wanted = bookmark.position.get(PARTITION, -1) + 1
        try:
            self._unread = await self._appender.run(self._recover)
        except OSError as error:
            raise LogError(f"cannot open the log in {self._series.folder}: {error}") from error
        self._following, self._is_open = self._segments.following, True

    async def read(self) -> Sequence[Batch]:
        """Return the next records, or none after a second. Raises LogError if they are damaged."""
        if not self._unread:
            self._grown.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._grown.wait()
        if not self._unread:
            return []
        span = self._unread.popleft()
        batch = await self._reader.run(read_span, self._series.disk, span, self._wanted)
        self._wanted = batch.through + 1
        return [batch]

    async def append(self, records: Sequence[tuple[bytes, bytes]]) -> Position:
        """Append the values, and return their position once they are synced.

        Raises LogFullError if the disk is full, and LogUnavailableError if it fails or the log is
        closed.
        """
        if not self._is_open:
            raise LogUnavailableError("the log is closed; try again once livepath has restarted")
        if not records:
            return self.ends()
        durable: asyncio.Future[Position] = asyncio.get_running_loop().create_future()
        self._waiting[durable] = [value for _, value in records]
        if self._flusher is None or self._flusher.done():
            self._flusher = asyncio.create_task(self._flush())
        try:
            return await durable
        finally:
            self._waiting.pop(durable, None)

    def ends(self) -> Position:
        """Return the highest offset that is durable."""
        return {PARTITION: self._following - 1} if self._following else {}

    def applied(self, position: Position) -> None:
        """Do nothing, since no lag tool reads this log."""

    async def trim(self, position: Position) -> None:
        """Remove the segments that end at or before this position. A failure is only logged."""
        try:
            await self._appender.run(self._segments.trim, position.get(PARTITION, -1))
        except OSError as error:
            logger.warning("cannot trim the log in %s just now: %s", self._series.folder, error)

    async def close(self) -> None:
        """Finish the appends that wait, and close the files."""
        was_open, self._is_open = self._is_open, False
        if self._flusher:
            await self._flusher
        if was_open:
            # With an empty frame after it, damage to the last write cannot pass for a torn end.
            with contextlib.suppress(OSError):
                await self._appender.run(self._segments.append, [])
        await self._reader.close()
        await self._appender.close()
        self._segments.close()

    def _recover(self) -> deque[Span]:
        self._series.disk.make_folder(self._series.folder)
        survey = Survey(self._series, self._wanted, must_exist=self._must_exist)
        self._judge(survey)
        self._segments = Segments(self._series, survey.following)
        self._segments.resume(survey)
        if survey.losses:  # an empty frame carries the position past a loss at the end
            add_span(survey.unread, self._segments.append([]))
        return survey.unread

    def _judge(self, survey: Survey) -> None:
        for place in survey.needless_damage:
            logger.warning("%s, where it holds nothing that is needed", place)
        for cause, what in survey.losses:
            if not self._accept_loss:
                raise LogError(
                    f"{cause}, so {what} cannot be replayed. Restore the data folder from a "
                    "backup, or start once with --accept-log-loss to go on without them."
                )
            logger.warning("%s; going on without %s, as --accept-log-loss allows", cause, what)
        if torn := survey.torn_end:
            logger.warning("%s, at its very end: dropping a write that was cut off", torn)

    async def _flush(self) -> None:
        while self._waiting:
            values, ends = self._take_group()
            try:
                span = await self._appender.run(self._segments.append, values)
            except Exception as error:
                self._report(error)
                for durable in ends:
                    if not durable.done():
                        durable.set_exception(self._refusal(error))
                continue
            self._following += len(values)
            add_span(self._unread, span)
            self._grown.set()
            for durable, offset in ends.items():
                if not durable.done():
                    durable.set_result({PARTITION: offset})

    def _take_group(self) -> tuple[list[bytes], dict[asyncio.Future[Position], int]]:
        """Return the values of the next frame, and the last offset of each append in it."""
        values: list[bytes] = []
        ends, size_bytes = {}, 0
        for durable in list(self._waiting):
            if size_bytes >= SEGMENT_BYTES:
                break
            theirs = self._waiting.pop(durable)
            values += theirs
            size_bytes += sum(map(len, theirs))
            ends[durable] = self._following + len(values) - 1
        return values, ends

    def _report(self, error: Exception) -> None:
        """Log a failed append, at most once a minute. Its caller is told every time."""
        if (now := asyncio.get_running_loop().time()) >= self._quiet_until:
            self._quiet_until = now + _REMINDER_SECONDS
            logger.error("writes are refused: %s", self._refusal(error))

    def _refusal(self, error: Exception) -> Exception:
        folder = self._series.folder
        if is_full(error):
            return LogFullError(f"the disk of {folder} is full; make room, then write again")
        if isinstance(error, OSError):
            return LogUnavailableError(
                f"cannot append to the log in {folder}: {error}. Check the disk, then write again."
            )
        return error
