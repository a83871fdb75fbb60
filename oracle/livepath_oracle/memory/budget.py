"""The process's budget of anonymous memory: what the system cannot write out and take back.

    | the process | work | the share: a live graph | other arrays | the journal |

Arrays that do not fit the share lie in scratch files, whose pages are the system's to keep or drop.
There is one budget for the process, and none until `set_budget`.
"""

import math
import mmap
import threading
import weakref
from pathlib import Path

from livepath_oracle.errors import InvalidInputError

MIB = 1 << 20
# The interpreter, the libraries and the kernels, at their largest: while numba compiles.
PROCESS_BYTES = 384 * MIB
# What lives for a moment: a piece of a file or of a build, a fetch, the calls in flight.
_LEAST_WORK_BYTES, _WORK_PART = 192 * MIB, 3 / 16
LEAST_BYTES = PROCESS_BYTES + _LEAST_WORK_BYTES + 64 * MIB
# Of the share, for the events that wait for a rebuild to end. Arrays leave it alone.
_JOURNAL_PART = 1 / 8
# Of the share, for the arrays of one live graph. The rest is for growth, readers and rebuilds.
LIVE_PART = 5 / 8


class Budget:
    def __init__(self, limit_bytes: float, folder: Path | None) -> None:
        self.limit_bytes, self.folder = limit_bytes, folder
        self.work_bytes = max(_LEAST_WORK_BYTES, _WORK_PART * limit_bytes)
        left_bytes = min(limit_bytes - _LEAST_WORK_BYTES, (1 - _WORK_PART) * limit_bytes)
        self.share_bytes = left_bytes - PROCESS_BYTES
        self.journal_bytes = self.share_bytes * _JOURNAL_PART
        self._held = weakref.WeakKeyDictionary[object, int]()
        self._lock = threading.RLock()

    def has_room(self, size_bytes: int) -> bool:
        """Return whether the share has room for so many more bytes of arrays."""
        if self.limit_bytes == math.inf:
            return True
        with self._lock:
            return sum(self._held.values()) + size_bytes <= (1 - _JOURNAL_PART) * self.share_bytes

    def admits(self, owner: object, size_bytes: int) -> bool:
        """Return what `has_room` does. If it has, the bytes count for as long as `owner` lives."""
        if self.limit_bytes == math.inf:
            return True
        with self._lock:
            if fits := self.has_room(size_bytes):
                self._held[owner] = self._held.get(owner, 0) + size_bytes
        return fits

    def spare_bytes(self) -> float:
        """Return the bytes that the process may still take. Arrays count as written whole."""
        if self.limit_bytes == math.inf:
            return math.inf
        with self._lock:
            promised = sum(self._held.values())
        return self.limit_bytes - self.work_bytes - anonymous_bytes() - promised


current = Budget(math.inf, None)


def set_budget(limit_bytes: int | None, folder: Path | None) -> None:
    """Set the process's budget. Raises InvalidInputError if it is too small to work in.

    Scratch files go to `folder`. They have no name, and end with the process at the latest.
    """
    global current
    if limit_bytes is not None and limit_bytes < LEAST_BYTES:
        raise InvalidInputError(
            f"livepath cannot work within {limit_bytes // MIB}MiB of memory. "
            f"{LEAST_BYTES // MIB}MiB would do, with the graph on disk"
        )
    current = Budget(limit_bytes or math.inf, folder)


def limit_for(share_bytes: int) -> int:
    """The least budget with such a share."""
    taken = PROCESS_BYTES + share_bytes
    return max(LEAST_BYTES, taken + _LEAST_WORK_BYTES, math.ceil(taken / (1 - _WORK_PART)))


def anonymous_bytes() -> int:
    """Return the anonymous memory now resident, or PROCESS_BYTES if there is no /proc."""
    try:
        with open("/proc/self/statm", "rb") as file:
            _, resident, shared, *_ = file.read().split()
    except OSError:
        return PROCESS_BYTES
    return (int(resident) - int(shared)) * mmap.PAGESIZE
