"""Decide which arrays of a live graph lie in memory, and which in scratch files."""

from livepath_oracle.memory import budget, maps
from livepath_oracle.memory.arrays import (
    AnyArray,
    extended,
    filled_bytes,
    scattered_copy,
    with_spare,
)


class Placement:
    """A `Resize` for all the arrays of one live graph, which come in order of importance.

    Each gets memory if it still fits the live graph's part of the budget. After a rebuild the old
    graph may hold that memory. The array then waits in a file, for a second placement.
    """

    def __init__(self, *, take_over: bool) -> None:
        """With `take_over`, the caller gives up its arrays, so that they need no copy."""
        self._take_over = take_over
        self._left_bytes = budget.LIVE_PART * budget.current.share_bytes
        self._waiting_bytes: list[int] = []
        self._is_whole = True

    def __call__(self, array: AnyArray, rows: int) -> AnyArray:
        size_bytes = filled_bytes((rows, *array.shape[1:]), array.dtype)
        if deserves_memory := size_bytes <= self._left_bytes:
            self._left_bytes -= size_bytes
        self._is_whole &= deserves_memory
        moves = maps.is_on_disk(array) and deserves_memory and budget.current.has_room(size_bytes)
        if self._take_over and isinstance(maps.map_of(array), maps.Region) and not moves:
            placed = extended(array, rows)
        else:
            placed = scattered_copy(array, rows, may_use_memory=deserves_memory)
        if deserves_memory and maps.is_on_disk(placed):
            self._waiting_bytes.append(size_bytes)
        return placed

    def has_room(self, *arrays: AnyArray) -> bool:
        """Return whether all of these would get memory, if they came next."""
        return with_spare(sum(array.nbytes for array in arrays)) <= self._left_bytes

    @property
    def is_on_its_way_to_memory(self) -> bool:
        """Whether every array is to have memory, and some still wait for it."""
        return self._is_whole and bool(self._waiting_bytes)

    @property
    def can_be_improved(self) -> bool:
        """Whether the budget now has room for an array that waits."""
        return bool(self._waiting_bytes) and budget.current.has_room(min(self._waiting_bytes))
