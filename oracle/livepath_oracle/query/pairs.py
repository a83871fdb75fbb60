"""Answer pairs of vertices, within a limit and around avoided vertices.

A pair is first answered as if the index knew of the avoided vertices. Searches do, since those are
barred, but a bound's own path may pass through one. Then the pair is answered again, with no upper
bound from the index.

`answer_pairs` writes an outcome and two bounds for each pair of a batch. `answer_pair` takes one
pair from its ids to its answer in a single call. Each id is passed as a value and a size, as in
`Ids`, and its text lies in the packed query's `asked`. Both leave the scratch space clean.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from livepath_oracle.answers import Mode, Outcome, Step
from livepath_oracle.graph.adjacency import ANCHOR, BACKWARD, FORWARD, enter_core, is_known, row_of
from livepath_oracle.graph.columns import find_numbers
from livepath_oracle.graph.lists import START
from livepath_oracle.graph.names import find_all
from livepath_oracle.kernels.compiling import brief_kernel, inner, kernel
from livepath_oracle.kernels.instructions import as_int64, prefetch
from livepath_oracle.memory.arrays import CACHE_LINE_BYTES, Int64Array
from livepath_oracle.query.core_distance import answer_in_core
from livepath_oracle.query.path_tracing import is_allowed, length_of, write_path
from livepath_oracle.query.road_pairs import has_road_labels, prefetch_road_labels
from livepath_oracle.query.view import (
    AVOIDED,
    BARRED,
    GAVE_UP,
    ROUNDING,
    SAME_ANCHOR,
    PackedQuery,
    Questions,
    Scratch,
    View,
    bar_roots,
    bound_above,
)

AnswerPair = Callable[..., tuple[int, float, float, int, int]]

FOUND = -1  # in place of the source's size: the pair is the one that was looked up last
NO_ANSWER = 0  # in place of an outcome: the search ran out of budget, or was halted
_LOOKAHEAD = 8


@kernel
def answer_pairs(
    packed: PackedQuery, mode: int, limit: float, with_path: bool, budget: int, begin: int, end: int
) -> bool:
    """Answer questions `begin` to `end`. Return False if out of budget, or halted."""
    packed.scratch.scalars[0].budget = budget
    return _answer_pairs(
        packed.graph_view, packed.scratch, packed.questions, mode, limit, with_path, begin, end
    )


@inner
def _answer_pairs(
    view: View,
    scratch: Scratch,
    questions: Questions,
    mode: int,
    limit: float,
    with_path: bool,
    at: int,
    end: int,
) -> bool:
    pairs, out, trails = questions
    bar_roots(view, scratch, barred=True)
    while at < end and not scratch.halt[0]:
        if at + 3 * _LOOKAHEAD < end:
            _look_ahead(view, mode, pairs, at)
        source, target = pairs[FORWARD, at], pairs[BACKWARD, at]
        upper, lower, step, outcome = np.inf, np.inf, Step.IDS, Outcome.UNKNOWN_VERTEX
        if is_known(view.graph, source) and is_known(view.graph, target):
            upper, lower, step = _answer(view, scratch, mode, limit, with_path, source, target)
            if upper == GAVE_UP:
                break
            outcome, upper, lower = within(limit, upper, lower)
        out.outcomes[at], out.steps[at] = outcome.value, step.value
        out.distances[at], out.lower_bounds[at] = upper, lower
        if len(trails):
            size = trails[at, 0] = scratch.scalars[0].path_size if upper < np.inf else 0
            for place in range(min(size, trails.shape[1] - 1)):
                trails[at, place + 1] = scratch.path[place]
        at += 1
    bar_roots(view, scratch, barred=False)
    return at == end


@inner
def within(limit: float, upper: float, lower: float) -> tuple[Outcome, float, float]:
    """Return the outcome of two bounds under a limit, and the bounds to report."""
    if upper < np.inf and upper <= limit * (1 + ROUNDING):
        return Outcome.REACHABLE, min(upper, limit), min(lower, limit)
    if lower == np.inf:
        return Outcome.UNREACHABLE, np.inf, lower
    return Outcome.BEYOND_LIMIT if lower > limit else Outcome.UNDECIDED, np.inf, lower


@inner
def _look_ahead(view: View, mode: int, pairs: Int64Array, at: int) -> None:
    """Overlap the cache misses of the next pairs with this one's work."""
    graph = view.graph
    lists = view.transit.lists if len(view.transit.lists.span) else graph.arcs
    for side in range(2):
        prefetch(graph.vertex, pairs[side, at + 3 * _LOOKAHEAD])
        if has_road_labels(view):
            prefetch_road_labels(view.trees.depth, view, pairs, at, side)
            continue
        vertex = pairs[side, at + 2 * _LOOKAHEAD]
        if vertex >= 0:
            anchor = graph.vertex[vertex, ANCHOR]
            prefetch(view.trees.depth, row_of(graph, anchor, FORWARD))
            prefetch(view.trees.depth, row_of(graph, anchor, BACKWARD))
            if mode != Mode.ESTIMATE:
                prefetch(lists.span, row_of(graph, anchor, side))
                prefetch(view.transit.stand_in, anchor)
            else:
                prefetch(view.labels.branches, anchor)
                prefetch(view.labels.branches, anchor, 64)
                prefetch(view.labels.stale, anchor)
        vertex = pairs[side, at + _LOOKAHEAD]
        if mode != Mode.ESTIMATE and vertex >= 0:
            row = row_of(graph, graph.vertex[vertex, ANCHOR], side)
            for line in range(2):
                prefetch(lists.items, lists.span[row, START], line * CACHE_LINE_BYTES)


