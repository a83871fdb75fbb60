"""ShapeShifter's query (Agarwal, chapter 7) on the live sketches, with no trees to help it.

Unless one end's sketch holds the other end, each side joins the sketches of all that it has found,
round after round, until the sides meet. A live sketch is capped, and so may leave out some
neighbours. If the sides stop growing for that reason, a plain search answers.
"""

from typing import Any, NamedTuple

import numpy as np

from livepath_oracle.engine.live_graph import LiveGraph
from livepath_oracle.graph.adjacency import ANCHOR, BACKWARD, FORWARD
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import FloatArray, Int64Array
from livepath_oracle.static.allowance import Allowance, UnfitError
from livepath_oracle.static.graph import Arcs, StaticGraph
from livepath_oracle.static.lengths import bits_for, empty_lengths, length_at
from livepath_oracle.static.live import live_snapshot
from livepath_oracle.static.search import Search, best_meeting, note, restart, shortest, waiting
from livepath_oracle.static.sketches import Leaves, Sketches, attach_leaves
from livepath_oracle.static.walks import WalkingOracle

_COPY_ROW_BYTES = 1200


class Shapes(NamedTuple):
    forward: Arcs
    backward: Arcs
    leaves: Leaves
    sketches: Sketches  # a row for each vertex; if the graph is directed, for each of its sides


class ShapeShifter(WalkingOracle[Shapes]):
    index_type = Shapes
    takes_directed = True

    @classmethod
    def construct(cls, graph: StaticGraph, allowance: Allowance) -> Shapes:
        count, sides = graph.vertex_count, 1 + graph.directed
        allowance.reserve(_COPY_ROW_BYTES * count * sides, "its sketches")
        live = LiveGraph(live_snapshot(graph, allowance, sketches=True, as_served=False))
        if not live.index.sketched:
            raise UnfitError("needs sketches, which do not fit the memory budget")
        held, ours = live.view.sketches, live.names.ids.values[: live.size]
        anchor = np.arange(count)
        anchor[ours] = ours[live.view.graph.vertex[: live.size, ANCHOR]]
        rows, width = (ours[:, None] * sides + np.arange(sides)).ravel(), held.members.shape[1]
        size = np.zeros(count * sides, np.int32)
        size[rows] = held.size[: len(rows)]
        is_held = np.arange(width) < held.size[: len(rows), None]
        members = np.zeros((len(size), width), np.int32)
        members[rows] = ours[np.where(is_held, held.members[: len(rows)], 0)]
        distances = np.where(is_held, held.distances[: len(rows)], 0)
        bits = bits_for(distances.max(initial=0), graph.forward.weight)
        lengths = empty_lengths(members.size, bits)
        lengths.numbers[: members.size].reshape(members.shape)[rows] = distances
        sketches = Sketches(members, lengths, size)
        return Shapes(graph.forward, graph.backward, attach_leaves(graph, anchor), sketches)

    def answer(self, *arguments: Any) -> None:
        _answer(self.index, *arguments)


@lean_kernel
def _answer(
    index: Shapes, search: Search, sources: Int64Array, targets: Int64Array, out: FloatArray
) -> None:
    for at in range(len(out)):
        source, target = sources[at], targets[at]
        start, finish = as_int64(index.leaves.anchor[source]), as_int64(index.leaves.anchor[target])
        length = _expand_until_met(index, search, start, finish)
        out[at] = index.leaves.step[FORWARD, source] + length + index.leaves.step[BACKWARD, target]
        if length == np.inf:
            out[at] = shortest(index.forward, index.backward, search, source, target)


@inner
def _expand_until_met(index: Shapes, search: Search, start: int, finish: int) -> float:
    for side in range(2):
        end = finish if side else start
        restart(search, side)
        note(search, side, end, 0.0, end)
    is_first = True
    while waiting(search, FORWARD) or waiting(search, BACKWARD):
        have_met = _expand(index, search, FORWARD) | _expand(index, search, BACKWARD)
        if is_first:
            have_met = min(search.reach[FORWARD, finish], search.reach[BACKWARD, start]) < np.inf
        if have_met:
            break
        is_first = False
    return best_meeting(search)


@inner
def _expand(index: Shapes, search: Search, side: int) -> bool:
    """Add the sketches of all that the last round found, and return whether the sides have met."""
    members, lengths, size = index.sketches
    is_directed, have_met = len(size) > len(index.leaves.anchor), False
    begin, search.taken[side] = search.taken[side], search.size[side]
    for at in range(begin, search.taken[side]):
        vertex = as_int64(search.seen[side, at])
        row, here = 2 * vertex + side if is_directed else vertex, search.reach[side, vertex]
        have_met |= search.reach[1 - side, vertex] < np.inf
        for entry in range(1, size[row]):
            member = as_int64(members[row, entry])
            there = here + length_at(lengths, row * members.shape[1] + entry)
            if note(search, side, member, there, vertex):
                have_met |= search.reach[1 - side, member] < np.inf
    return have_met
