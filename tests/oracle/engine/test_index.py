"""The index at its edges, and the proof that the quick modes really use it."""

import itertools
from operator import attrgetter

import networkx as nx
import numpy as np
import pytest

from livepath_oracle.answers import Mode
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.generate import social_graph
from livepath_oracle.graph.columns import as_edges, as_events, as_pairs
from livepath_oracle.graph.lists import SIZE
from livepath_oracle.sketches.sketch import MAX_RIM_OWNERS, RIM, TIERS
from tests.support.judge import (
    check_answers,
    check_index,
    check_invariants,
    check_scratch_space,
    follow,
)


def engine_of(truth, weighted=False, road_labels=False, **options):
    nx.set_edge_attributes(truth, {e: 1 for e in truth.edges if not truth.edges[e]}, "weight")
    sources, targets, weights = zip(*truth.edges.data("weight"), strict=True)
    edges = as_edges(sources, targets, weights if weighted else None)
    snapshot = build_snapshot(
        edges, directed=truth.is_directed(), road_labels=road_labels, **options
    )
    return Engine(snapshot, None, road_labels=road_labels)


def change(engine, truth, pairs, insert):
    events = [(*pair, insert, 1) for pair in pairs]
    follow(truth, events)
    return engine.apply(as_events(*zip(*events, strict=True), weighted=engine.weighted), None)


@pytest.mark.parametrize("directed", [False, True])
def test_a_tail_deeper_than_a_byte_gives_right_answers(directed):
    truth = nx.barabasi_albert_graph(60, 2, seed=1)
    truth = truth.to_directed() if directed else truth
    engine = engine_of(truth)
    ids = [0, 30, 59, 100, 180, 186, 310, 314, 315, 400, 699, 1000, 1200, 1399]
    for pairs, insert in [
        (itertools.pairwise(range(59, 700)), True),
        (itertools.pairwise([*range(1399, 999, -1), 30]), True),
        ([(699, 1399)], True),
        ([(70, 71)], False),
        ([(1000, 30)], False),
    ]:
        change(engine, truth, pairs, insert)
        assert engine._live.view.trees.depth.dtype == np.uint8
        check_index(engine, truth)
        check_answers(engine, truth, ids, ids, paths=40)
    engine.rebuild(lambda snapshot, _: snapshot)
    assert engine._live.view.road_like
    check_index(engine, truth)
    check_answers(engine, truth, ids, ids, paths=40)


def test_one_long_chain_does_not_make_a_road_map_of_a_small_world():
    truth = nx.barabasi_albert_graph(1000, 2, seed=1)
    nx.add_path(truth, range(999, 1600))
    engine, ids = engine_of(truth), [0, 500, 1100, 1300, 1599]
    assert not engine._live.view.road_like
    check_invariants(engine._live)
    check_answers(engine, truth, ids, ids)


@pytest.mark.parametrize("directed", [False, True])
def test_sketches_stay_true_with_a_hub_on_the_rim_of_too_many_to_list(directed):
    """Each of many vertices has two of a few gates, and beyond each gate lies the hub."""
    count, gates = MAX_RIM_OWNERS + 500, range(-40, 0)
    truth = nx.Graph([(v, gates[(v + step) % 40]) for v in range(count) for step in (0, 1)])
    truth.add_edges_from(("hub", end) for end in (*gates, *range(count, 2 * count)))
    truth = truth.to_directed() if directed else truth
    nx.add_path(truth, range(count, 2 * count))
    engine = engine_of(truth)
    inverses = engine._live.index.upkeep.inverses
    assert inverses.span[RIM::TIERS, SIZE].max() > MAX_RIM_OWNERS
    for pairs, insert in [
        ([(gate, "hub") for gate in gates[:5]], False),
        ([(gate, "hub") for gate in gates[:2]] + [(v, "hub") for v in range(50)], True),
        ([(gate, "hub") for gate in gates[1:9]], False),
    ]:
        change(engine, truth, pairs, insert)
        check_invariants(engine._live)
    check_answers(engine, truth, [0, 100, "hub"], [*range(40), count, "hub"])


@pytest.mark.parametrize(("small_edges", "keeps_trees"), [(10**6, False), (1, True)])
def test_a_large_graph_affords_more_repair_before_it_loses_trees(
    monkeypatch, small_edges, keeps_trees
):
    budgets = {"ARCS_PER_SLICE": 20, "ARCS_PER_EVENT": 0, "_EDGES_OF_A_SMALL_GRAPH": small_edges}
    for name, value in budgets.items():
        monkeypatch.setattr(f"livepath_oracle.engine.tree_index.{name}", value)
    truth = nx.barabasi_albert_graph(300, 2, seed=1)
    engine = engine_of(truth)
    change(engine, truth, list(truth.edges(0))[:5], False)
    assert (engine.stats().trees_off == 0) == keeps_trees
    check_invariants(engine._live)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_loss_of_every_root_gives_right_answers_and_asks_for_a_rebuild(weighted):
    truth = nx.barabasi_albert_graph(120, 3, seed=2)
    engine = engine_of(truth, weighted)
    for root in engine._live.names.ids_of(engine._live.view.trees.roots):
        change(engine, truth, list(truth.edges(root)), False)
        check_answers(engine, truth, [root, 100, 119], range(120))
    check_index(engine, truth)
    assert engine.stats().needs_rebuild


