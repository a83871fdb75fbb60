"""Several simple paths between two vertices, shortest first.

EXACT is Yen's algorithm with Lawler's split. The paths not yet found fall into classes, each of
which follows a found path to a fork and then leaves it. A class is searched only once no found path
is shorter than the one that it came from, so the work depends on the limit, not on the ties.

FAST takes ShapeShifter's paths through the vertices at which two expansions meet, and passes over a
meeting that lies on an earlier path. ESTIMATE has only its one. Under a restriction, with weights
and on roads, where sketches seldom meet, FAST too is Yen's algorithm, with each search cut off.

The loops here run once for each vertex of a path that is asked for; the graph is left to kernels.
"""

import bisect
import functools
import heapq
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from livepath_oracle.answers import Edge, Mode, Outcome, Paths, Route
from livepath_oracle.graph.adjacency import ANCHOR
from livepath_oracle.memory.arrays import Int64Array
from livepath_oracle.query.core_distance import FAST_ARCS_BY_LENGTH
from livepath_oracle.query.detours import detour, leaf_weights, meetings, through
from livepath_oracle.query.path_edges import steps_of
from livepath_oracle.query.restricted_pairs import Task, answer_restricted
from livepath_oracle.query.restriction import ANY_HOPS, Restriction
from livepath_oracle.query.searcher import HaltedError, Searcher, questions_of
from livepath_oracle.query.view import BARRED, GAVE_UP, ROUNDING, UNLIMITED

Found = tuple[float, list[int]]
Detour = Callable[[Int64Array, int, Int64Array, float], float]  # as `detour`, on one searcher


def find_paths(
    searcher: Searcher,
    mode: int,
    limit: int,
    edges_on: Callable[[list[int]], list[Edge]] | None,
    *,
    shortest_only: bool,
) -> Paths:
    """Return up to `limit` paths between the searcher's pair, with their edges if `edges_on`.

    Raises HaltedError if halted.
    """
    answer = searcher.answer(mode, with_path=True)
    if answer.outcome != Outcome.REACHABLE:
        return Paths(answer, [])
    path, anchors = searcher.path, searcher.view.graph.vertex[:, ANCHOR]
    begin, end = int(anchors[path[0]] != path[0]), len(path) - int(anchors[path[-1]] != path[-1])
    found, core = [(answer.distance, path)], path[begin:end]
    longest = (answer.distance if shortest_only else searcher.limit) * (1 + ROUNDING)
    if searcher.restriction and mode != Mode.ESTIMATE:
        find = functools.partial(_restricted_detour, searcher, searcher.restriction, mode)
        bound = math.nextafter(longest, math.inf)
        others = _by_yen(searcher, find, path, answer.distance, bound, limit - 1)
        found += [(min(length, searcher.limit), other) for length, other in others]
    elif len(core) > 1 and mode != Mode.ESTIMATE:
        # Every path shares the edges of the leaves at its ends.
        leaves = leaf_weights(searcher.packed, path[0], path[-1])
        bound = math.nextafter(longest - sum(leaves), math.inf)
        if mode == Mode.EXACT or searcher.view.trees.depth.dtype != np.uint8:
            most = UNLIMITED if mode == Mode.EXACT else FAST_ARCS_BY_LENGTH
            find = functools.partial(detour, searcher.packed, most)
            others = _by_yen(searcher, find, core, answer.distance - sum(leaves), bound, limit - 1)
        else:
            others = itertools.islice(_by_sketches(searcher, core, bound), limit)
        found += [
            (min(leaves[0] + length + leaves[1], searcher.limit), path[:begin] + other + path[end:])
            for length, other in others
        ]
    if mode == Mode.FAST:
        found.sort(key=lambda one: one[0])
        longest = found[0][0] * (1 + ROUNDING) if shortest_only else math.inf
        found = [one for one in found[:limit] if one[0] <= longest]
    lengths = itertools.accumulate((length for length, _ in found), max)  # in spite of rounding
    ids = iter(searcher.names.ids_of([vertex for _, path in found for vertex in path]))
    routes = [
        Route(list(itertools.islice(ids, len(one[1]))), at)
        for one, at in zip(found, lengths, strict=True)
    ]
    vertices, length = routes[0]
    lower = min(answer.lower_bound, length)
    answer = answer._replace(distance=length, lower_bound=lower, vertices=vertices)
    if edges_on:
        routes = [
            route.with_edges(edges_on(one[1])) for route, one in zip(routes, found, strict=True)
        ]
        answer = answer.with_edges(routes[0].edges)
    return Paths(answer, routes)


