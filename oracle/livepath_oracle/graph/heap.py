"""A priority queue of vertices whose keys can fall. One object holds a heap for each side."""

from functools import partial
from typing import NamedTuple

import numpy as np

from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import FloatArray, Int64Array, Uint32Array, allocate


class Heap(NamedTuple):
    """Binary heaps whose top is at place 1."""

    keys: FloatArray  # side, place -> key
    items: Uint32Array  # side, place -> vertex
    place: Uint32Array  # side, vertex -> its place, or 0
    size: Int64Array  # side -> the last place taken


def empty_heap(vertices: int, *, in_file: bool = False) -> Heap:
    new = partial(allocate, (2, vertices + 2), in_file=in_file)
    return Heap(new(np.float64), new(np.uint32), new(np.uint32), np.zeros(2, np.int64))


@inner
def push(heap: Heap, side: int, vertex: int, key: float) -> None:
    """Add a vertex, or lower its key. A higher key changes nothing."""
    keys, items, place = heap.keys[side], heap.items[side], heap.place[side]
    at = np.uint64(place[vertex])
    if at == 0:
        heap.size[side] += 1
        at = np.uint64(heap.size[side])
    elif keys[at] <= key:
        return
    while at > 1 and keys[at >> np.uint64(1)] > key:
        parent = at >> np.uint64(1)
        keys[at], items[at] = keys[parent], items[parent]
        place[items[at]] = at
        at = parent
    keys[at], items[at], place[vertex] = key, vertex, at


@inner
def pop(heap: Heap, side: int) -> int:
    keys, items, place = heap.keys[side], heap.items[side], heap.place[side]
    top: int = as_int64(items[1])
    last = np.uint64(heap.size[side])
    key, vertex = keys[last], items[last]
    heap.size[side] -= 1
    at, child = np.uint64(1), np.uint64(2)
    while child < last:  # the last place still holds `key`, so it is safe to look at
        child += np.uint64(keys[child + np.uint64(1)] < keys[child])
        if keys[child] >= key:
            break
        keys[at], items[at] = keys[child], items[child]
        place[items[at]] = at
        at, child = child, child + child
    keys[at], items[at], place[vertex] = key, vertex, at
    place[top] = 0
    return top


@inner
def clear(heap: Heap, side: int) -> None:
    for at in range(1, heap.size[side] + 1):
        heap.place[side, heap.items[side, at]] = 0
    heap.size[side] = 0


def check_heap_is_empty(heap: Heap) -> None:
    """Raise AssertionError if either side holds a vertex, or remembers a place for one."""
    assert not heap.size.any(), "the heap is not empty"
    assert not heap.place.any(), "the heap still has a place for a vertex"
