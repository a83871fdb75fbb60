"""Return the hops of a path shorter than a bound, by breadth-first search from both ends.

Each round grows the side with fewer arcs to scan by one level. A hasty search has a fixed number of
arcs to spend. On the last level, which is the largest and can gain only one hop, it also leaves out
the ends of long lists.

Invariant on entry and exit: the scratch space is clean, as `check_scratch` tests, except for barred
vertices.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import BACKWARD, FORWARD, Graph, edge_weight
from livepath_oracle.graph.transit import NOBODY
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.query.bfs_levels import (
    CUT_SHORT,
    NO_MEETING,
    OUT_OF_BUDGET,
    Front,
    Haste,
    advance,
    first_front,
    forget_seen,
)
from livepath_oracle.query.view import FAST_ARCS, GAVE_UP, UNLIMITED, Scratch, View
from livepath_oracle.trees.depths import lower_bound

_LONG_DEGREES = 2  # a list is long from so many times the mean degree


class Terms(NamedTuple):
    is_hasty: bool
    # An end that no list holds cannot be met, so its side must take a step of its own first.
    is_source_unlisted: bool
    is_target_unlisted: bool


@inner
def search_hops(
    graph: Graph, scratch: Scratch, seeds: int, target: int, bound: float, terms: Terms
) -> tuple[float, float]:
    """Return the least hops under the bound, or infinity, or GAVE_UP; and a lower bound.

    It starts from the first `seeds` vertices that FORWARD has seen, and enters no barred vertex.
    """
    scratch.seen[BACKWARD, 0], counts = target, graph.scalars[0]
    ours = first_front(graph, scratch, FORWARD, seeds)
    theirs = first_front(graph, scratch, BACKWARD, as_int64(1))
    if terms.is_source_unlisted:
        ours = _made_urgent(ours)
    if terms.is_target_unlisted:
        theirs = _made_urgent(theirs)
    meeting, budget = NO_MEETING, scratch.scalars[0].budget
    while meeting == NO_MEETING and ours.level + theirs.level + 1 < bound:
        if theirs.arcs < ours.arcs:
            ours, theirs = theirs, ours
        if ours.begin == ours.end:
            break
        is_last, whole, most = ours.level + theirs.level + 2 >= bound, UNLIMITED, UNLIMITED
        if terms.is_hasty:
            whole = 2 * _LONG_DEGREES * counts.edges // counts.vertices if is_last else whole
            most = FAST_ARCS - (budget - scratch.scalars[0].budget)
        meeting, ours = advance(graph, scratch, ours, Haste(whole, most), is_last)
    forget_seen(scratch, ours)
    forget_seen(scratch, theirs)
    hops = float(ours.level + theirs.level)
    if meeting < 0:
        return (
            GAVE_UP if meeting == OUT_OF_BUDGET else np.inf,
            hops if meeting == CUT_SHORT else bound,
        )
    scratch.scalars[0].meeting = meeting
    for front in (ours, theirs):
        scratch.scalars[0].levels[front.side] = front.level
    return hops, hops


@inner
def _made_urgent(front: Front) -> Front:
    return Front(front.side, front.level, front.begin, front.end, as_int64(-1))


@inner
def search_in_transit(
    view: View, scratch: Scratch, source: int, target: int, bound: float, is_hasty: bool
) -> tuple[float, float]:
    """Do as `search_hops` does for one pair, on the transit lists wherever they may be used.

    They may not while vertices are avoided, since a stand-in may be among those.
    """
    graph, transit, terms = view.graph, view.transit, Terms(is_hasty, False, False)
    if len(transit.lists.span) and not scratch.scalars[0].is_avoiding:
        stand_in = transit.stand_in
        terms = Terms(is_hasty, stand_in[source] != NOBODY, stand_in[target] != NOBODY)
        graph = Graph(transit.lists, graph.vertex, graph.leaves, graph.scalars, graph.directed)
    if terms.is_source_unlisted and terms.is_target_unlisted and _is_edge(view, source, target):
        scalars, scratch.came[FORWARD, 0] = scratch.scalars[0], 0
        scalars.meeting, scalars.levels[FORWARD], scalars.levels[BACKWARD] = target, 1, 0
        return 1.0, 1.0
    return search_hops(graph, scratch, as_int64(1), target, bound, terms)


@inner
def _is_edge(view: View, source: int, target: int) -> bool:
    """The trees are asked first, as their rows are in the cache and the graph's lists are not."""
    if lower_bound(view.graph, view.trees, source, target) > 1:
        return False
    return edge_weight(view.graph, source, target) == 1