def _by_yen(
    searcher: Searcher, find: Detour, route: list[int], length: float, bound: float, count: int
) -> Iterator[Found]:
    # A class: its length or a bound on it, whether that is only a bound, a tie-breaker, a route,
    # the place of its fork, and the vertices that may not follow the fork.
    classes: list[tuple[float, bool, int, list[int], int, list[int]]] = []
    order = itertools.count(0, -1)  # a late fork has the smaller search
    fork = 0
    banned: list[int] = []
    known: list[float] = []  # ascending; a path must beat the last of `count` to be of use
    for _path in range(count):
        for place in range(fork, len(route) - 1):
            not_next = [route[place + 1], *banned] if place == fork else [route[place + 1]]
            heapq.heappush(classes, (length, True, next(order), route, place, not_next))
        while classes and classes[0][1]:
            route, fork, banned = heapq.heappop(classes)[3:]
            length = find(np.array(route), fork, np.array(banned), bound)
            if length == GAVE_UP or searcher.halted:
                raise HaltedError
            if length < math.inf:
                bisect.insort(known, length)
                bound = known[count - 1] if len(known) >= count else bound
                found = route[:fork] + searcher.path
                heapq.heappush(classes, (length, False, next(order), found, fork, banned))
        if not classes:
            return
        length, *_, route, fork, banned = heapq.heappop(classes)
        yield length, route


def _restricted_detour(
    searcher: Searcher,
    restriction: Restriction,
    mode: int,
    route: Int64Array,
    fork: int,
    banned: Int64Array,
    bound: float,
) -> float:
    """Do what `detour` does, under a restriction. The route may begin or end at a leaf."""
    graph, scratch, passed = searcher.view.graph, searcher.scratch, route[:fork]
    behind = sum(steps_of(graph, restriction, route[: fork + 1])[0].tolist(), 0.0)
    if behind >= bound:
        return math.inf
    if restriction.max_hops < ANY_HOPS:
        restriction = restriction._replace(max_hops=restriction.max_hops - fork)
    questions = questions_of(route[[fork, -1], None])
    limit = bound - behind  # not less, or a path that ties with the bound would be rounded down
    task = Task(questions, questions_of(questions.pairs[:, :0]), banned, mode, limit, True)
    before, scratch.seen_by[passed] = scratch.seen_by[passed], BARRED
    scratch.scalars["budget"][0] = UNLIMITED
    is_done = answer_restricted(graph, scratch, restriction, task)
    scratch.seen_by[passed] = before
    if not is_done:
        return GAVE_UP
    length: float = behind + questions.answers.distances.item()
    return length if length < bound else math.inf


def _by_sketches(searcher: Searcher, route: list[int], bound: float) -> Iterator[Found]:
    searcher.need_heap()
    vertices, lengths = meetings(searcher.packed, route[0], route[-1])
    order = np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths < bound)]
    visited, routes = set(route), {tuple(route)}
    for meeting in vertices[order].tolist():
        if meeting not in visited:
            length, other = through(searcher.packed, route[0], meeting, route[-1]), searcher.path
            if length < bound and tuple(other) not in routes:
                visited.update(other)
                routes.add(tuple(other))
                yield length, other
