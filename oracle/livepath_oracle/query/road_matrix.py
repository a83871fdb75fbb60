"""Fill a matrix from the road labels. Each vertex climbs once, and a cell is one short loop.

The labels of some targets are written out side by side. Each source's label then meets them all.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.answers import Answers, Outcome, Step
from livepath_oracle.graph.adjacency import BACKWARD, FORWARD, enter_core, is_known
from livepath_oracle.kernels.compiling import inner, kernel
from livepath_oracle.kernels.instructions import as_int64, least, load, plus, spread, store
from livepath_oracle.memory.arrays import FloatArray, Int64Array
from livepath_oracle.query.pairs import within
from livepath_oracle.query.road_pairs import road_distance
from livepath_oracle.query.searcher import HaltedError, Searcher, empty_answers
from livepath_oracle.query.view import PackedQuery, Scratch, View
from livepath_oracle.roads.distance import begin_climb, block_of_climb, climb, lesser
from livepath_oracle.roads.hierarchy import (
    BLOCK,
    MAX_COLUMNS,
    first_block,
    is_labelled,
    own_column,
    shared_columns,
)

_TARGETS_AT_A_TIME = 256
_PLACES = _TARGETS_AT_A_TIME + 1  # the last is the source's
_UNKNOWN = -1


class _Ends(NamedTuple):
    blocks: FloatArray  # block of a label * _PLACES + place, column
    exits: Int64Array  # place -> its lowest exit, or _UNKNOWN
    anchors: Int64Array
    offsets: FloatArray  # place -> the way between the vertex and its anchor


def road_matrix(searcher: Searcher, sources: Int64Array, targets: Int64Array) -> Answers:
    """Return the exact answers row by row. The labels must be on. Raises HaltedError if halted."""
    answers = empty_answers(len(sources) * len(targets))
    blocks = np.empty((_PLACES * MAX_COLUMNS // BLOCK, BLOCK))
    exits, anchors = np.empty((2, _PLACES), np.int64)
    ends = _Ends(blocks, exits, anchors, np.empty(_PLACES))
    if not _fill(searcher.packed, sources, targets, searcher.limit, ends, answers):
        raise HaltedError
    return answers


@kernel
def _fill(
    packed: PackedQuery,
    sources: Int64Array,
    targets: Int64Array,
    limit: float,
    ends: _Ends,
    out: Answers,
) -> bool:
    view, scratch, ours = packed.graph_view, packed.scratch, as_int64(_TARGETS_AT_A_TIME)
    for begin in range(0, len(targets), _TARGETS_AT_A_TIME):
        count = min(_TARGETS_AT_A_TIME, len(targets) - begin)
        for place in range(count):
            _write_label(view, scratch, ends, place, targets[begin + place], BACKWARD)
        for row, source in enumerate(sources):
            if scratch.halt[0]:
                return False
            _write_label(view, scratch, ends, ours, source, FORWARD)
            for place in range(count):
                outcome, upper, lower, step = Outcome.UNKNOWN_VERTEX, np.inf, np.inf, Step.IDS
                if min(ends.exits[ours], ends.exits[place]) != _UNKNOWN:
                    is_same = source == targets[begin + place]
                    length = 0.0 if is_same else _distance(view, scratch, ends, ours, place)
                    (outcome, upper, lower), step = within(limit, length, length), Step.LABELS
                cell = np.uint64(row * len(targets) + begin + place)
                out.outcomes[cell], out.steps[cell] = outcome.value, step.value
                out.distances[cell], out.lower_bounds[cell] = upper, lower
    return True


@inner
def _write_label(
    view: View, scratch: Scratch, ends: _Ends, place: int, vertex: int, side: int
) -> None:
    roads, climbs, ends.exits[place] = view.roads, scratch.climbs, _UNKNOWN
    if is_known(view.graph, vertex):
        ends.anchors[place], ends.offsets[place] = enter_core(view.graph, vertex, side)
        count = begin_climb(climbs, side, as_int64(roads.rank[ends.anchors[place]]))
        while not is_labelled(roads, as_int64(climbs.ranks[side, count])):
            count = climb(roads, climbs, side, count)
        ends.exits[place] = climbs.ranks[side, count]
        for block in range(first_block(roads), own_column(roads, ends.exits[place]) // BLOCK + 1):
            label = block_of_climb(roads, climbs, side, count, block)
            store(ends.blocks, block * _PLACES + place, label)


@inner
def _distance(view: View, scratch: Scratch, ends: _Ends, ours: int, theirs: int) -> float:
    if ends.exits[ours] == ends.exits[theirs]:  # so they may meet below their exits
        length = road_distance(view, scratch, ends.anchors[ours], ends.anchors[theirs])
    else:
        columns = shared_columns(view.roads, ends.exits[ours], ends.exits[theirs])
        best = spread(ends.blocks, np.inf)
        for block in range(first_block(view.roads), (columns + BLOCK - 1) // BLOCK):
            there = load(ends.blocks, block * _PLACES + ours)
            onward = load(ends.blocks, block * _PLACES + theirs)
            best = lesser(best, plus(there, onward), columns - block * BLOCK)
        length = least(best)
    return float(ends.offsets[ours] + length + ends.offsets[theirs])
