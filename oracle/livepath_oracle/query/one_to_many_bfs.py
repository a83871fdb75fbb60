"""Return the hops from one vertex to many, by one shared ball and a small search from each.

The ball grows by a level whenever that is cheaper than the step that each of the remaining vertices
would have to take towards it. So all their searches together cost about as much as the part of a
full search that was left out, and at worst the ball becomes that one search.

Invariant: `scratch.path` holds the level of each vertex that the ball has grown to.
"""

import numpy as np

from livepath_oracle.graph.adjacency import ANCHOR, enter_core, row_of
from livepath_oracle.graph.lists import START
from livepath_oracle.kernels.compiling import inner, kernel
from livepath_oracle.kernels.instructions import as_int64, prefetch
from livepath_oracle.memory.arrays import FloatArray, Int64Array
from livepath_oracle.query.bfs_levels import (
    NO_HASTE,
    NO_MEETING,
    OUT_OF_BUDGET,
    Front,
    advance,
    first_front,
    forget_seen,
)
from livepath_oracle.query.view import GAVE_UP, PackedQuery, Scratch, View, bar_roots

_BALL_TOO_SMALL = -2.0
_GROWTH_COST = 4  # the step at hand is dearer than most of those to come
_LOOKAHEAD = 4


@kernel
def hops_to_many(
    packed: PackedQuery,
    side: int,
    origin: int,
    others: Int64Array,
    bounds: FloatArray,
    past_roots: bool,
) -> bool:
    """Lower each bound to the hops from the origin on this side, if fewer. False if halted.

    Nothing is avoided, and no other shares its anchor with the origin. Unless `past_roots`, the
    bounds cover every path through a live root, and no anchor is one.
    """
    view, scratch = packed.graph_view, packed.scratch
    bar_roots(view, scratch, barred=not past_roots)
    scratch.seen[side, 0], offset = enter_core(view.graph, origin, side)
    ball, at, done = first_front(view.graph, scratch, side, as_int64(1)), 0, True
    while done and at < len(others):
        _look_ahead(view, others, at, 1 - side)
        anchor, last = enter_core(view.graph, others[at], 1 - side)
        if scratch.seen_by[anchor]:
            hops = float(scratch.path[anchor])
        else:
            hops = _search(
                view, scratch, ball, anchor, bounds[at] - offset - last, len(others) - at
            )
        if hops == _BALL_TOO_SMALL:
            meeting, ball = advance(view.graph, scratch, ball, NO_HASTE, is_last=False)
            for vertex in scratch.seen[side, ball.begin : ball.end]:
                scratch.path[vertex] = ball.level
            done = meeting != OUT_OF_BUDGET
        else:
            bounds[at], done = min(bounds[at], offset + hops + last), hops != GAVE_UP
            at += 1
    forget_seen(scratch, ball)
    bar_roots(view, scratch, barred=False)
    return done


@inner
def _look_ahead(view: View, others: Int64Array, at: int, side: int) -> None:
    graph = view.graph
    if at + 2 * _LOOKAHEAD < len(others):
        prefetch(
            graph.arcs.span, row_of(graph, graph.vertex[others[at + 2 * _LOOKAHEAD], ANCHOR], side)
        )
        row = row_of(graph, graph.vertex[others[at + _LOOKAHEAD], ANCHOR], side)
        prefetch(graph.arcs.items, graph.arcs.span[row, START])


@inner
def _search(
    view: View, scratch: Scratch, ball: Front, start: int, bound: float, left: int
) -> float:
    """From outside the ball, where the first of its vertices to be met is on its last level."""
    scratch.seen[1 - ball.side, 0] = start
    front, found = first_front(view.graph, scratch, 1 - ball.side, as_int64(1)), np.inf
    while found == np.inf and ball.level + front.level + 1 < bound:
        if ball.begin == ball.end or front.begin == front.end:
            break
        if ball.arcs * _GROWTH_COST < front.arcs * left:
            found = _BALL_TOO_SMALL
            break
        is_last = ball.level + front.level + 2 >= bound
        meeting, front = advance(view.graph, scratch, front, NO_HASTE, is_last)
        if meeting != NO_MEETING:
            found = float(ball.level + front.level) if meeting >= 0 else GAVE_UP
    forget_seen(scratch, front)
    return found
