"""Return a distance under a bound, by Dijkstra from both ends. The side with less work grows.

It serves road-like graphs, and small worlds that lightest_first.py cannot search.

On a road-like graph the index's lower bounds steer it (A* with landmarks, after Goldberg and
Harrelson). A vertex's key then gains half of its bound to the other end, and loses half of its
bound to its own, so that the two sides search the same reweighted graph.

`came` holds the parent of each vertex; one that a side starts from is its own.

Invariant on entry and exit: the scratch space is clean, as `check_scratch` tests, except for barred
vertices.
"""

import numpy as np

from livepath_oracle.graph.adjacency import BACKWARD, FORWARD, row_of
from livepath_oracle.graph.heap import pop, push
from livepath_oracle.graph.lists import START, slots, weight_at
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64, prefetch
from livepath_oracle.memory.arrays import CACHE_LINE_BYTES
from livepath_oracle.query.road_pairs import error_of_bounds, has_road_labels, least_distance
from livepath_oracle.query.view import GAVE_UP, Scratch, View, forget_reach, spend

_PREFETCHED_NEIGHBOURS = 16
ARCS_PER_POP = 32  # what the heap costs, in the units of the budget


@inner
def search_lengths(
    view: View, scratch: Scratch, source: int, seeds: int, target: int, bound: float, most: int
) -> tuple[float, float]:
    """Return the best length under the bound, or infinity, or GAVE_UP; and a lower bound.

    It starts from the first `seeds` vertices that FORWARD has seen, each at its given reach, and
    enters no barred vertex. The length is the distance, unless it was cut off after `most` arcs.
    """
    graph, trees, heap, reach = view.graph, view.trees, scratch.heap, scratch.reach
    steered = has_road_labels(view) or (view.road_like and trees.scalars[0].live_lanes != 0)
    error = error_of_bounds(view, scratch, source, target) if steered else 0.0
    reach[target, BACKWARD], scratch.seen[BACKWARD, 0] = 0, target
    for side, count in ((FORWARD, seeds), (BACKWARD, as_int64(1))):
        for end in scratch.seen[side, :count]:
            scratch.came[side, end] = end
            gain = _bounds(view, scratch, side, source, as_int64(end), target)[1] if steered else 0
            push(heap, side, as_int64(end), reach[end, side] + gain)
    best, seen, seen_other, side, lead = bound, seeds, 1, FORWARD, 0
    while heap.size[FORWARD] and heap.size[BACKWARD]:
        if heap.keys[FORWARD, 1] + heap.keys[BACKWARD, 1] >= best + error:
            break
        if lead > 0 or steered:
            side, seen, seen_other, lead = 1 - side, seen_other, seen, -lead
        tail, beyond = pop(heap, side), heap.keys[1 - side, 1]
        first, last = slots(graph.arcs, row_of(graph, tail, side))
        lead, most = lead + last - first, most - (last - first + ARCS_PER_POP)
        if most < 0:
            break
        if not spend(scratch, last - first + ARCS_PER_POP):
            best = GAVE_UP
            break
        for slot in range(first, last):
            head = as_int64(graph.arcs.items[slot])
            key = length = reach[tail, side] + weight_at(graph.arcs, slot)
            if length + reach[head, 1 - side] < best:
                best = length + reach[head, 1 - side]
                scratch.scalars[0].ends[side], scratch.scalars[0].ends[1 - side] = tail, head
            if length >= reach[head, side] or scratch.seen_by[head]:
                continue
            if steered:
                ahead, gain = _bounds(view, scratch, side, source, head, target)
                key = length + gain if length + ahead < best else np.inf
            if key + beyond < best + error:
                if reach[head, side] == np.inf:
                    scratch.seen[side, seen] = head
                    seen += 1
                reach[head, side], scratch.came[side, head] = length, tail
                start = graph.arcs.span[row_of(graph, head, side), START]
                prefetch(graph.arcs.items, start)
                prefetch(graph.arcs.weights, start)
                push(heap, side, head, key)
        if heap.size[side]:
            _prefetch_neighbours(view, scratch, side, steered)
    forget_reach(scratch, (seen_other, seen) if side else (seen, seen_other))
    return best if best < bound else np.inf, best if most >= 0 else 0.0


@inner
def _bounds(
    view: View, scratch: Scratch, side: int, source: int, vertex: int, target: int
) -> tuple[float, float]:
    """The least way that this side still has ahead of a vertex, and what its key gains."""
    to_target = least_distance(view, scratch, vertex, target)
    from_source = least_distance(view, scratch, source, vertex)
    ahead, behind = (from_source, to_target) if side else (to_target, from_source)
    return ahead, (ahead - behind) / 2


@inner
def _prefetch_neighbours(view: View, scratch: Scratch, side: int, steered: bool) -> None:
    """Those of this side's next vertex. They arrive while the other side takes its turn."""
    graph = view.graph
    first, last = slots(graph.arcs, row_of(graph, scratch.heap.items[side, 1], side))
    for slot in range(first, min(last, first + _PREFETCHED_NEIGHBOURS)):
        head = graph.arcs.items[slot]
        prefetch(scratch.reach, head)
        prefetch(scratch.seen_by, head)
        prefetch(graph.arcs.span, row_of(graph, head, side))
        prefetch(scratch.heap.place[side], head)
        for line in range(2 << graph.directed if steered else 0):
            prefetch(view.trees.depth, row_of(graph, head, FORWARD), line * CACHE_LINE_BYTES)
