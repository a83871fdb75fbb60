"""Return a distance under a bound, by a search from both ends that takes light arcs first.

Dijkstra reads every arc of each hub that it settles, and on a small world nearly all are too heavy
to matter. This search follows an arc when it has come as far as the arc's *midpoint*: the tail's
distance plus half of the weight. A visit to a vertex waits at the first arc that it has not yet
followed, in the order of graph/by_weight.py. A side's *radius* is the least midpoint that waits.

Midpoints rise along a path, so each side has followed a path's arcs up to its radius. If the path
is shorter than the sum of the radii, the two stretches meet. So the search ends when that sum
reaches the best length so far.

There is no heap. A round picks a midpoint that about a quarter of the waiting ones lie below, and
follows all arcs up to it, in short loops without branches. The pick only decides the speed, so it
suits any spread of weights: a vertex that is later reached by a shorter way is visited again.

If there is a path, `came` holds the parent of each vertex; one that a side starts from is its own.

Invariant on entry and exit: the scratch space is clean, as `check_scratch` tests, except for barred
vertices.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import BACKWARD, FORWARD, row_of
from livepath_oracle.graph.lists import SIZE, START
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import (
    LANES,
    as_int64,
    below,
    blend,
    least,
    load,
    prefetch,
    spread,
    store,
)
from livepath_oracle.memory.arrays import FloatArray
from livepath_oracle.query.bidirectional_dijkstra import search_lengths
from livepath_oracle.query.view import GAVE_UP, UNLIMITED, Scratch, View, spend
from livepath_oracle.trees.depths import ROUNDING_MARGIN

_VECTOR = LANES["float64"]
_BUDGET_PER_ARC = 6  # what it costs to follow an arc here, in the units of the budget
_SAMPLE_GROUPS, _GROUP_SAMPLES = 4, 3
# The last rounds are the largest, and seldom find anything. So a search that may be cut off ends
# when it lacks less than this share of the best length, and less than so many rounds.
_HASTY_SHARE, _HASTY_ROUNDS = 0.012, 3
_NO_ROOM = -2.0


class _Side(NamedTuple):
    side: int
    visits: int
    waiting: int
    followed: int  # arcs
    radius: float


@inner
def search_lightest_first(
    view: View, scratch: Scratch, source: int, seeds: int, target: int, bound: float, most: int
) -> tuple[float, float]:
    """Do what `search_lengths` does, and leave it to that if the lists or the room are lacking."""
    if len(view.by_weight.span) and seeds < scratch.rounds.visits.shape[1]:
        found, proved = _search(view, scratch, seeds, target, bound, most)
        if found != _NO_ROOM:
            return found, proved
        for visit in scratch.rounds.visits[FORWARD, :seeds]:
            scratch.reach[visit.vertex, FORWARD] = visit.length
    return search_lengths(view, scratch, source, seeds, target, bound, most)


@inner
def _search(
    view: View, scratch: Scratch, seeds: int, target: int, bound: float, most: int
) -> tuple[float, float]:
    # Whole lengths differ by 1 or more, so the radii may stop short of the best by a half.
    is_whole = not view.graph.scalars[0].sums_round
    bound, spare = (np.ceil(bound), 0.5) if is_whole else (bound, 0.0)
    scratch.reach[target, BACKWARD], scratch.seen[BACKWARD, 0] = 0, target
    ours, theirs = (
        _start(view, scratch, FORWARD, seeds),
        _start(view, scratch, BACKWARD, as_int64(1)),
    )
    best = bound
    while ours.radius + theirs.radius < best - spare and ours.followed + theirs.followed < most:
        if theirs.waiting + 2 * theirs.followed < ours.waiting + 2 * ours.followed:
            ours, theirs = theirs, ours
        room = scratch.rounds.visits.shape[1] - ours.visits
        if ours.waiting > room:
            best = _NO_ROOM
            break
        # The other side has followed every arc of a better path that lies beyond this.
        horizon = best - spare - theirs.radius
        picked = _pick(scratch.rounds.midpoints[ours.side], ours.waiting)
        given_up = min(_HASTY_SHARE * best, _HASTY_ROUNDS * (picked - ours.radius + spare))
        if most < UNLIMITED and horizon - ours.radius < given_up:
            break
        arcs, waiting = _take_arcs(view, scratch, ours, picked, horizon, min(room, most))
        best, visits = _follow_arcs(scratch, ours, arcs, horizon, best)
        ours = _wait(view, scratch, ours, waiting, visits, arcs, horizon)
        if not spend(scratch, _BUDGET_PER_ARC * arcs):
            best = GAVE_UP
    for one in (ours, theirs):
        _finish(scratch, one, best < bound)
    proved = ours.radius + theirs.radius
    if proved < best - spare:
        proved = np.ceil(proved) if is_whole else proved * (1 - ROUNDING_MARGIN)
    else:
        proved = best
    return best if best < bound else np.inf, proved


@inner
def _start(view: View, scratch: Scratch, side: int, seeds: int) -> _Side:
    """Visit the first vertices that a side has seen."""
    for at in range(seeds):
        vertex, visit = scratch.seen[side, at], scratch.rounds.visits[side, at]
        visit.vertex, visit.parent, visit.length = vertex, vertex, scratch.reach[vertex, side]
    none = as_int64(0)
    return _wait(view, scratch, _Side(side, none, none, none, 0.0), none, seeds, none, np.inf)


@inner
def _finish(scratch: Scratch, one: _Side, has_path: bool) -> None:
    """Forget a side's reach. For a path, note each vertex's parent, which is its last visit's."""
    side = np.uint64(one.side)
    for number in range(np.uint64(one.visits)):
        visit = scratch.rounds.visits[side, number]
        scratch.reach[visit.vertex, side] = np.inf
        if has_path:
            scratch.came[side, visit.vertex] = visit.parent


