"""Keep the cycles in the data folder, up to a size, for their readers and their topic.

Three rules see to it that no cycle is lost:

1. Cycles are synced before their events reach the graph, so no generation is ahead of them.
2. A reader sees only what is synced, positions too. After a crash, the log is replayed up to the
   last entry before anything else, so no record is judged twice, or in another order.
3. A cycle that the topic lacks is never removed. Once those fill the size, ingest waits.
"""

import asyncio
import bisect
import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from livepath.positions import includes, latest
from livepath.v1 import livepath_pb2 as pb
from livepath_daemon.cycles.entries import FOLDER, Entry, Place, read_entries
from livepath_daemon.log.embedded.segments import SEGMENT_BYTES, Segments, segments_in
from livepath_daemon.log.embedded.survey import Survey
from livepath_daemon.log.protocol import Position
from livepath_oracle.errors import StoreError
from livepath_oracle.store import Disk
from livepath_oracle.store.disk import is_full

_LATEST_CYCLES = 100
_LEAST_SEGMENTS = 16  # only whole ones are removed

logger = logging.getLogger(__name__)


class CyclesNotKeptError(Exception):
    """Cycles cannot be stored just now, so their events must wait. The message says why."""


class Last(NamedTuple):
    """The newest entry, and where it lies."""

    entry: Entry
    begin: Place
    end: Place


