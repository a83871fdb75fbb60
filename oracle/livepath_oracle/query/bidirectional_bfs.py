"""Return the hops of a path shorter than a bound, by breadth-first search from both ends.

Each round grows the side with fewer arcs to scan by one level. A hasty search has a fixed number of
arcs to spend. On the last level, which is the largest and can gain only one hop, it also leaves out
the ends of long lists.

Invariant on entry and exit: the scratch space is clean, as `check_scratch` tests, except for barred
vertices.
"""

import numpy as np

from livepath_oracle.graph.adjacency import BACKWARD, FORWARD
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.query.bfs_levels import (
    CUT_SHORT,
    NO_MEETING,
    OUT_OF_BUDGET,
    Haste,
    advance,
    first_front,
    forget_seen,
)
from livepath_oracle.query.view import FAST_ARCS, GAVE_UP, UNLIMITED, Scratch, View

_LONG_DEGREES = 2  # a list is long from so many times the mean degree


@inner
def search_hops(
    view: View, scratch: Scratch, seeds: int, target: int, bound: float, is_hasty: bool
) -> tuple[float, float]:
    """Return the least hops under the bound, or infinity, or GAVE_UP; and a lower bound.

    It starts from the first `seeds` vertices that FORWARD has seen, and enters no barred vertex.
    """
    scratch.seen[BACKWARD, 0], counts = target, view.graph.scalars[0]
    ours = first_front(view, scratch, FORWARD, seeds)
    theirs = first_front(view, scratch, BACKWARD, as_int64(1))
    meeting, budget = NO_MEETING, scratch.scalars[0].budget
    while meeting == NO_MEETING and ours.level + theirs.level + 1 < bound:
        if theirs.arcs < ours.arcs:
            ours, theirs = theirs, ours
        if ours.begin == ours.end:
            break
        is_last, whole, most = ours.level + theirs.level + 2 >= bound, UNLIMITED, UNLIMITED
        if is_hasty:
            whole = 2 * _LONG_DEGREES * counts.edges // counts.vertices if is_last else whole
            most = FAST_ARCS - (budget - scratch.scalars[0].budget)
        meeting, ours = advance(view, scratch, ours, Haste(whole, most), is_last)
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
