"""Answer pairs of vertices under a restriction, given what the index answers without it.

A restriction only takes paths away, so the index's lower bound holds, unless edges may be followed
either way. The index's path is an upper bound if the restriction admits it. A search closes the gap
that is left: to the end in EXACT, within a fixed budget in FAST, and not at all in ESTIMATE.

Invariant on entry and exit: the scratch space is clean, as `check_scratch` tests, except for barred
vertices.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.answers import Mode, Outcome, Step
from livepath_oracle.graph.adjacency import BACKWARD, FORWARD, Graph, is_known
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import AnyArray, Int64Array
from livepath_oracle.query.pairs import within
from livepath_oracle.query.restricted_bellman_ford import NO_ROOM, VISIT, search_rounds
from livepath_oracle.query.restricted_bfs import search_levels
from livepath_oracle.query.restricted_dijkstra import search_weights
from livepath_oracle.query.restriction import ANY_HOPS, Restriction, admitted_length
from livepath_oracle.query.view import (
    BARRED,
    FAST_ARCS,
    ROUNDING,
    Questions,
    Scratch,
    bound_above,
    spend,
)

FEW_HOPS = 4  # so few rounds cost less than a search that ignores the limit on hops
_FIRST_VISITS = 2 * FAST_ARCS


class Task(NamedTuple):
    """What `answer_restricted` is to do."""

    questions: Questions  # its trails are not filled in
    # The index's answers, and perhaps its paths. The pairs may all come once more, with their ends
    # swapped. With no pairs, the index has nothing to say.
    offers: Questions
    banned: Int64Array  # no path takes its first step to one of these
    mode: int
    limit: float
    with_path: bool  # leave the last pair's path in the scratch


def answer_restricted(graph: Graph, scratch: Scratch, restriction: Restriction, task: Task) -> bool:
    """Answer the questions. Return False if halted, or if EXACT uses up the scratch's budget."""
    at, room = 0, _FIRST_VISITS if restriction.max_hops < ANY_HOPS else 0
    while True:
        visits = np.empty((2, room), VISIT) if len(graph.arcs.weights) else None
        at, needs_room = answer_from(graph, scratch, restriction, task, visits, at)
        if not needs_room:
            return bool(at == task.questions.pairs.shape[1])
        room *= 4


@lean_kernel
def answer_from(
    graph: Graph,
    scratch: Scratch,
    restriction: Restriction,
    task: Task,
    visits: AnyArray | None,
    at: int,
) -> tuple[int, bool]:
    """Return the first question that is not answered, and whether it needs more room for visits.

    A graph without weights has no `visits`, so that only its own search is compiled.
    """
    pairs, out, _ = task.questions
    while at < pairs.shape[1] and not scratch.halt[0]:
        source, target = ends = pairs[FORWARD, at], pairs[BACKWARD, at]
        upper, lower, step, outcome = np.inf, np.inf, Step.IDS, Outcome.UNKNOWN_VERTEX
        if source == target and is_known(graph, source):
            upper, lower, outcome = 0.0, 0.0, Outcome.REACHABLE
            scratch.path[0], scratch.scalars[0].path_size = source, 1
        elif is_known(graph, source) and is_known(graph, target):
            upper, lower, offer = _from_index(graph, restriction, task, at)
            step, bound, is_cut = Step.TREES, min(upper, bound_above(graph, task.limit)), False
            if lower < bound and task.mode != Mode.ESTIMATE:
                step = Step.SEARCH
                found, proved = _search(graph, scratch, restriction, task, visits, ends, bound)
                gave_up = proved < min(found, bound) and not spend(scratch, as_int64(0))
                if found == NO_ROOM or (gave_up and task.mode == Mode.EXACT):
                    return at, found == NO_ROOM
                if found < upper:
                    upper, offer = found, -1
                is_cut = proved == np.inf and restriction.max_hops < ANY_HOPS
                lower = lower if is_cut else min(max(lower, proved), upper)
            if offer >= 0 and task.with_path:
                _take_offer(scratch, task, offer)
            outcome, upper, lower = within(task.limit, upper, lower)
            outcome = Outcome.BEYOND_LIMIT if is_cut else outcome
        out.outcomes[at], out.steps[at] = outcome.value, step.value
        out.distances[at], out.lower_bounds[at] = upper, lower
        at += 1
    return at, False


@inner
def _from_index(
    graph: Graph, restriction: Restriction, task: Task, at: int
) -> tuple[float, float, int]:
    """The two bounds, and the offer whose path gives the upper one, or -1."""
    _, answers, trails = task.offers
    upper, lower, best = np.inf, 0.0 if len(graph.arcs.weights) else 1.0, -1
    if len(answers.lower_bounds) and not restriction.either_way:
        lower = max(lower, answers.lower_bounds[at])
    for offer in range(at, len(trails), task.questions.pairs.shape[1]):
        if 0 < trails[offer, 0] < trails.shape[1]:
            length = admitted_length(graph, restriction, trails[offer, 1 : trails[offer, 0] + 1])
            if length < upper:
                upper, best = length, offer
    return upper, upper if upper <= lower * (1 + ROUNDING) else lower, best


@inner
def _take_offer(scratch: Scratch, task: Task, offer: int) -> None:
    trail, is_swapped = task.offers.trails[offer], offer >= task.questions.pairs.shape[1]
    size = scratch.scalars[0].path_size = as_int64(trail[0])
    for place in range(size):
        scratch.path[place] = trail[size - place if is_swapped else place + 1]


@inner
def _search(
    graph: Graph,
    scratch: Scratch,
    restriction: Restriction,
    task: Task,
    visits: AnyArray | None,
    ends: tuple[int, int],
    bound: float,
) -> tuple[float, float]:
    """Return what the searches do. The two ends may be barred, and are so again afterwards."""
    (source, target), seen_by, banned = ends, scratch.seen_by, task.banned
    before, found, proved = (seen_by[source], seen_by[target]), np.inf, 0.0
    if task.mode == Mode.FAST:
        scratch.scalars[0].budget = FAST_ARCS
    if visits is None:
        _ban(scratch, ends, banned)
        found, proved = search_levels(
            graph, scratch, restriction, ends, banned, bound, task.with_path
        )
    else:
        needs_rounds = restriction.max_hops <= FEW_HOPS
        if not needs_rounds:
            _ban(scratch, ends, banned)
            found, proved = search_weights(graph, scratch, restriction, ends, banned, bound)
            needs_rounds = (
                found < np.inf and scratch.scalars[0].path_size > restriction.max_hops + 1
            )
        if needs_rounds:
            _ban(scratch, ends, banned)
            found, more = search_rounds(graph, scratch, restriction, ends, banned, bound, visits)
            proved = max(proved, more)
    for vertex in banned:
        seen_by[vertex] = 0
    seen_by[source], seen_by[target] = before
    return found, proved


@inner
def _ban(scratch: Scratch, ends: tuple[int, int], banned: Int64Array) -> None:
    """Let a search into its two ends, and keep it out of the banned vertices."""
    for end in ends:
        scratch.seen_by[end] = 0
    for vertex in banned:
        scratch.seen_by[vertex] = BARRED