@pytest.mark.parametrize("weights", [(0, 1), (0.1, 0.2, 0.7), (1e-7, 0.3, 1e13)])
def test_a_steered_search_is_exact_with_zeros_ties_and_rounding(weights):
    truth = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 120)).to_directed()
    random = np.random.default_rng(3)
    nx.set_edge_attributes(truth, {e: float(random.choice(weights)) for e in truth.edges}, "weight")
    engine = engine_of(truth, weighted=True)
    assert engine._live.view.road_like
    check_answers(engine, truth, range(0, 480, 23), range(480), paths=100)


def test_roots_leave_a_part_of_a_road_map_that_has_no_way_back():
    truth = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 120)).to_directed()
    live = engine_of(truth, weighted=True)._live
    (first,) = live.names.ids_of(live.view.trees.roots[:1])
    truth.remove_edges_from(list(truth.out_edges(first)))
    live = engine_of(truth, weighted=True)._live
    roots = live.names.ids_of(live.view.trees.roots)
    assert roots[0] == first
    assert len(set(roots)) == 16


def test_a_hub_that_outgrows_its_slab_keeps_its_edges():
    truth = nx.cycle_graph(5)
    engine = engine_of(truth)
    change(engine, truth, [(0, f"friend {number}") for number in range(3000)], True)
    change(engine, truth, [(0, f"friend {number}") for number in range(0, 3000, 2)], False)
    assert engine.stats().edges == truth.number_of_edges()
    check_answers(engine, truth, [2], list(truth))


@pytest.mark.parametrize("weighted", [False, True])
def test_labels_sharpen_estimates_and_fast_sharpens_those(weighted):
    sources, targets = social_graph(20_000, seed=4)
    random = np.random.default_rng(4)
    weights = random.integers(1, 9, len(sources)) if weighted else None
    engine = Engine(build_snapshot(as_edges(sources, targets, weights), directed=False), None)
    pairs = as_pairs(*random.integers(0, 20_000, (2, 3000)))
    truth = engine.answers(*pairs, Mode.EXACT)[0].distances

    def exact_share(mode):
        return np.mean(engine.answers(*pairs, mode)[0].distances == truth)

    estimate = exact_share(Mode.ESTIMATE)
    assert exact_share(Mode.FAST) > 0.98 > estimate + 0.05
    engine._live.view.labels.off[0] = -1
    assert 0.5 < exact_share(Mode.ESTIMATE) < estimate


def test_each_event_is_counted_by_what_it_did():
    edges = as_edges([1, 2], [2, 3], [1, 1])
    engine = Engine(build_snapshot(edges, directed=False, search_lists=False), None)
    events = [(1, 3, True, 1), (1, 3, True, 1), (3, 1, True, 2), (1, 2, False, 0), (7, 7, True, 1)]
    applied = engine.apply(
        as_events(*zip(*events, (8, 9, False, 0), strict=True), weighted=True), None
    )
    assert applied[:5] == (1, 1, 1, 2, 1)
    assert applied.sketches_repaired > 0


@pytest.mark.parametrize(
    ("array", "place", "value", "complaint"),
    [
        ("names.ids.values", 0, 999, "not found at its index"),
        ("names.table", np.s_[:], 0, "slots and ids differ"),
        ("view.graph.arcs.room", 0, 1, "exceeds its room"),
        ("view.graph.arcs.span", (1, 0), 0, "overlap"),
        ("view.graph.arcs.items", np.s_[:2], 5, "list is out of order"),
        ("view.graph.arcs.weights", 0, 7, "lacks its twin"),
        ("view.graph.vertex", (1, 0), 0, "holds a leaf"),
        ("view.graph.vertex", (0, 1), 99, "degree is wrong"),
        ("view.graph.scalars", "edges", 1, "count of edges"),
        ("view.by_weight.weights", 0, 7, "by weight are not the graph's"),
        ("view.trees.depth", (5, 0), 9, "not the least"),
        ("view.labels.stale", 0, 1, "below a stale one"),
        ("view.sketches.near", 0, 1, "count of neighbours"),
        ("view.sketches.members", (0, 0), 1, "begin with its owner"),
        ("view.sketches.links", (0, 0), 128, "wrong tier"),
        ("view.sketches.distances", (0, 0), 0.5, "one edge beyond"),
        ("index.upkeep.inverses.span", np.s_[:, 1], 0, "no mirror"),
        ("index.workspace.lanes", 0, 1, "pending or lost"),
        ("index.workspace.heap.place", (0, 0), 1, "still has a place"),
        ("scratch.seen_by", 0, 1, "still seen"),
        ("scratch.flags", 0, 1, "still flagged"),
        ("scratch.reach", 0, 1, "still reached"),
    ],
)
def test_a_check_notices_damage(array, place, value, complaint):
    truth = nx.barabasi_albert_graph(60, 2, seed=1)
    engine = engine_of(truth, weighted=True, search_lists="by_weight" in array)
    engine.answers(*as_pairs([0], [59]), Mode.EXACT)

    def check():
        check_invariants(engine._live)
        check_scratch_space(engine)

    check()
    owner = engine._searchers._free[0] if array.startswith("scratch") else engine._live
    attrgetter(array)(owner)[place] = value
    with pytest.raises(AssertionError, match=complaint):
        check()


def test_the_check_of_labels_notices_one_that_outlives_its_edge():
    truth = nx.barabasi_albert_graph(60, 2, seed=1)
    engine = engine_of(truth)
    change(engine, truth, list(truth.edges(59)), False)
    engine._live.view.labels.stale[:] = 0
    with pytest.raises(AssertionError, match="below a changed edge"):
        check_invariants(engine._live)
