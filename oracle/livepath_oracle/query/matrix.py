"""Distances from every source to every target.

The quick modes have no work to share. In EXACT the trees settle what they can, and each vertex of
the shorter list then shares one search among the rest of its row or column. Road labels need
no search at all.
"""

import numpy as np

from livepath_oracle.answers import Answers, Mode, Outcome, Step
from livepath_oracle.graph.adjacency import BACKWARD, FORWARD
from livepath_oracle.kernels.compiling import kernel
from livepath_oracle.memory.arrays import FloatArray, Int64Array
from livepath_oracle.query.bidirectional_dijkstra import ARCS_PER_POP
from livepath_oracle.query.dijkstra import HALTED, sweep
from livepath_oracle.query.one_to_many_bfs import hops_to_many
from livepath_oracle.query.pairs import within
from livepath_oracle.query.restricted_sweep import sweep_restricted
from livepath_oracle.query.road_matrix import road_matrix
from livepath_oracle.query.searcher import (
    HaltedError,
    Searcher,
    blur_unreachable,
    put_answers,
    questions_of,
)
from livepath_oracle.query.view import UNLIMITED, WANTED, PackedQuery, bound_above

_LEAST_SHARED = 8  # in a shorter row, single searches are cheaper than setting up a shared one
_TRIAL_PAIRS = 4


def find_matrix(searcher: Searcher, sources: Int64Array, targets: Int64Array, mode: int) -> Answers:
    """Return the answers row by row, a row for each source. Raises HaltedError if halted."""
    if searcher.reads_road_labels and min(len(sources), len(targets)) >= _LEAST_SHARED:
        return road_matrix(searcher, sources, targets)
    questions = questions_of(
        np.stack((sources.repeat(len(targets)), np.tile(targets, len(sources))))
    )
    is_short = max(len(sources), len(targets)) < _LEAST_SHARED
    if mode != Mode.EXACT or is_short or searcher.reads_road_labels:
        return searcher.answer_all(questions, mode)
    answers = searcher.answer_all(questions, Mode.ESTIMATE.value)
    is_open = (answers.lower_bounds < answers.distances) & (
        answers.outcomes != Outcome.BEYOND_LIMIT
    )
    cells = np.arange(len(is_open)).reshape(len(sources), len(targets))
    side = int(FORWARD if len(sources) <= len(targets) else BACKWARD)
    for line in cells if side == FORWARD else cells.T:
        if len(line := line[is_open[line]]):
            found = _share(searcher, side, questions.pairs[:, line], answers.distances[line])
            put_answers(answers, line, found)
    return answers


def search_bound(searcher: Searcher) -> float:
    """Return the least bound under which a search finds every path within the limit."""
    return _search_bound(searcher.packed, searcher.limit)


def meet(
    searcher: Searcher, side: int, origin: int, count: int, wanted: Int64Array | None
) -> tuple[Int64Array, FloatArray, bool]:
    """Return the nearest wanted vertices, their distances, and whether the limit cut any off.

    Raises HaltedError if it is halted.
    """
    searcher.need_heap()
    met, lengths, flags = np.empty(count, np.int64), np.empty(count), searcher.scratch.flags
    flagged = np.zeros(0, np.int64) if wanted is None else wanted
    flags[flagged] |= WANTED
    try:
        task = side, origin, search_bound(searcher), wanted is None, met, lengths
        if restriction := searcher.restriction:
            graph = searcher.view.graph
            count, is_cut = sweep_restricted(graph, searcher.scratch, restriction, *task)
        else:
            count, is_cut = sweep(searcher.packed, *task)
    finally:
        flags[flagged] &= ~np.uint8(WANTED)
    if count == HALTED:
        raise HaltedError
    return met[:count], lengths[:count], is_cut


def _share(searcher: Searcher, side: int, pairs: Int64Array, uppers: FloatArray) -> Answers:
    """All pairs have the same vertex on this side."""
    questions, origin, others = questions_of(pairs), int(pairs[side, 0]), pairs[1 - side].copy()
    graph, trees, bound = searcher.view.graph, searcher.view.trees, search_bound(searcher)
    if trees.depth.dtype == np.uint8 and searcher.is_plain:
        lengths = np.minimum(uppers, bound)
        if not hops_to_many(
            searcher.packed, side, origin, others, lengths, bool(trees.scalars["is_deep"][0])
        ):
            raise HaltedError
    else:
        # Single searches, if the first few and then all stay within their share of a full one.
        full = 2 * graph.edge_count + ARCS_PER_POP * graph.vertex_count
        places = range(len(others))
        if all(
            searcher.try_all(
                questions, Mode.EXACT.value, part, len(part) * full // (2 * len(others))
            )
            for part in (places[:_TRIAL_PAIRS], places[_TRIAL_PAIRS:])
        ):
            return questions.answers
        searcher.scratch.scalars["budget"][0] = UNLIMITED
        wanted, inverse = np.unique(others, return_inverse=True)
        met, found, _ = meet(searcher, side, origin, len(wanted), wanted)
        lengths = np.full(len(wanted), bound)
        lengths[wanted.searchsorted(met)] = found
        lengths = lengths[inverse]
    tell(lengths, bound, searcher.limit, questions.answers)
    if searcher.is_limited and searcher.limit == np.inf:
        blur_unreachable(questions.answers, searcher.limit)
    return questions.answers


@kernel
def _search_bound(packed: PackedQuery, limit: float) -> float:
    return bound_above(packed.graph_view.graph, limit)


@kernel
def tell(lengths: FloatArray, bound: float, limit: float, out: Answers) -> None:
    """Write lengths as answers. One that is not under the bound means "at least the bound"."""
    for at, length in enumerate(lengths):
        outcome, upper, lower = within(limit, length if length < bound else np.inf, length)
        out.outcomes[at], out.steps[at] = outcome.value, Step.SEARCH.value
        out.distances[at], out.lower_bounds[at] = upper, lower
