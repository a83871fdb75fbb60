"""Return two bounds on a distance in the core, from the trees and then a search.

A graph with road labels needs none of these, unless the labels' own path is ruled out.

The search never enters a live root. Every path through one is at least as long as the trees' upper
bound, and hubs are what makes a plain search slow. FAST cuts the search off. If that leaves the
bounds far apart, it reads the labels as ESTIMATE does.

Invariant: after every step, the true distance lies between the two bounds.
"""

import numpy as np

from livepath_oracle.answers import Mode, Step
from livepath_oracle.graph.adjacency import FORWARD
from livepath_oracle.kernels.compiling import by_distance_type, inner
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.query.bidirectional_bfs import search_in_transit
from livepath_oracle.query.lightest_first import search_lightest_first
from livepath_oracle.query.road_pairs import has_road_labels, least_distance, road_distance
from livepath_oracle.query.view import (
    ALONG_SHORTCUTS,
    FAST_ARCS,
    SEARCHED,
    THROUGH_ROOT,
    UNLIMITED,
    WITHIN_TREE,
    Scratch,
    View,
    bar_roots,
)
from livepath_oracle.trees.depths import counts_hops, upper_bound
from livepath_oracle.trees.labels import label_bound

FAST_ARCS_BY_LENGTH = FAST_ARCS // 4  # where distances are not hops, an arc costs far more
_CLOSE_SHARE = 0.95  # bounds are close at this ratio, or one hop apart


@inner
def answer_in_core(
    view: View, scratch: Scratch, mode: int, source: int, target: int, bound: float, trusting: bool
) -> tuple[float, float, Step]:
    """The upper bound, the lower bound, and the last step taken. The live roots are barred.

    Paths as long as `bound` are not looked for. Unless `trusting`, none is taken from the index.
    """
    if trusting and has_road_labels(view):
        distance = road_distance(view, scratch, source, target)
        scratch.scalars[0].witness = ALONG_SHORTCUTS
        return distance, distance, Step.LABELS
    upper, lower, covers_roots = _from_trees(view, scratch, mode, source, target, trusting)
    step = Step.TREES
    if mode != Mode.ESTIMATE and lower < min(upper, bound):
        if not covers_roots:
            bar_roots(view, scratch, barred=False)
        step, scratch.seen[FORWARD, 0] = Step.SEARCH, source
        found, proved = _close_gap(
            view.trees.depth, view, scratch, source, target, min(upper, bound), mode
        )
        if not covers_roots:
            bar_roots(view, scratch, barred=True)
        if found < upper:
            upper, scratch.scalars[0].witness = found, SEARCHED
        lower = min(upper, bound) if mode == Mode.EXACT else max(lower, proved)
    close = upper if mode == Mode.ESTIMATE else min(upper, bound)
    if mode == Mode.FAST:
        close = close - 1 if counts_hops(view.trees.depth) else _CLOSE_SHARE * close
    if trusting and lower < close and mode != Mode.EXACT:
        found, tree = label_bound(view.graph, view.labels, source, target)
        if found < upper:
            upper, scratch.scalars[0].witness, scratch.scalars[0].tree = found, WITHIN_TREE, tree
    return upper, lower, step


@inner
def _from_trees(
    view: View, scratch: Scratch, mode: int, source: int, target: int, trusting: bool
) -> tuple[float, float, bool]:
    """The two bounds, and whether the upper one covers every path through a live root."""
    graph, trees = view.graph, view.trees
    lightest = 0.0 if len(graph.arcs.weights) else 1.0
    lower = max(least_distance(view, scratch, source, target), lightest)
    if not trusting:
        return np.inf, lower, False
    scratch.scalars[0].witness = THROUGH_ROOT
    upper, scratch.scalars[0].tree = upper_bound(graph, trees, source, target)
    covers_roots = upper < np.inf or not trees.scalars[0].is_deep
    if covers_roots and (scratch.seen_by[source] or scratch.seen_by[target]):
        return upper, upper, covers_roots
    return upper, lower, covers_roots


@inner
def _close_by_hops(
    view: View, scratch: Scratch, source: int, target: int, bound: float, mode: int
) -> tuple[float, float]:
    """A length under the bound or infinity, and a lower bound that is at most the bound."""
    return search_in_transit(view, scratch, source, target, bound, mode == Mode.FAST)


@inner
def _close_by_lengths(
    view: View, scratch: Scratch, source: int, target: int, bound: float, mode: int
) -> tuple[float, float]:
    most = FAST_ARCS_BY_LENGTH if mode == Mode.FAST else UNLIMITED
    scratch.reach[source, FORWARD] = 0
    return search_lightest_first(view, scratch, source, as_int64(1), target, bound, most)


_close_gap = by_distance_type(_close_by_hops, _close_by_lengths)