class CycleStore:
    """One thread at a time writes, and any may read. Make it on the event loop.

    With `keeps_unsent`, it removes no cycle before `sent` has passed it.
    """

    def __init__(self, data: Path, disk: Disk, most_bytes: int, *, keeps_unsent: bool) -> None:
        self.last = Entry({}, {})  # the next entry follows it
        self.shown = Last(self.last, Place(0, 0), Place(0, 0))  # how far readers may go
        self.sent = 0  # how many cycles the topic has
        self._readers = 0
        self._written = self.shown
        self._series = segments_in(data / FOLDER, disk)
        self._most_bytes, self._keeps_unsent = most_bytes, keeps_unsent
        self._segments = Segments(self._series, 0)
        self._sizes: dict[int, int] = {}  # of each segment, oldest first; replaced, never changed
        self._recent: list[Entry] = []  # enough for `latest`, newest first; replaced likewise
        self._loop = asyncio.get_running_loop()
        self._grown = asyncio.Event()

    @property
    def size_bytes(self) -> int:
        """The size of the files."""
        return sum(self._sizes.values())

    def recover(self) -> None:
        """Cut off a torn end, and take up the last entry, if any. Raises StoreError."""
        with self._opening():
            self._recover()

    def resume(self, position: Position, total: int | None) -> None:
        """Get ready for the records after a generation. Raises StoreError if the disk fails.

        `total` is the number of cycles that the generation knows of, or None if it had them off.
        """
        with self._opening():
            if self._written is self.shown:
                self._append(Entry(dict(position), dict(position)))
            elif total != self.last.total and not includes(self.last.through, position):
                logger.warning("the cycles of some records up to %s are not known", dict(position))
                through = latest(self.last.through, position)
                self._append(replace(self.last.then(through), after=through, follows_gap=True))
        self.shown = self._written

    def add(self, through: Position, body: bytes, count: int) -> None:
        """Store the cycles of the records up to here, durably. Raises CyclesNotKeptError."""
        try:
            if not self._make_room():
                raise CyclesNotKeptError(
                    f"{self._series.folder} is full of cycles that --cycles-topic does not have "
                    "yet. Bring the topic back, or raise --cycles-keep"
                )
            self._append(self.last.then(latest(self.last.through, through), body, count))
        except OSError as error:
            cause = "its disk is full; make room" if is_full(error) else f"{error}; check the disk"
            raise CyclesNotKeptError(f"cannot write to {self._series.folder}: {cause}") from None

    def is_behind(self, position: Position) -> bool:
        """Return whether `note_position` has anything to tell the readers, or the next start."""
        entry = self._written.entry
        is_wanted = self._readers > 0 and not includes(entry.through, position)
        return is_wanted or (self.sent, self.last.epoch) != (entry.sent, entry.epoch)

    def note_position(self, position: Position) -> None:
        """Store that the records up to here have no more cycles. If that fails, nothing is lost."""
        with contextlib.suppress(OSError):
            self._append(self.last.then(latest(self.last.through, position)))
        self.show()

    def rewind(self, position: Position) -> None:
        """Judge anew from this position, since the log has lost the records that followed it."""
        logger.warning("the log has lost records, so readers of cycles must begin anew")
        entry = self.last.then(dict(position))
        self.last = replace(entry, after=entry.through, epoch=entry.epoch + 1)

    def show(self) -> None:
        """Let the readers have all that is stored."""
        if self.shown is not self._written:
            self.shown = self._written
            self._loop.call_soon_threadsafe(self._wake)

    @contextlib.contextmanager
    def being_read(self) -> Iterator[None]:
        """Have positions noted meanwhile, also where their records have no cycle."""
        self._readers += 1
        try:
            yield
        finally:
            self._readers -= 1

    async def wait_past(self, place: Place) -> None:
        """Wait until there is something to read after this place."""
        while self.shown.end <= place:
            await self._grown.wait()

    def seek(self, is_passed: Callable[[Entry], bool]) -> Place:
        """Return a place before every entry that is not passed. Those that are must come first."""
        if is_passed((shown := self.shown).entry):
            return shown.end
        numbers = [number for number in self._sizes if number <= shown.end.segment]

        def is_wanted(number: int) -> bool:
            first = self._first_entry(number, shown.end)
            return first is None or not is_passed(first)

        wanted = bisect.bisect_left(numbers, x=True, key=is_wanted)
        return Place(numbers[max(wanted - 1, 0)], 0) if numbers else shown.end

    def read(self, place: Place, shown: Last) -> tuple[list[Entry], Place]:
        """Return some of the entries after a place, and the place after them. Raises OSError.

        It passes over those that are gone. From `shown.begin` on, it reads no file.
        """
        if place >= shown.begin:
            return [shown.entry] if place < shown.end else [], max(place, shown.end)
        read = list(self._read(place, shown.end))
        return [entry for entry, _ in read if entry], read[-1][1]

    def latest(self, count: int) -> list[pb.Cycle]:
        """Return up to `count` of the 100 newest cycles, the newest first. This reads no file."""
        cycles: list[pb.Cycle] = []
        for entry in self._recent:
            if (wanted := min(count, _LATEST_CYCLES) - len(cycles)) > 0:
                cycles += reversed(pb.CyclesResponse.FromString(entry.body).cycles[-wanted:])
        return cycles

    def close(self) -> None:
        """Close the last file."""
        self._segments.close()

    @contextlib.contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            yield
        except (OSError, msgspec.DecodeError) as error:
            raise StoreError(f"cannot open the cycles in {self._series.folder}: {error}") from error

    def _recover(self) -> None:
        series, disk = self._series, self._series.disk
        disk.make_folder(series.folder)
        survey = Survey(series, max(series.numbers(), default=0), must_exist=False)
        segment_bytes = min(SEGMENT_BYTES, self._most_bytes // _LEAST_SEGMENTS)
        self._segments = Segments(series, survey.following, segment_bytes)
        self._segments.resume(survey)
        self._sizes = {number: disk.size(series.path(number)) for number in series.numbers()}
        for number, size_bytes in reversed(self._sizes.items()):
            begin, end = Place(number, 0), Place(number, size_bytes)
            while begin < end:
                for entry, place in self._read(begin, end):
                    if entry:
                        self._took(Last(entry, begin, place))
                    begin = place
            if self._written is not self.shown:
                self.sent = self.last.sent
                return

    def _append(self, entry: Entry) -> None:
        entry = replace(entry, sent=self.sent)
        span = self._segments.append([msgspec.json.encode(entry)])
        number = self._segments.number
        self._sizes = self._sizes | {number: span.end}
        self._took(Last(entry, Place(number, span.start), Place(number, span.end)))
        with contextlib.suppress(OSError):
            self._make_room()

    def _took(self, last: Last) -> None:
        self.last, self._written = last.entry, last
        if last.entry.count:
            older = (e for e in self._recent if e.total > last.entry.total - _LATEST_CYCLES)
            self._recent = [last.entry, *older]

    def _make_room(self) -> bool:
        """Remove old segments down to the size. Return False if the topic still needs them."""
        _, begin, end = self._written
        while self.size_bytes > self._most_bytes and min(self._sizes) < begin.segment:
            oldest, following, *_ = self._sizes
            if self._keeps_unsent:
                first = self._first_entry(following, end)
                if first and first.total - first.count > self.last.sent:
                    return False
            self._sizes = {number: size for number, size in self._sizes.items() if number > oldest}
            self._series.drop([oldest])
        return True

    def _first_entry(self, segment: int, end: Place) -> Entry | None:
        place, entry = Place(segment, 0), None
        while place < end and not entry:
            entry, place = next(self._read(place, end))
        return entry

    def _read(self, place: Place, end: Place) -> Iterator[tuple[Entry | None, Place]]:
        """Yield what `read_entries` does, from the first segment that has bytes after the place."""
        sizes = self._sizes
        number = next((n for n, size in sizes.items() if Place(n, size) > place and size), None)
        if number is None or number > end.segment:
            yield None, end
            return
        begin = place.byte if number == place.segment else 0
        stop = end.byte if number == end.segment else sizes[number]
        try:
            for entry, at in read_entries(
                self._series.disk, self._series.path(number), begin, stop
            ):
                yield entry, Place(number, at)
        except FileNotFoundError:  # it was removed meanwhile
            yield None, Place(number, stop)

    def _wake(self) -> None:
        grown, self._grown = self._grown, asyncio.Event()
        grown.set()
