"""Array types, and the one place that allocates what grows with the graph."""

import math
import mmap
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from livepath_oracle.memory import budget, maps
from livepath_oracle.memory.maps import is_on_disk as is_on_disk

AnyArray = NDArray[Any]
BoolArray = NDArray[np.bool_]
ByteArray = NDArray[np.uint8]
Int32Array = NDArray[np.int32]
Int64Array = NDArray[np.int64]
Uint32Array = NDArray[np.uint32]
Uint64Array = NDArray[np.uint64]
FloatArray = NDArray[np.float64]
# One record of named int64 fields. A kernel cannot assign to a field of a tuple, so the single
# numbers that it changes are kept in such an array. A kernel writes `scalars[0].edges`, and Python
# writes `scalars["edges"][0]`.
Scalars = NDArray[Any]

Progress = Callable[[str, int, int], None]  # a stage of long work, how much is done, of what total
Resize = Callable[[AnyArray, int], AnyArray]  # `resized`, `extended`, `mapped`, or a Placement

CACHE_LINE_BYTES = 64
PIECE = 1 << 20  # elements: temporaries of a few dozen bytes for each fit the budget's work
# A live array has room for so much more, and grows by so much when that is used up.
SPARE_PART = 1 / 8
_FILL_BYTES = maps.HUGE_PAGE_BYTES  # a region is filled with multiples of this
_MOST_GROWTH = 4  # an array can grow to so many times its first size before it has to move
_LARGE_BYTES = 1 << 20  # a smaller array is not worth a map of its own
_COPIED_BYTES = 1 << 20  # at a time, so that the disk can read ahead
_OVERREAD_BYTES = 128  # a kernel may load a whole vector from the last element of an array


class Snapshot(NamedTuple):
    """A graph and its index as plain data: all that a generation stores of them."""

    arrays: dict[str, AnyArray]  # C-contiguous, of plain numeric types; some may be empty
    facts: dict[str, Any]  # what JSON can hold


def scalar_fields(*names: str, by_side: tuple[str, ...] = ()) -> np.dtype:
    """Return the dtype of `Scalars` with these fields. Each of `by_side` holds two numbers."""
    fields = [(name, np.int64, ()) for name in names], [(name, np.int64, (2,)) for name in by_side]
    return np.dtype([*fields[0], *fields[1]], align=True)


def new_scalars(fields: np.dtype, **values: int) -> Scalars:
    """Return a record with these values, and 0 in its other fields."""
    scalars = np.zeros(1, fields)
    for name, value in values.items():
        scalars[name] = value
    return scalars


def allocate(
    shape: int | tuple[int, ...], dtype: DTypeLike, fill: float = 0, *, in_file: bool = False
) -> AnyArray:
    """Return a new array that starts on a cache line. Past the memory budget, it lies in a file.

    With `in_file`, a large one does in any case, and is read and written in small pages.
    """
    array = _zeros(shape, dtype, may_use_memory=not in_file)
    if in_file:
        maps.expect_scattered_writes(array)
    if fill:
        array.fill(fill)
    return array


def blank(shape: int | tuple[int, ...], dtype: DTypeLike) -> AnyArray:
    """Return zeros that nobody will write to, and that therefore cost nothing."""
    pages = maps.blank(_size_bytes(shape, dtype) + _OVERREAD_BYTES)
    return _shaped(np.frombuffer(pages, np.uint8), shape, dtype)


def resized(array: AnyArray, rows: int, fill: float = 0) -> AnyArray:
    """Return a writable copy with this many rows. New rows hold `fill`."""
    copy = allocate((rows, *array.shape[1:]), array.dtype)
    _copy_into(copy, array[:rows])
    if fill:
        copy[len(array) :] = fill
    return copy


def scattered_copy(array: AnyArray, rows: int, *, may_use_memory: bool) -> AnyArray:
    """As `resized`, for an array that will be written here and there for a long time."""
    copy = allocate((rows, *array.shape[1:]), array.dtype, in_file=not may_use_memory)
    maps.expect_scattered_writes(copy)
    _copy_into(copy, array[:rows])
    return copy


