"""Repair the depths after a slice of changes, for all roots at once.

A vertex keeps its depth in a lane while some nearer neighbour supports it. Those that lose their
last support are found first, and forget their depth. Then they take the best that their neighbours
offer, lighter arcs offer theirs, and every improvement spreads. Costs the edges of the vertices
that move. When that passes the budget, the lanes that still have work are switched off.

Invariant on entry and exit: in every live lane, every depth is true.
"""

from typing import Any

from livepath_oracle.graph.adjacency import Graph, row_of
from livepath_oracle.graph.heap import pop, push
from livepath_oracle.graph.lists import slots, weight_at
from livepath_oracle.graph.mutate import Changes
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import (
    as_int64,
    below,
    blend,
    equal,
    far,
    first_lane,
    least,
    load,
    plus,
    prefetch,
    spread,
    store,
)
from livepath_oracle.trees.depths import DEEP_HOPS, Trees, counts_hops
from livepath_oracle.trees.workspace import (
    LOST,
    PENDING,
    Workspace,
    dequeue,
    enqueue,
    look_ahead,
    waiting,
)

_LOOKAHEAD = 8


@lean_kernel
def repair_depths(
    graph: Graph, trees: Trees, work: Workspace, changes: Changes, budget: int
) -> None:
    """Make the depths true again. Each of two phases on each side may scan `budget` arcs."""
    for side in range(1 + graph.directed):
        # In an undirected graph, both arcs of a change belong to the one side.
        ways = range(side, side + 1) if graph.directed else range(2)
        for way in ways:
            _suspect_heavier(graph, trees, work, changes, side, way)
        losers = _forget(graph, trees, work, side, budget)
        for at in range(losers):
            _take_best_offer(graph, trees, work, side, work.losers[at])
        for way in ways:
            for change in range(len(changes.after)):
                if changes.after[change] < changes.before[change]:
                    tail, head = changes.ends[change, way], changes.ends[change, 1 - way]
                    offer = load(trees.depth, row_of(graph, tail, side))
                    _offer(
                        graph,
                        trees,
                        work,
                        side,
                        head,
                        plus(offer, spread(offer, changes.after[change])),
                    )
        _spread(graph, trees, work, side, budget)


@lean_kernel
def plant(graph: Graph, trees: Trees, work: Workspace, begin: int, end: int) -> None:
    """Grow the trees of these lanes, whose depths all say "no path", and switch them on."""
    nothing = spread(trees.depth, far(trees.depth))
    for side in range(1 + graph.directed):
        for lane in range(begin, end):
            trees.scalars[0].live_lanes |= 1 << lane
            offer = blend(spread(nothing, 0), 1 << lane, nothing)
            _offer(graph, trees, work, side, trees.roots[lane], offer)
        _spread(graph, trees, work, side, as_int64(2**62))


@inner
def _leans_on(head: Any, tail: Any, weight: float) -> int:
    """The lanes in which an arc is as short a way to its head as any that the head knows."""
    offer = plus(tail, spread(tail, weight))
    return int(below(offer, spread(offer, far(offer))) & ~below(head, offer))


@inner
def _suspect_heavier(
    graph: Graph, trees: Trees, work: Workspace, changes: Changes, side: int, way: int
) -> None:
    for change in range(len(changes.after)):
        if change + _LOOKAHEAD < len(changes.after):
            for end in changes.ends[change + _LOOKAHEAD]:
                prefetch(trees.depth, row_of(graph, end, side))
                prefetch(work.lanes, end)
        if changes.after[change] > changes.before[change]:
            head = changes.ends[change, 1 - way]
            tail = load(trees.depth, row_of(graph, changes.ends[change, way], side))
            known = load(trees.depth, row_of(graph, head, side))
            enqueue(work, head, _leans_on(known, tail, changes.before[change]))