@inner
def _pick(midpoints: FloatArray, count: int) -> float:
    """Return one of the midpoints that about a quarter of them lie below, from a sample."""
    first = max(_least_of(midpoints, count, as_int64(0)), _least_of(midpoints, count, as_int64(1)))
    second = max(_least_of(midpoints, count, as_int64(2)), _least_of(midpoints, count, as_int64(3)))
    return min(first, second)


@inner
def _least_of(midpoints: FloatArray, count: int, group: int) -> float:
    found, samples = np.inf, _SAMPLE_GROUPS * _GROUP_SAMPLES
    for sample in range(_GROUP_SAMPLES):
        place = np.uint64((group + _SAMPLE_GROUPS * sample) * count) // np.uint64(samples)
        found = min(found, midpoints[place])
    return found


@inner
def _take_arcs(
    view: View, scratch: Scratch, ours: _Side, picked: float, horizon: float, most: int
) -> tuple[int, int]:
    """List this round's arcs, about `most` at most. Return how many, and the visits that wait on.

    Each loop writes a visit to both the due and the waiting ones, and then counts it in one.
    """
    rounds, side, lists = scratch.rounds, ours.side, view.by_weight
    visits, midpoints, waiting = rounds.visits[side], rounds.midpoints[side], rounds.waiting[side]
    due, kept = np.uint64(0), np.uint64(0)
    for at in range(np.uint64(ours.waiting)):
        midpoint, number = midpoints[at], waiting[at]
        rounds.due[due], midpoints[kept], waiting[kept] = number, midpoint, number
        matters, is_due = midpoint < horizon, midpoint <= picked
        due, kept = due + np.uint64(matters & is_due), kept + np.uint64(matters & ~is_due)
    arcs = np.uint64(0)
    while arcs < due:
        number = rounds.due[arcs]
        visit = visits[number]
        slot, length, end = np.uint64(visit.slot), visit.length, visit.end
        head, weight, after = lists.items[slot], lists.weights[slot], slot + np.uint64(1)
        midpoint = length + lists.weights[after] / 2
        rounds.heads[arcs], rounds.lengths[arcs], visit.slot = head, length + weight, after
        prefetch(scratch.reach, head)
        prefetch(lists.span, row_of(view.graph, head, side))
        arcs += np.uint64(1)
        rounds.due[due], midpoints[kept], waiting[kept] = number, midpoint, number
        matters = (after < end) & (midpoint < horizon)
        is_due = (midpoint <= picked) & (as_int64(due) < most)
        due, kept = due + np.uint64(matters & is_due), kept + np.uint64(matters & ~is_due)
    return as_int64(arcs), as_int64(kept)


@inner
def _follow_arcs(
    scratch: Scratch, ours: _Side, arcs: int, horizon: float, best: float
) -> tuple[float, int]:
    """Visit each head that comes nearer. Return the best length, and the side's visits so far."""
    rounds, reach, side = scratch.rounds, scratch.reach, np.uint64(ours.side)
    visits, count, other = rounds.visits[side], np.uint64(ours.visits), np.uint64(1 - ours.side)
    for at in range(np.uint64(arcs)):
        head, length, tail = rounds.heads[at], rounds.lengths[at], visits[rounds.due[at]].vertex
        if length + reach[head, other] < best:
            best = length + reach[head, other]
            scratch.scalars[0].ends[side], scratch.scalars[0].ends[other] = tail, head
        known = reach[head, side]
        is_nearer = (length < min(known, horizon)) & (scratch.seen_by[head] == 0)
        reach[head, side] = length if is_nearer else known
        visit = visits[count]
        visit.vertex, visit.parent, visit.length = head, tail, length
        count += np.uint64(is_nearer)
    return best, as_int64(count)


@inner
def _wait(
    view: View, scratch: Scratch, ours: _Side, waiting: int, visits: int, arcs: int, horizon: float
) -> _Side:
    """Let the new visits wait at their first arcs, and return the side after this round."""
    rounds, side, lists = scratch.rounds, ours.side, view.by_weight
    midpoints, count = rounds.midpoints[side], np.uint64(waiting)
    for number in range(np.uint64(ours.visits), np.uint64(visits)):
        visit = rounds.visits[side][number]
        row = np.uint64(row_of(view.graph, visit.vertex, side))
        visit.slot = lists.span[row, START]
        visit.end = visit.slot + lists.span[row, SIZE]
        prefetch(lists.weights, visit.slot)
        prefetch(lists.items, visit.slot)
    for number in range(np.uint64(ours.visits), np.uint64(visits)):
        visit = rounds.visits[side][number]
        midpoint = visit.length + lists.weights[visit.slot] / 2
        midpoints[count], rounds.waiting[side][count] = midpoint, number
        is_latest = scratch.reach[visit.vertex, np.uint64(side)] == visit.length
        count += np.uint64((visit.slot < visit.end) & (midpoint < horizon) & is_latest)
    lowest = spread(midpoints, np.inf)
    store(midpoints, count, lowest)
    for at in range(0, as_int64(count), _VECTOR):
        some = load(midpoints, at)
        lowest = blend(some, below(some, lowest), lowest)
    return _Side(side, visits, as_int64(count), ours.followed + arcs, least(lowest))
