"""The search on weighted small worlds, judged by SciPy."""

import itertools

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, yen

from livepath_oracle.answers import Mode, Outcome
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.generate import social_graph
from livepath_oracle.graph.columns import as_edges, as_events, as_pairs
from livepath_oracle.query.core_distance import FAST_ARCS_BY_LENGTH
from livepath_oracle.query.view import UNLIMITED
from tests.support.judge import check_invariants, check_scratch_space, close

VERTICES = 3000
SPREADS = {
    "whole": lambda random, count: random.integers(1, 101, count),
    "equal": lambda _, count: np.full(count, 3),
    "nearly equal": lambda random, count: 1 + random.random(count) / 100,
    "heavy-tailed": lambda random, count: np.exp(random.normal(0, 12, count)),
    "tenths": lambda random, count: random.integers(1, 8, count) / 10,
    "often zero": lambda random, count: random.integers(0, 5, count),
    "zero or tiny": lambda random, count: random.choice([0, 5e-324, 0.3], count, p=[0.1, 0.1, 0.8]),
}


class World:
    """An engine, and the same edges for SciPy."""

    def __init__(self, spread, *, directed=False, ends=None):
        self.random, self.directed = np.random.default_rng(7), directed
        ends = np.stack(social_graph(VERTICES, seed=3), 1) if ends is None else ends
        ends = np.unique(np.sort(ends), axis=0)
        ends = self.random.permuted(ends[ends[:, 0] != ends[:, 1]], axis=1)
        self.ends, self.weights = ends, SPREADS[spread](self.random, len(ends)).astype(float)
        snapshot = build_snapshot(as_edges(*ends.T, self.weights), directed=directed)
        self.engine = Engine(snapshot, None)

    def matrix(self):
        held, size = self.weights < np.inf, self.ends.max() + 1
        ends = tuple(self.ends[held].T.astype(np.int32))
        return csr_array((self.weights[held], ends), shape=(size, size))

    def change(self, edges, weights, **options):
        """An infinite weight is a delete."""
        for edge, weight in zip(edges, weights, strict=True):
            self.weights[edge] = weight
        inserts = weights < np.inf
        events = as_events(
            *self.ends[edges].T, inserts, np.where(inserts, weights, 0), weighted=True
        )
        self.engine.apply(events, None, **options)

    def check(self):
        """Check both searching modes, and return the share of FAST's answers that are exact."""
        sources, targets = (
            self.random.choice(self.ends[self.weights < np.inf, 0], n) for n in (12, 60)
        )
        truth = dijkstra(self.matrix(), self.directed, sources)[:, targets].ravel()
        pairs = list(itertools.product(sources.tolist(), targets.tolist()))
        exact, fast = (
            self.engine.answers(*as_pairs(*zip(*pairs, strict=True)), mode)[0]
            for mode in (Mode.EXACT, Mode.FAST)
        )
        assert exact.distances == close(truth)
        assert (fast.lower_bounds <= truth * (1 + 1e-12)).all()
        assert (truth <= fast.distances * (1 + 1e-12)).all()
        weight_of = dict(zip(map(tuple, self.ends.tolist()), self.weights, strict=True))
        weight_of |= {} if self.directed else {ends[::-1]: w for ends, w in weight_of.items()}
        for pair, mode in itertools.product(pairs[::13], (Mode.EXACT, Mode.FAST)):
            answer, _ = self.engine.answer(*pair, mode, with_path=True)
            if answer.outcome == Outcome.REACHABLE:
                assert (answer.vertices[0], answer.vertices[-1]) == pair
                steps = itertools.pairwise(answer.vertices)
                assert sum(weight_of[step] for step in steps) == close(answer.distance)
        check_scratch_space(self.engine)
        return np.isclose(fast.distances, truth, rtol=1e-12, atol=0).mean()

    def spent(self, source, target, mode):
        """Return the budget that the search for one pair takes."""
        searcher = self.engine._searchers.take(self.engine._live.names, self.engine._live.view)
        searcher.ask(source, target, mode.value, np.inf, UNLIMITED, with_path=False)
        self.engine._searchers.give_back(searcher)
        return UNLIMITED - searcher.scratch.scalars["budget"][0]


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("spread", SPREADS)
def test_every_spread_of_weights_is_answered_rightly_also_after_changes(spread, directed):
    world = World(spread, directed=directed)
    stats = world.engine.stats()
    assert (stats.has_lists_by_weight, stats.sketched, stats.needs_rebuild) == (True, False, False)
    assert world.check() > 0.9
    for _ in range(2):  # some edges change several times in a slice, and deleted ones come back
        edges = world.random.integers(0, len(world.ends) // 4, 1500)
        weights = SPREADS[spread](world.random, len(edges))
        world.change(edges, np.where(world.random.random(len(edges)) < 0.3, np.inf, weights))
    check_invariants(world.engine._live)
    world.check()


def test_the_search_reads_a_small_part_of_what_dijkstra_reads():
    world = World("whole")
    pairs = world.random.integers(0, VERTICES, (100, 2)).tolist()
    by_midpoints = sum(world.spent(*pair, Mode.EXACT) for pair in pairs)
    live = world.engine._live
    by_weight = live.view.by_weight
    live.view = live.view._replace(by_weight=by_weight._replace(span=by_weight.span[:0]))
    assert 0 < 2 * by_midpoints < sum(world.spent(*pair, Mode.EXACT) for pair in pairs)


def test_a_search_that_outgrows_its_room_is_still_exact(monkeypatch):
    monkeypatch.setattr("livepath_oracle.query.view._MOST_VISITS", 24)
    World("whole").check()


def test_the_lists_go_when_the_index_is_switched_off():
    world = World("whole")
    world.change(np.arange(2000), np.zeros(2000), repair=False)
    assert not len(world.engine._live.view.by_weight.span)
    world.check()


def test_a_generation_without_the_lists_gets_them_when_it_is_opened():
    world = World("whole")
    old = build_snapshot(as_edges(*world.ends.T, world.weights), directed=False, search_lists=False)
    arrays = {name: array for name, array in old.arrays.items() if "by_weight" not in name}
    world.engine = Engine(old._replace(arrays=arrays), None)
    stats = world.engine.stats()
    assert (stats.has_lists_by_weight, stats.sketched, stats.needs_rebuild) == (True, False, False)
    world.change(np.arange(300), np.full(300, 2.0))
    check_invariants(world.engine._live)
    world.check()


def test_lists_that_outgrow_their_slab_keep_their_order():
    world = World("whole", ends=np.array([[0, 1], [1, 2], [2, 0]]))
    slots, friends = len(world.engine._live.view.by_weight.items), np.arange(3, 3000)
    weights = world.random.integers(0, 9, len(friends))
    world.engine.apply(as_events(friends % 3, friends, friends > 0, weights, weighted=True), None)
    assert len(world.engine._live.view.by_weight.items) > slots
    check_invariants(world.engine._live)


@pytest.mark.parametrize("spread", ["equal", "nearly equal"])
def test_fast_keeps_true_bounds_and_a_fixed_amount_of_work_among_many_hubs(spread):
    """Each of 40 hubs has 9,000 friends, and so has far more arcs than FAST may follow."""
    hubs, friends = np.arange(40).repeat(9000), np.random.default_rng(1).integers(0, 10**5, 360_000)
    world = World(spread, ends=np.stack((hubs, 40 + friends), 1))
    world.engine._live.view.trees.scalars["live_lanes"][0] = 0
    spent = {mode: max(world.spent(hub, hub + 1, mode) for hub in range(20)) for mode in Mode}
    assert spent[Mode.FAST] <= 12 * FAST_ARCS_BY_LENGTH < spent[Mode.EXACT]
    pairs = as_pairs(np.zeros(39, int), np.arange(1, 40))
    fast, _ = world.engine.answers(*pairs, Mode.FAST)
    truth = dijkstra(world.matrix(), directed=False, indices=0)[1:40]
    assert ((fast.lower_bounds <= truth) & (truth <= fast.distances * (1 + 1e-12))).all()
    assert (fast.lower_bounds > 0).all()


@pytest.mark.parametrize("mode", [Mode.EXACT, Mode.FAST])
def test_several_paths_are_those_of_scipy(mode):
    world = World("whole")
    for source, target in world.random.integers(0, VERTICES, (8, 2)).tolist():
        paths, _ = world.engine.paths(source, target, mode, 6, shortest_only=False)
        truth = yen(world.matrix(), source, target, 6, directed=False)
        lengths = [length for _, length in paths.routes]
        assert lengths == pytest.approx(truth, rel=0.02 if mode == Mode.FAST else 0)
