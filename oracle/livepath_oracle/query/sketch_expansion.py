"""ShapeShifter's expansion of both ends, which gives FAST several paths at once.

To expand a sketch is to join the sketches of all its members. Each vertex at which the two
expansions meet gives a path. Barred members are not expanded.

Invariant: each reach is that of a path in the graph. Only sketches that are on are read.
"""

import numpy as np

from livepath_oracle.graph.adjacency import BACKWARD, FORWARD, row_of
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.query.view import Scratch, View
from livepath_oracle.sketches.sketch import prefetch_sketch


@inner
def expand(view: View, scratch: Scratch, source: int, target: int) -> tuple[int, int]:
    """Fill each side's `seen` and `reach`, and return how many vertices each has seen."""
    for side, end in ((FORWARD, source), (BACKWARD, target)):
        row = row_of(view.graph, end, side)
        for member in view.sketches.members[row, : held(view, row)]:
            prefetch_sketch(view.sketches, row_of(view.graph, member, side))
    forward = _expand_side(view, scratch, FORWARD, source)
    return forward, _expand_side(view, scratch, BACKWARD, target)


@inner
def _expand_side(view: View, scratch: Scratch, side: int, end: int) -> int:
    sketches, reach, row, count = view.sketches, scratch.reach, row_of(view.graph, end, side), 0
    for entry in range(held(view, row)):
        member, there = sketches.members[row, entry], sketches.distances[row, entry]
        if scratch.seen_by[member]:
            continue
        inner_row = row_of(view.graph, member, side)
        for at in range(held(view, inner_row)):
            vertex = sketches.members[inner_row, at]
            scratch.seen[side, count] = vertex
            count += as_int64(reach[vertex, side] == np.inf)
            length = float(there) + sketches.distances[inner_row, at]
            reach[vertex, side] = min(reach[vertex, side], length)
    return count


@inner
def held(view: View, row: int) -> int:
    """Return the size of a sketch, or 0 if it is switched off."""
    return int(as_int64(view.sketches.size[row])) if view.sketches.radius[row] > 0 else 0