@inner
def _forget(graph: Graph, trees: Trees, work: Workspace, side: int, budget: int) -> int:
    """Empty the queue of suspects. Returns how many vertices forgot a depth."""
    arcs, depth, losers = graph.arcs, trees.depth, 0
    while waiting(work):
        look_ahead(graph, work, depth, side, 1 - side)
        vertex, lanes = dequeue(work)
        row = row_of(graph, vertex, side)
        mine = load(depth, row)
        lanes = _without_own_lane(trees, vertex, mine, _affordable(trees, lanes, budget))
        slot, end = slots(arcs, row_of(graph, vertex, 1 - side))
        while lanes and slot < end:
            # Only a strictly nearer neighbour counts, or a cycle of zero weights would hold itself.
            theirs = load(depth, row_of(graph, arcs.items[slot], side))
            lanes &= ~(below(theirs, mine) & _leans_on(mine, theirs, weight_at(arcs, slot)))
            slot += 1
            budget -= 1
        if not lanes:
            continue
        begin, end = slots(arcs, row)
        budget -= end - begin
        for slot in range(begin, end):
            theirs = load(depth, row_of(graph, arcs.items[slot], side))
            enqueue(
                work,
                as_int64(arcs.items[slot]),
                lanes & _leans_on(theirs, mine, weight_at(arcs, slot)),
            )
        store(depth, row, blend(spread(depth, far(depth)), lanes, mine))
        if not work.lanes[vertex, LOST]:
            work.losers[losers] = vertex
            losers += 1
        work.lanes[vertex, LOST] |= lanes
    return losers


@inner
def _affordable(trees: Trees, lanes: int, budget: int) -> int:
    """The live ones of these lanes. Past the budget, they are switched off instead."""
    if budget < 0:
        trees.scalars[0].live_lanes &= ~lanes
    return int(lanes & trees.scalars[0].live_lanes)


@inner
def _without_own_lane(trees: Trees, vertex: int, depths: Any, lanes: int) -> int:
    """A root needs no support."""
    at_zero = lanes & equal(depths, spread(depths, 0))
    while at_zero:
        if trees.roots[first_lane(at_zero)] == vertex:
            lanes &= ~(1 << first_lane(at_zero))
        at_zero &= at_zero - 1
    return lanes


@inner
def _take_best_offer(graph: Graph, trees: Trees, work: Workspace, side: int, loser: int) -> None:
    vertex, best = as_int64(loser), spread(trees.depth, far(trees.depth))
    lanes, work.lanes[vertex, LOST] = work.lanes[vertex, LOST], 0
    if lanes & trees.scalars[0].live_lanes:
        begin, end = slots(graph.arcs, row_of(graph, vertex, 1 - side))
        for slot in range(begin, end):
            offer = load(trees.depth, row_of(graph, graph.arcs.items[slot], side))
            offer = plus(offer, spread(offer, weight_at(graph.arcs, slot)))
            best = blend(offer, below(offer, best), best)
        _offer(graph, trees, work, side, vertex, best)


@inner
def _offer(graph: Graph, trees: Trees, work: Workspace, side: int, vertex: int, offer: Any) -> None:
    """Lower a vertex's depths to what is offered, and queue it if any fell."""
    depth, row = trees.depth, row_of(graph, vertex, side)
    known = load(depth, row)
    lanes = below(offer, known) & trees.scalars[0].live_lanes
    if not lanes:
        return
    store(depth, row, blend(offer, lanes, known))
    if counts_hops(depth):  # in turn, so that the lanes travel together
        enqueue(work, vertex, lanes)
        if lanes & ~below(offer, spread(depth, DEEP_HOPS)):
            trees.scalars[0].is_deep = 1
    else:  # nearest first, as Dijkstra does
        work.lanes[vertex, PENDING] |= lanes
        push(work.heap, side, vertex, float(least(blend(offer, lanes, spread(depth, far(depth))))))


@inner
def _spread(graph: Graph, trees: Trees, work: Workspace, side: int, budget: int) -> None:
    while waiting(work) or work.heap.size[side]:
        if counts_hops(trees.depth):
            look_ahead(graph, work, trees.depth, side, side)
            vertex, lanes = dequeue(work)
        else:
            vertex = pop(work.heap, side)
            lanes, work.lanes[vertex, PENDING] = work.lanes[vertex, PENDING], 0
        if _affordable(trees, lanes, budget):
            row = row_of(graph, vertex, side)
            mine, (begin, end) = load(trees.depth, row), slots(graph.arcs, row)
            budget -= end - begin
            for slot in range(begin, end):
                offer = plus(mine, spread(mine, weight_at(graph.arcs, slot)))
                _offer(graph, trees, work, side, as_int64(graph.arcs.items[slot]), offer)