def extended(array: AnyArray, rows: int) -> AnyArray:
    """As `resized`, but a large array stays where it lies, and the result shares its memory.

    The caller must own the array, and whatever follows it in the same allocation.
    """
    region, shape = maps.map_of(array), (rows, *array.shape[1:])
    needed_bytes = filled_bytes(shape, array.dtype)
    if not (
        isinstance(region, maps.Region)
        and array.ctypes.data == region.address
        and array.flags.c_contiguous
        and 0 < needed_bytes <= region.most_bytes
    ):
        return scattered_copy(array, rows, may_use_memory=True)
    np.asarray(region)[array.nbytes : _size_bytes(shape, array.dtype)] = 0
    _fill(region, needed_bytes, may_use_memory=True)
    longer = _shaped(np.asarray(region), shape, array.dtype)
    maps.expect_scattered_writes(longer)
    return longer


def with_spare(count: int) -> int:
    """Return the rows to give a live array that needs this many."""
    return count + int(SPARE_PART * count)


def filled_bytes(shape: int | tuple[int, ...], dtype: DTypeLike) -> int:
    """Return what such an array takes of the budget, which is nothing if it is small."""
    size_bytes = _size_bytes(shape, dtype)
    if size_bytes < _LARGE_BYTES:
        return 0
    return -(-(size_bytes + _OVERREAD_BYTES) // _FILL_BYTES) * _FILL_BYTES


def mapped(array: AnyArray, rows: int) -> AnyArray:
    """As `resized`, but an array of a generation's file is copied only where it is written."""
    file, kept, shape = maps.map_of(array), array[:rows], (rows, *array.shape[1:])
    if not isinstance(file, maps.FileMap) or not kept.size:
        return resized(array, rows)
    start, size_bytes = kept.ctypes.data - maps.address_of(file), _size_bytes(shape, array.dtype)
    raw = maps.copy_on_write(file, start, kept.nbytes, size_bytes + _OVERREAD_BYTES)
    return _shaped(raw, shape, array.dtype)


def is_in_generation(array: AnyArray) -> bool:
    """Return whether the array is a part of a generation's file."""
    return isinstance(maps.map_of(array), maps.FileMap) and array.size > 0


def pieces(count: int) -> Iterator[slice]:
    """Slices that cover range(count), for numpy work whose temporaries must stay small."""
    return (slice(at, min(at + PIECE, count)) for at in range(0, count, PIECE))


def gathered(array: AnyArray, places: AnyArray) -> AnyArray:
    """array[places], for any number of places."""
    result = allocate(len(places), array.dtype)
    for piece in pieces(len(places)):
        result[piece] = array[places[piece]]
    return result


def _zeros(shape: int | tuple[int, ...], dtype: DTypeLike, *, may_use_memory: bool) -> AnyArray:
    if size_bytes := filled_bytes(shape, dtype):
        region = maps.Region(_MOST_GROWTH * size_bytes)
        _fill(region, size_bytes, may_use_memory=may_use_memory)
        return _shaped(np.asarray(region), shape, dtype)
    raw = np.zeros(_size_bytes(shape, dtype) + CACHE_LINE_BYTES + _OVERREAD_BYTES, np.uint8)
    return _shaped(raw[-raw.ctypes.data % CACHE_LINE_BYTES :], shape, dtype)


def _fill(region: maps.Region, size_bytes: int, *, may_use_memory: bool) -> None:
    """Fill a region up to this size, with memory if the budget admits it and else with a file."""
    if (more_bytes := size_bytes - region.filled_bytes) <= 0:
        return
    if may_use_memory and budget.current.admits(region, more_bytes):
        region.add_memory(more_bytes)
    else:
        region.add_file(more_bytes, budget.current.folder)


def _copy_into(copy: AnyArray, array: AnyArray) -> None:
    step = max(1, _COPIED_BYTES // max(1, array[:1].nbytes))
    for at in range(0, len(array), step):
        maps.advise(array[at + step * bool(at) : at + 2 * step], mmap.MADV_WILLNEED)
        copy[at : min(at + step, len(array))] = array[at : at + step]


def _size_bytes(shape: int | tuple[int, ...], dtype: DTypeLike) -> int:
    count = math.prod(map(int, shape)) if isinstance(shape, tuple) else int(shape)
    return count * np.dtype(dtype).itemsize


def _shaped(raw: ByteArray, shape: int | tuple[int, ...], dtype: DTypeLike) -> AnyArray:
    return raw[: _size_bytes(shape, dtype)].view(dtype).reshape(shape)
