"""Write the embedded log: append frames to the last segment, begin new ones, remove old ones."""

import contextlib
import itertools
import time
from collections.abc import Sequence
from pathlib import Path

from livepath_daemon.log.embedded.frames import Span, encode_frame
from livepath_daemon.log.embedded.survey import Survey
from livepath_oracle.store.disk import Disk, File
from livepath_oracle.store.series import Series

# Only whole segments are removed, and a start reads one at a time.
SEGMENT_BYTES = 16 << 20


def segments_in(folder: Path, disk: Disk) -> Series:
    """Return the series of segment files in a log's folder."""
    return Series(disk, folder, "segment")


class Segments:
    """Writes the segments, for one thread at a time. After an OSError, a retry may succeed."""

    def __init__(self, series: Series, following: int, segment_bytes: int | None = None) -> None:
        self.following = following  # the offset that the next append takes
        self._segment_bytes = segment_bytes
        self._series = series
        self.number = following  # of the last segment
        self._file: File | None = None  # None: the next append begins a segment
        self._size = 0  # of the durable frames
        self._has_torn_end = False  # a failed append may have left bytes after them

    def resume(self, survey: Survey) -> None:
        """Make durable what the survey saw, and cut off a torn end."""
        series, last = self._series, survey.last_frame
        series.settle()
        if survey.segment is None:
            self._begin_segment()
            return
        self.number = survey.segment
        self._file = series.disk.open(series.path(self.number))
        if last:
            # A sync alone proves nothing if the last process saw one fail and then died.
            frame = series.disk.read(last.path, last.start, last.end - last.start)
            self._file.write(last.start, frame)
            self._size = last.end
        self._cut(self._file)
        if series.witnessed() != self.number:
            series.witness(self.number)

    def append(self, values: Sequence[bytes]) -> Span:
        """Append one frame, and return its span once it is durable. Raises OSError.

        A frame that fails is cut off again, and is never synced twice.
        """
        frame = encode_frame(self.following, time.time_ns() // 1_000_000, values)
        if self._size >= (self._segment_bytes or SEGMENT_BYTES):
            self._end_segment()
        file = self._file or self._begin_segment()
        if self._has_torn_end:
            self._cut(file)
        try:
            file.write(self._size, frame)
            file.sync()
        except OSError:
            self._has_torn_end = True
            with contextlib.suppress(OSError):
                self._cut(file)
            raise
        span = Span(self._series.path(self.number), self._size, self._size + len(frame))
        self._size, self.following = span.end, self.following + len(values)
        return span

    def trim(self, through: int) -> None:
        """Remove the segments up to this offset, and end the last so that a later trim can."""
        self._drop(through)  # first, since it makes room
        self._end_segment()
        if self._file is None:
            self._begin_segment()
            self._drop(through)

    def close(self) -> None:
        """Close the last segment's file."""
        if self._file:
            self._file.close()
            self._file = None

    def _cut(self, file: File) -> None:
        file.truncate(self._size)
        file.sync()
        self._has_torn_end = False

    def _end_segment(self) -> None:
        if self._file and self.following > self.number:
            if self._has_torn_end:
                self._cut(self._file)
            self.close()

    def _begin_segment(self) -> File:
        self.number, self._size = self.following, 0
        self._series.add(self.number, [])
        self._file = self._series.disk.open(self._series.path(self.number))
        return self._file

    def _drop(self, through: int) -> None:
        """Remove old segments, but keep the last one that is known to have a durable name."""
        numbers = [n for n in self._series.numbers() if self._file or n < self.number]
        pairs = itertools.pairwise(numbers)
        self._series.drop(number for number, following in pairs if following <= through + 1)
