"""Cut a graph by a small separator, then each part that is left, and so on (nested dissection).

A map without coordinates gets two axes from the hops to four vertices at its rim. Along each of
several directions, the vertices at one end are sources and those at the other are sinks. The most
disjoint paths between them give the smallest separator, and the direction that cuts best is taken.
This is the inertial flow of Schild and Sommer. Neither weights nor direction play a part.

Each part is a range of `order`. Its separator goes to the front, and its own parts follow.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import (
    Int32Array,
    Int64Array,
    Scalars,
    Uint32Array,
    allocate,
    new_scalars,
    scalar_fields,
)

# How much of each axis a direction has, and the percentage of the vertices at each of its ends.
_DIRECTIONS = np.array(
    [(x, y, percent) for percent in (25, 42) for x in (1, 0, -1) for y in (1, 0, -1) if x or y]
)
_LEAST_FOR_FLOW = 8  # a smaller part loses the vertex with the most neighbours
_VERTICES_PER_CALL = 50_000
_CUT = 2**31 - 1  # in place of a stamp, so that no search enters the vertex again
_FREE, _SOURCE = -1, -2
_SCALARS = scalar_fields("stamp", "parts", "placed", "entries")


class _Dissection(NamedTuple):
    first: Int64Array  # vertex -> where its neighbours begin
    neighbours: Uint32Array
    order: Uint32Array  # place -> vertex
    depths: Uint32Array  # place -> the number of its ancestors
    parts: Int64Array  # a stack of those still to cut: where each begins and ends, and its depth
    stamps: Int32Array  # vertex -> the last search that entered it, or _CUT
    queue: Uint32Array
    hops: Int32Array  # which of the four at the rim, vertex
    counts: Uint32Array  # for sorting
    along: Uint32Array  # the part, sorted along one direction
    best: Uint32Array  # its best separator so far
    flow: Int32Array  # vertex -> the one before it on its path, _SOURCE, or _FREE if it is on none
    trail: Int32Array  # vertex -> whence a search entered it, how it left it, and from which source
    marks: Int32Array  # vertex -> the last flow with it as a sink, and the last search to leave it
    scalars: Scalars


def dissect(
    first: Int64Array,
    neighbours: Uint32Array,
    most_depth: int,
    most_entries: float,
    report: Callable[[float], None],
) -> tuple[Uint32Array, Uint32Array] | None:
    """Return the vertices in preorder, and the depth at each place.

    Returns None as soon as a depth, or the sum of them all, is known to be too great. `report` is
    told the share that is done.
    """
    count = len(first) - 1
    work = _Dissection(
        first,
        neighbours,
        order=np.arange(count, dtype=np.uint32),
        depths=allocate(count, np.uint32),
        parts=allocate((count + 1, 3), np.int64),
        stamps=allocate(count, np.int32),
        queue=allocate(count, np.uint32),
        hops=allocate((4, count), np.int32),
        counts=allocate(4 * count + 2, np.uint32),
        along=allocate(count, np.uint32),
        best=allocate(count, np.uint32),
        flow=allocate(count, np.int32),
        trail=allocate((count, 3), np.int32),
        marks=allocate((count, 2), np.int32),
        scalars=new_scalars(_SCALARS),
    )
    _find_parts(work, 0, count, 0)
    while work.scalars["parts"][0]:
        report(int(work.scalars["placed"][0]) / count)
        if not _cut_some(work, _DIRECTIONS, most_depth) or work.scalars["entries"] > most_entries:
            return None
    return work.order, work.depths


@lean_kernel
def _cut_some(work: _Dissection, directions: Int64Array, most_depth: int) -> bool:
    """Cut parts for a while. Return False if one has no separator that is small enough."""
    scalars, done = work.scalars[0], 0
    while scalars.parts and done < _VERTICES_PER_CALL:
        scalars.parts -= 1
        part = work.parts[scalars.parts]
        begin, end, depth = part[0], part[1], part[2]
        vertices, room = work.order[begin:end], most_depth - depth
        if end - begin < _LEAST_FOR_FLOW:
            size = _take_junction(work, vertices)
        else:
            size = _take_separator(work, vertices, directions, room)
        if size > room:
            return False
        for at in range(size):
            work.stamps[work.best[at]] = _CUT
        _find_parts(work, begin, end, size + depth)
        for at in range(size):
            work.order[begin + at], work.depths[begin + at] = work.best[at], depth + at
        scalars.placed += size
        scalars.entries += size * (end - begin)
        done += end - begin
    return True


@lean_kernel
def _find_parts(work: _Dissection, begin: int, end: int, depth: int) -> None:
    """Stack the connected parts of a range. They move to its end, each in breadth-first order."""
    count, before = 0, work.scalars[0].stamp
    for vertex in work.order[begin:end]:
        work.along[count] = vertex
        count += work.stamps[vertex] != _CUT
    for vertex in work.along[:count]:
        if work.stamps[vertex] <= before:
            size = _count_hops(work, as_int64(vertex), work.hops[0])
            for at in range(size):
                work.order[end - size + at] = work.queue[at]
            part = work.parts[work.scalars[0].parts]
            part[0], part[1], part[2] = end - size, end, depth
            work.scalars[0].parts += 1
            end -= size


@inner
def _new_stamp(work: _Dissection) -> int:
    work.scalars[0].stamp += 1
    return int(work.scalars[0].stamp)


@inner
def _count_hops(work: _Dissection, start: int, hops: Int32Array) -> int:
    """Search the part of this vertex breadth first, into `queue`, and return its size."""
    stamp, at, size = _new_stamp(work), 0, 1
    work.queue[0], work.stamps[start], hops[start] = start, stamp, 0
    while at < size:
        vertex = work.queue[at]
        for other in work.neighbours[work.first[vertex] : work.first[vertex + 1]]:
            if work.stamps[other] < stamp:
                work.queue[size], work.stamps[other], hops[other] = other, stamp, hops[vertex] + 1
                size += 1
        at += 1
    return size


@inner
def _take_junction(work: _Dissection, vertices: Uint32Array) -> int:
    most = -1
    for vertex in vertices:
        degree = 0
        for other in work.neighbours[work.first[vertex] : work.first[vertex + 1]]:
            degree += work.stamps[other] != _CUT
        if degree > most:
            most, work.best[0] = degree, vertex
    return 1


@inner
def _take_separator(
    work: _Dissection, vertices: Uint32Array, directions: Int64Array, room: int
) -> int:
    """Write the best separator into `best`, and return its size. Past `room`, there is none."""
    count, rim = len(vertices), as_int64(vertices[-1])
    for which in range(4):
        if which == 2:  # the second axis begins far from both ends of the first
            furthest = -1
            for vertex in vertices:
                if min(work.hops[0, vertex], work.hops[1, vertex]) > furthest:
                    furthest, rim = min(work.hops[0, vertex], work.hops[1, vertex]), vertex
        _count_hops(work, rim, work.hops[which])
        rim = as_int64(work.queue[count - 1])
    best_size, best_cost = room + 1, np.inf
    for direction in directions:
        _sort_along(work, vertices, direction)
        ends, most = count * direction[2] // 100, min(room, 2 * best_size)
        paths, near = _most_paths(work, work.along[:count], ends, most)
        # Even parts keep the tree shallow: this is the size for each bit that the cut decides.
        share = (near + 0.5) / (count - min(paths, count - near) + 1)
        cost = paths / -(share * np.log2(share) + (1 - share) * np.log2(1 - share))
        if paths <= most and cost < best_cost:
            best_size, best_cost, stamp = 0, cost, work.scalars[0].stamp
            for vertex in vertices:
                if work.stamps[vertex] == stamp and work.marks[vertex, 1] != stamp:
                    work.best[best_size] = vertex
                    best_size += 1
    return best_size


@inner
def _sort_along(work: _Dissection, vertices: Uint32Array, direction: Int64Array) -> None:
    """Sort the part into `along`, by counting."""
    hops, reach = work.hops, 0
    for vertex in vertices:
        key = direction[0] * (hops[0, vertex] - hops[1, vertex])
        key += direction[1] * (hops[2, vertex] - hops[3, vertex])
        work.flow[vertex], reach = key, max(reach, abs(key))
    counts = work.counts[: 2 * reach + 2]
    for at in range(len(counts)):
        counts[at] = 0
    for vertex in vertices:
        counts[work.flow[vertex] + reach + 1] += 1
    for at in range(1, len(counts)):
        counts[at] += counts[at - 1]
    for vertex in vertices:
        work.along[counts[work.flow[vertex] + reach]] = vertex
        counts[work.flow[vertex] + reach] += 1


@inner
def _most_paths(work: _Dissection, along: Uint32Array, ends: int, most: int) -> tuple[int, int]:
    """Find disjoint paths from the first vertices to the last, until there are more than `most`.

    Returns their number, and how many vertices lie before the separator. That separator is the
    vertices which the last search entered and could not leave.

    A search that enters a free vertex leaves it. One that enters a vertex on a path goes back along
    that path, and leaves the vertex before. Each source may find one more path in each search.
    """
    flow, trail, marks, sinks = work.flow, work.trail, work.marks, _new_stamp(work)
    for vertex in along:
        flow[vertex] = _FREE
    for vertex in along[len(along) - ends :]:
        marks[vertex, 0] = sinks
    paths, before, size = 0, -1, as_int64(0)
    while before < paths <= most:
        stamp, before, at, size = _new_stamp(work), paths, 0, as_int64(0)
        for source in along[:ends]:
            size = _enter(work, size, as_int64(source), as_int64(_SOURCE), as_int64(source))
        while at < size:
            vertex = as_int64(work.queue[at])
            source, at = as_int64(trail[vertex, 2]), at + 1
            if marks[source, 0] == stamp:  # it has found its path
                continue
            if marks[vertex, 0] == sinks:
                marks[source, 0], paths = stamp, paths + 1
                while vertex != _SOURCE:
                    entered = trail[vertex, 1]
                    vertex = as_int64(trail[entered, 0])
                    flow[entered] = _FREE if vertex == entered else vertex
                continue
            size = _enter(work, size, vertex, vertex, source)
            for other in work.neighbours[work.first[vertex] : work.first[vertex + 1]]:
                size = _enter(work, size, as_int64(other), vertex, source)
    return paths, size


@inner
def _enter(work: _Dissection, size: int, vertex: int, whence: int, source: int) -> int:
    """Enter a vertex unless the search has, and queue the one that it can then leave."""
    stamp = work.scalars[0].stamp
    if work.stamps[vertex] >= stamp:
        return size
    work.stamps[vertex], work.trail[vertex, 0] = stamp, whence
    left = vertex if work.flow[vertex] == _FREE else as_int64(work.flow[vertex])
    if left == _SOURCE:
        return size
    work.queue[size], work.marks[left, 1] = left, stamp
    work.trail[left, 1], work.trail[left, 2] = vertex, source
    return size + 1