@inner
def _answer(
    view: View, scratch: Scratch, mode: int, limit: float, with_path: bool, source: int, target: int
) -> tuple[float, float, Step]:
    """The upper bound, the lower bound, and the last step taken. Leaves stand aside here."""
    start, first = enter_core(view.graph, source, FORWARD)
    finish, last = enter_core(view.graph, target, BACKWARD)
    avoiding, trusting = scratch.scalars[0].is_avoiding != 0, True
    if source == target:
        first = last = 0.0
    elif avoiding and (
        is_blocked(scratch, start, source, target) or is_blocked(scratch, finish, source, target)
    ):
        first = np.inf
    while True:
        upper, lower, step, scratch.scalars[0].witness = 0.0, 0.0, Step.IDS, SAME_ANCHOR
        if start != finish and first + last < np.inf:
            bound = bound_above(view.graph, limit) - first - last
            _bar_if_avoided(scratch, avoiding, start, finish, 0)
            upper, lower, step = answer_in_core(view, scratch, mode, start, finish, bound, trusting)
            _bar_if_avoided(scratch, avoiding, start, finish, BARRED)
            if upper == GAVE_UP:
                return upper, lower, step
        upper, lower = first + upper + last, first + min(lower, upper) + last
        if upper == np.inf or not (with_path or avoiding):
            return upper, lower, step
        write_path(view, scratch, source, target)
        if is_allowed(scratch):
            if lower < upper:  # cutting out loops may have shortened it
                upper = length_of(view.graph, scratch.path[: scratch.scalars[0].path_size])
            return upper, min(lower, upper), step
        if not trusting:
            return np.inf, lower, step
        trusting = False


@inner
def is_blocked(scratch: Scratch, anchor: int, source: int, target: int) -> bool:
    """Whether a leaf's one way into the core is avoided."""
    return scratch.flags[anchor] & AVOIDED != 0 and anchor != source and anchor != target


@inner
def _bar_if_avoided(
    scratch: Scratch, avoiding: bool, start: int, finish: int, seen_by: int
) -> None:
    for end in (start, finish):
        if avoiding and scratch.flags[end] & AVOIDED:
            scratch.seen_by[end] = seen_by


@brief_kernel
def find_pair(
    packed: PackedQuery, source: int, source_bytes: int, target: int, target_bytes: int
) -> None:
    """Look up two numbers, or two spans of text."""
    values, sizes, text = asked = packed.asked
    values[0], values[1], sizes[0], sizes[1] = source, target, source_bytes, target_bytes
    if source_bytes:
        find_numbers(text, values, sizes)
    find_all(packed.names, asked, packed.questions.pairs.reshape(2))


@kernel
def answer_pair(
    packed: PackedQuery,
    source: int,
    source_bytes: int,
    target: int,
    target_bytes: int,
    mode: int,
    limit: float,
    with_path: bool,
    budget: int,
) -> tuple[int, float, float, int, int]:
    """Return the outcome, the two bounds, the step, and the size of the path, if there is one."""
    if source_bytes != FOUND:
        find_pair(packed, source, source_bytes, target, target_bytes)
    is_done = answer_pairs(packed, mode, limit, with_path, budget, as_int64(0), as_int64(1))
    outcomes, uppers, lowers, steps = packed.questions.answers
    outcome = outcomes[0] if is_done else NO_ANSWER
    size = (
        packed.scratch.scalars[0].path_size
        if with_path and outcome == Outcome.REACHABLE.value
        else 0
    )
    for at in range(size):  # the caller looks up their ids next
        prefetch(packed.names.ids.values, packed.scratch.path[at])
        prefetch(packed.names.ids.sizes, packed.scratch.path[at])
    return outcome, uppers[0], lowers[0], steps[0], size


@functools.cache
def answer_pair_for(query_type: object) -> AnswerPair:
    """Return the machine code of `answer_pair` for this numba type. It checks no types.

    To choose that code by the types of the arguments, at each call, takes longer than a query.
    """
    dispatcher: Any = answer_pair
    types = (query_type, *[numba.int64] * 5, numba.float64, numba.boolean, numba.int64)
    code: AnswerPair = dispatcher.compile(types)
    return code
