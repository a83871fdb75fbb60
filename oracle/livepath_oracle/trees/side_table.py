"""The depths that have changed since the generation, in a graph that is served from disk.

An event changes about four rows, far apart. Written in place, each would have the system write a
page to the disk. So the generation's rows stay as they are, and a row that changes is appended to
this table, where 64 share a page. It is appended again at a later change, unless it still lies
near the end. Half of the table is kept for first changes, so it never runs out of room: once the
other half is full, rows change where they lie.

Invariant (`check_side_table`): no two rows that have changed share a place.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import LANES, as_int64
from livepath_oracle.memory.arrays import AnyArray, Int64Array, Resize, Uint32Array

UNCHANGED, NEW_VERTEX = 0, 1  # places that no row owns; the second says "no path" in every lane
_FIRST_PLACE = 2
_MOST_PLACES = 2**32
_ROWS_PER_RECENT_PLACE = 256  # "near the end" is then a few megabytes in a large graph


class SideTable(NamedTuple):
    place: Uint32Array  # row -> its place in `depth`. Empty in a graph that needs no such table.
    depth: AnyArray  # place, lane -> distance
    used: Int64Array  # [0] is the first free place

    def copy(self, rows: int, spare: float, resize: Resize) -> "SideTable":
        """Return a copy for this many rows. Without `spare`, it has no room for changes."""
        if spare:
            places = min(_FIRST_PLACE + 2 * rows, _MOST_PLACES)
            depth = resize(self.depth, max(places, len(self.depth)))
        else:
            depth = resize(self.depth[: self.used[0]], int(self.used[0]))
        return SideTable(resize(self.place, rows), depth, self.used.copy())


def no_side_table(dtype: np.dtype) -> SideTable:
    """Return what stands in for the table in a graph whose depths change where they lie."""
    depth = np.zeros((0, LANES[dtype.name]), dtype)
    return SideTable(np.zeros(0, np.uint32), depth, np.zeros(1, np.int64))


def new_side_table(dtype: np.dtype, no_path: float) -> SideTable:
    """Return a table in which nothing has changed. `copy` gives it rows."""
    depth = np.full((_FIRST_PLACE, LANES[dtype.name]), no_path, dtype)
    return SideTable(np.zeros(0, np.uint32), depth, np.array([_FIRST_PLACE], np.int64))


@inner
def place_to_read(table: SideTable, row: int) -> int:
    """Return the place of a row's depths, which is UNCHANGED too if there is no table."""
    return int(as_int64(table.place[row]) if len(table.place) else UNCHANGED)


@inner
def place_to_write(table: SideTable, row: int) -> int:
    """Return the place for a row's new depths, which holds them from now on."""
    place, used, rows = as_int64(table.place[row]), table.used[0], len(table.place)
    is_old = place < used - rows // _ROWS_PER_RECENT_PLACE
    if place < _FIRST_PLACE or (is_old and used + rows < len(table.depth)):
        place = table.place[row] = used
        table.used[0] += 1
    return int(place)


def check_side_table(table: SideTable) -> None:
    """Raise AssertionError unless each row that has changed owns a place that is in use."""
    places = table.place[table.place >= _FIRST_PLACE]
    assert len(np.unique(places)) == len(places), "two rows share a place"
    assert (places < table.used[0]).all(), "a row lies in a free place"
