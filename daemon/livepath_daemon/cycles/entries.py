"""The files of the cycles: segments as those of the embedded log, with one entry in each frame.

An entry is a line of JSON. It holds the cycles of the records since the entry before it.
"""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec

from livepath_daemon.log.embedded.frames import MAGIC, frame_at
from livepath_oracle.store import Disk

FOLDER = "cycles"  # within the data folder
# Of an entry's cycles, beyond its last one. A response then fits what any client accepts.
BODY_BYTES = 256 << 10
# Any entry fits twice, so that each read holds a whole one.
_READ_BYTES = 1 << 20

logger = logging.getLogger(__name__)


class Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    """The cycles of some records. Its fields are part of the data folder's format."""

    # A reader whose position does not include this one lacks cycles from before this entry.
    after: dict[int, int]
    through: dict[int, int]  # every record up to here has been judged
    body: bytes = b""  # a CyclesResponse without a position
    count: int = 0  # of its cycles, with the searches that were cut off
    total: int = 0  # of those in this entry and all before it
    sent: int = 0  # how many of the total the topic is known to have
    epoch: int = 0  # how often the log has lost its end, and so used offsets again
    follows_gap: bool = False  # some records before it were never judged

    def then(self, through: dict[int, int], body: bytes = b"", count: int = 0) -> "Entry":
        """Return the entry that follows this one."""
        after = self.through if self.count else self.after
        return Entry(after, through, body, count, self.total + count, self.sent, self.epoch)


class Place(NamedTuple):
    """A point between two frames. Places sort in the order in which they were written."""

    segment: int
    byte: int


_DECODER = msgspec.json.Decoder(Entry)


def read_entries(
    disk: Disk, path: Path, begin: int, end: int
) -> Iterator[tuple[Entry | None, int]]:
    """Yield the entries of one read from `begin` on, each with the byte after it.

    It yields at least once, and None for bytes that are damaged. Raises OSError.
    """
    data, at = disk.read(path, begin, min(end - begin, _READ_BYTES)), 0
    while at < len(data):
        frame = frame_at(data, at)
        if frame and frame.body:
            at = frame.end
            yield _DECODER.decode(frame.body), begin + at
        elif at:  # the read may have ended within it
            return
        else:
            logger.warning("%s is damaged at byte %d, and its cycles there are gone", path, begin)
            following = data.find(MAGIC, 1)
            yield None, begin + (len(data) if following < 0 else following)
            return
    if not data:
        yield None, end
