"""FAST's search over hops, judged by SciPy."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from livepath_oracle import Oracle
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.generate import social_graph
from livepath_oracle.graph.columns import as_edges
from livepath_oracle.query.view import COPIED_ARCS, FAST_ARCS, UNLIMITED
from tests.support.judge import check_scratch_space


def hops_from(sources, ends, *, directed):
    edges = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(ends.max() + 1,) * 2)
    return dijkstra(edges.tocsr(), directed, sources, unweighted=True)


@pytest.mark.parametrize("directed", [False, True])
def test_fast_is_nearly_always_exact_and_knows_the_distance_to_one_hop(directed):
    random = np.random.default_rng(2)
    ends = random.permuted(np.stack(social_graph(20_000, seed=2)), axis=0)
    oracle = Oracle.from_edges(*ends, directed=directed)
    sources, targets = random.choice(ends[0], 20), random.choice(ends[1], 200)
    truth = hops_from(sources, ends, directed=directed)[:, targets].ravel()
    fast = oracle.matrix(sources, targets, mode="fast")
    lower, upper = fast.lower_bounds.ravel(), fast.distances.ravel()
    assert ((lower <= truth) & (truth <= upper) & (upper <= lower + 1)).all()
    assert (lower < upper).any()
    assert (upper == truth).mean() > 0.99
    check_scratch_space(oracle._engine)


def test_fast_scans_a_fixed_number_of_arcs_however_long_the_lists_are():
    """Two hubs each have a ring of friends, and one edge joins the far ends of the rings."""
    size = 3 * FAST_ARCS
    friends = 2 + np.arange(2 * size).reshape(2, size)
    spokes = np.stack((np.arange(2).repeat(size), friends.ravel()))
    rings = np.stack((friends.ravel(), np.roll(friends, 1, axis=1).ravel()))
    ends = np.hstack((spokes, rings, friends[:, -1:]))
    oracle = Oracle(build_snapshot(as_edges(*ends, None), directed=False, search_lists=False))
    view = oracle._engine._live.view
    view.trees.scalars["live_lanes"][0], view.labels.off[0] = 0, -1

    def answer(mode):
        answers = oracle.distances([0] * 100, [1] * 100, mode)
        budget = oracle._engine._searchers._free[-1].scratch.scalars["budget"][0]
        return answers.lower_bounds[0], answers.distances[0], (UNLIMITED - budget) / 100

    truth = hops_from(0, ends, directed=False)[1]
    lower, upper, arcs = answer("fast")
    assert 0 < lower <= truth <= upper
    assert 0 < arcs <= 2 * FAST_ARCS + COPIED_ARCS
    lower, upper, arcs = answer("exact")
    assert lower == truth == upper
    assert arcs > 2 * size
