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
    plus,
    spread,
)
from livepath_oracle.trees.depths import (
    DEEP_HOPS,
    Trees,
    counts_hops,
    depths_of,
    prefetch_depths,
    set_depths,
)
from livepath_oracle.trees.workspace import (
    LOST,
    PENDING,
    Workspace,
    begin_repair,
    dequeue,
    enqueue,
    look_ahead,
    place_of,
    vertex_at,
    waiting,
)

_LOOKAHEAD = 8


@lean_kernel
def repair_depths(
    graph: Graph, trees: Trees, work: Workspace, changes: Changes, budget: int
) -> None:
    """Make the depths true again. Each of two phases on each side may scan `budget` arcs."""
    begin_repair(work)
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
                    offer = depths_of(trees, row_of(graph, tail, side))
                    offer_depths(
                        graph,
                        trees,
                        work,
                        side,
                        head,
                        plus(offer, spread(offer, changes.after[change])),
                    )
        spread_offers(graph, trees, work, side, budget)


@inner
def _look_ahead(graph: Graph, trees: Trees, work: Workspace, side: int, toward: int) -> None:
    begin, end = look_ahead(graph, work, toward)
    for slot in range(begin, end):
        prefetch_depths(trees, row_of(graph, graph.arcs.items[slot], side))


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
                prefetch_depths(trees, row_of(graph, end, side))
        if changes.after[change] > changes.before[change]:
            head = changes.ends[change, 1 - way]
            tail = depths_of(trees, row_of(graph, changes.ends[change, way], side))
            known = depths_of(trees, row_of(graph, head, side))
            enqueue(work, head, _leans_on(known, tail, changes.before[change]))


@inner
def _forget(graph: Graph, trees: Trees, work: Workspace, side: int, budget: int) -> int:
    """Empty the queue of suspects. Returns how many vertices forgot a depth."""
    arcs, depth, losers = graph.arcs, trees.depth, 0
    while waiting(work):
        _look_ahead(graph, trees, work, side, 1 - side)
        vertex, lanes = dequeue(work)
        row = row_of(graph, vertex, side)
        mine = depths_of(trees, row)
        lanes = _without_own_lane(trees, vertex, mine, _affordable(trees, lanes, budget))
        slot, end = slots(arcs, row_of(graph, vertex, 1 - side))
        while lanes and slot < end:
            # Only a strictly nearer neighbour counts, or a cycle of zero weights would hold itself.
            theirs = depths_of(trees, row_of(graph, arcs.items[slot], side))
            lanes &= ~(below(theirs, mine) & _leans_on(mine, theirs, weight_at(arcs, slot)))
            slot += 1
            budget -= 1
        if not lanes:
            continue
        begin, end = slots(arcs, row)
        budget -= end - begin
        for slot in range(begin, end):
            theirs = depths_of(trees, row_of(graph, arcs.items[slot], side))
            enqueue(
                work,
                as_int64(arcs.items[slot]),
                lanes & _leans_on(theirs, mine, weight_at(arcs, slot)),
            )
        set_depths(trees, row, blend(spread(depth, far(depth)), lanes, mine))
        place = place_of(work, vertex)
        if not work.lanes[place, LOST]:
            work.losers[losers] = vertex
            losers += 1
        work.lanes[place, LOST] |= lanes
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
    place = place_of(work, vertex)
    lanes, work.lanes[place, LOST] = work.lanes[place, LOST], 0
    if lanes & trees.scalars[0].live_lanes:
        begin, end = slots(graph.arcs, row_of(graph, vertex, 1 - side))
        for slot in range(begin, end):
            offer = depths_of(trees, row_of(graph, graph.arcs.items[slot], side))
            offer = plus(offer, spread(offer, weight_at(graph.arcs, slot)))
            best = blend(offer, below(offer, best), best)
        offer_depths(graph, trees, work, side, vertex, best)


@inner
def offer_depths(
    graph: Graph, trees: Trees, work: Workspace, side: int, vertex: int, offer: Any
) -> None:
    """Lower a vertex's depths to what is offered, and queue it if any fell."""
    depth, row = trees.depth, row_of(graph, vertex, side)
    known = depths_of(trees, row)
    lanes = below(offer, known) & trees.scalars[0].live_lanes
    if not lanes:
        return
    set_depths(trees, row, blend(offer, lanes, known))
    if counts_hops(depth):  # in turn, so that the lanes travel together
        enqueue(work, vertex, lanes)
        if lanes & ~below(offer, spread(depth, DEEP_HOPS)):
            trees.scalars[0].is_deep = 1
    else:  # nearest first, as Dijkstra does
        place = place_of(work, vertex)
        work.lanes[place, PENDING] |= lanes
        push(work.heap, side, place, float(least(blend(offer, lanes, spread(depth, far(depth))))))


@inner
def spread_offers(graph: Graph, trees: Trees, work: Workspace, side: int, budget: int) -> None:
    """Let each queued vertex offer its depths to its neighbours, until none falls any more."""
    while waiting(work) or work.heap.size[side]:
        if counts_hops(trees.depth):
            _look_ahead(graph, trees, work, side, side)
            vertex, lanes = dequeue(work)
        else:
            place = pop(work.heap, side)
            vertex, lanes = vertex_at(work, place), work.lanes[place, PENDING]
            work.lanes[place, PENDING] = 0
        if _affordable(trees, lanes, budget):
            row = row_of(graph, vertex, side)
            mine, (begin, end) = depths_of(trees, row), slots(graph.arcs, row)
            budget -= end - begin
            for slot in range(begin, end):
                offer = plus(mine, spread(mine, weight_at(graph.arcs, slot)))
                offer_depths(graph, trees, work, side, as_int64(graph.arcs.items[slot]), offer)
