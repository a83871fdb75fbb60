"""What a user sees of the road labels. engine/test_stateful.py has their random histories."""

import itertools
import math
import threading

import networkx as nx
import numpy as np
import pytest

from livepath_oracle import Oracle
from livepath_oracle.answers import Mode, Outcome, Step
from livepath_oracle.engine import road_index, roadworks
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.errors import StoppedError
from livepath_oracle.graph.columns import as_edges, as_events, as_ids
from livepath_oracle.memory import budget
from livepath_oracle.roads.hierarchy import BLOCK, SPARE_RANKS
from tests.support.judge import check_invariants
from tests.support.roads import Roads

SIDE = 22  # enough to look like a map


def oracle_of(roads):
    return Oracle.from_edges(*roads.columns(), directed=roads.directed)


def is_labelled(oracle):
    return oracle._engine.stats().road_labels_answer


def assert_exact(oracle, roads, step=Step.LABELS):
    ids, truth = roads.ids, roads.truth()
    answers = oracle.matrix(ids[::7], ids)
    np.testing.assert_allclose(answers.distances, truth[::7], 1e-12)
    assert np.mean(answers.steps == step) > 0.9
    for source, target in np.random.default_rng(0).integers(len(ids), size=(40, 2)):
        answer = oracle.path(ids[source], ids[target])
        assert answer.distance == pytest.approx(truth[source, target], rel=1e-12)
        if answer.distance < math.inf:
            length = roads.length_of(answer.vertices, ids[source], ids[target])
            assert length == pytest.approx(answer.distance, rel=1e-12)


def build_roads(oracle, roads, pairs, weight=3.0):
    pairs = [pair for pair in pairs if pair[0] != pair[1]]
    roads.edges |= dict.fromkeys(pairs, weight)
    oracle.apply(*zip(*pairs, strict=True), [True] * len(pairs), [weight] * len(pairs))


def far_pairs(count, seed):
    return [
        (f"v{a}", f"v{b}")
        for a, b in np.random.default_rng(seed).integers(SIDE**2, size=(count, 2))
    ]


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_map_needs_no_flag_and_every_mode_is_exact_within_a_limit(directed, weighted):
    roads = Roads(SIDE, directed, weighted)
    oracle, ids, truth = oracle_of(roads), roads.ids, roads.truth()
    assert_exact(oracle, roads)
    limit = float(np.median(truth[truth < np.inf]))
    for mode in ("exact", "fast", "estimate"):
        answers = oracle.matrix([*ids, "nowhere"], ids, mode, max_distance=limit)
        assert answers.lower_bounds[:-1].tolist() == truth.tolist()
        assert answers.distances[:-1].tolist() == np.where(truth > limit, np.inf, truth).tolist()
        assert set(answers.outcomes[-1]) == {Outcome.UNKNOWN_VERTEX}
        assert oracle.distances(ids, ids[::-1], mode).distances.tolist() == [
            *np.fliplr(truth).diagonal()
        ]
    nearest = oracle.nearest(ids[40], 3, among=ids[100:120])
    assert nearest.distances == sorted(truth[40, 100:120])[:3]


def test_a_small_world_gets_none_and_says_nothing_of_them():
    stats = Oracle.from_networkx(nx.barabasi_albert_graph(300, 2, seed=1))._engine.stats()
    assert (stats.has_road_labels, stats.why_no_road_labels) == (False, "")


@pytest.mark.parametrize("weights", [(0,), (0, 0, 1), (0.1, 0.2, 0.7, 0), (1e-7, 0.3, 1e13)])
def test_paths_and_detours_are_right_with_zeros_ties_and_rounding(weights):
    roads, random = Roads(SIDE, directed=True, weighted=True), np.random.default_rng(1)
    roads.edges = {pair: float(random.choice(weights)) for pair in roads.edges}
    oracle, ids = oracle_of(roads), roads.ids
    assert_exact(oracle, roads)
    closed = oracle.path("v24", "v450").vertices[5]
    around = roads.truth(avoid=closed)[ids.index("v24")]
    others = [at for at, vertex in enumerate(ids) if vertex != closed]
    answers = oracle.distances(["v24"] * len(others), [ids[at] for at in others], avoid=[closed])
    np.testing.assert_allclose(answers.distances, around[others], 1e-12)
    assert Step.SEARCH in answers.steps


def test_options_that_the_labels_cannot_serve_go_to_the_search():
    roads = Roads(SIDE, directed=True, weighted=True)
    roads.edges |= {("a", "b"): 1, ("b", "c"): 1, ("a", "c"): 5}
    oracle = oracle_of(roads)
    for options, there, back in [
        ({}, 2, math.inf),
        ({"direction": "in"}, math.inf, 2),
        ({"direction": "any"}, 2, 2),
        ({"max_hops": 1}, 5, math.inf),
        ({"avoid": ["b"]}, 5, math.inf),
    ]:
        assert oracle.distance("a", "c", **options).distance == there
        assert set(oracle.matrix(["c"] * 8, ["a"] * 8, **options).distances.flat) == {back}
        assert set(oracle.matrix(["a"] * 8, ["c"] * 8, **options).distances.flat) == {there}
    assert [route.length for route in oracle.paths("a", "c").routes] == [2, 5]


def test_new_roads_take_spare_ranks_and_a_rebuild_comes_before_those_run_out():
    roads = Roads(SIDE, directed=True, weighted=True)
    oracle, tops = oracle_of(roads), []
    oracle._engine._road_labels = True  # with so many long roads, it no longer looks like a map
    for seed in range(14):
        build_roads(oracle, roads, far_pairs(5, seed))
        tops.append(int(oracle._engine._live.view.roads.scalars["top"][0]))
        check_invariants(oracle._engine._live)
        assert_exact(oracle, roads)
        if not oracle._engine.stats().buffered_events:
            break
    assert (tops[-1], tops[-2] < BLOCK) == (SPARE_RANKS, True)


def test_vehicles_that_move_from_junction_to_junction_take_no_spare_ranks():
    roads, random = Roads(SIDE, directed=True, weighted=True), np.random.default_rng(4)
    oracle, vans = oracle_of(roads), [f"van{number}" for number in range(60)]
    for _ in range(4):
        oracle.remove_vertices(vans)
        roads.edges = {pair: w for pair, w in roads.edges.items() if not set(pair) & set(vans)}
        stops = [(van, f"v{random.integers(SIDE**2)}") for van in vans]
        build_roads(oracle, roads, stops + [stop[::-1] for stop in stops[::2]])
        check_invariants(oracle._engine._live)
        assert_exact(oracle, roads)
    assert oracle._engine._live.view.roads.scalars["top"] == SPARE_RANKS
    assert oracle._engine.stats().buffered_events == 7 * 90


@pytest.mark.parametrize("kind", ["far", "chain"])
def test_more_new_roads_than_they_can_follow_switch_them_off_until_a_rebuild(kind):
    roads = Roads(SIDE, directed=True, weighted=True)
    engine = Engine(
        build_snapshot(as_edges(*roads.columns()), directed=True), None, road_labels=True
    )
    chain = itertools.pairwise(["v30", *(f"new{at}" for at in range(300))])
    pairs = [(a, b) for a, b in (far_pairs(100, 0) if kind == "far" else chain) if a != b]
    roads.edges |= dict.fromkeys(pairs, 1)
    ones = [True] * len(pairs), [1] * len(pairs)
    engine.apply(as_events(*zip(*pairs, strict=True), *ones, weighted=True), None)
    ids, truth = as_ids(roads.ids), roads.truth()
    for reason in ("they wait for the next rebuild", ""):
        stats = engine.stats()
        assert (stats.why_no_road_labels, stats.needs_rebuild) == (reason, bool(reason))
        answers, _ = engine.matrix(as_ids(roads.ids[-20:]), ids, Mode.EXACT)
        assert answers.distances.tolist() == [*truth[-20:].flat]
        engine.rebuild(lambda snapshot, _: snapshot)


def test_a_flood_of_new_roads_gets_trees_for_a_while_rather_than_endless_rebuilds(monkeypatch):
    now = itertools.count()  # each look at the clock takes a second, and so does each build
    monkeypatch.setattr(roadworks.time, "monotonic", lambda: next(now))
    roads = Roads(SIDE, directed=True, weighted=True)
    oracle, rounds = oracle_of(roads), 0
    while is_labelled(oracle) and rounds < 30:
        rounds += 1
        build_roads(oracle, roads, itertools.pairwise(f"{rounds}.{at}" for at in range(300)))
        oracle.remove_vertices([f"{rounds}.{at}" for at in range(300)])
    assert 8 < rounds < 30
    assert oracle._engine.stats().trees == 16
    now = itertools.count(10**6)
    build_roads(oracle, roads, [("v1", "v2")])
    assert is_labelled(oracle)


def test_a_feed_of_every_weight_takes_one_pass_and_no_rebuild(monkeypatch):
    roads, repairs, repair = Roads(SIDE, directed=True, weighted=True), [], road_index.repair_roads
    oracle, random = oracle_of(roads), np.random.default_rng(2)
    monkeypatch.setattr(road_index, "repair_roads", lambda *a: repairs.append(1) or repair(*a))
    roads.edges = {pair: random.random() for pair in roads.edges}
    sources, targets, weights = roads.columns()
    oracle.apply(sources, targets, [True] * len(sources), weights)
    assert (len(repairs), oracle._engine.stats().buffered_events) == (1, len(sources))
    assert len(sources) > 1000
    assert_exact(oracle, roads)


def test_queries_go_on_during_a_long_repair(monkeypatch):
    roads, seen, repair = Roads(SIDE, directed=False, weighted=True), [], road_index.repair_roads
    oracle = oracle_of(roads)

    def repair_and_ask(*arguments):
        if brief := oracle._engine.try_answer("v24", "v450", Mode.EXACT, with_path=False):
            seen.append(brief[0][1:4])
        return repair(*arguments)

    monkeypatch.setattr(road_index, "ROAD_STEPS", 0)
    monkeypatch.setattr(road_index, "repair_roads", repair_and_ask)
    oracle.apply(["v24"], ["v450"], [True], [0.125])
    assert set(seen) == {(0.125, 0.125, Step.SEARCH)}
    assert oracle.distance("v24", "v450")[1:4] == (0.125, 0.125, Step.LABELS)


def test_no_answer_is_stale_while_repairs_and_rebuilds_race_with_readers(monkeypatch):
    """The weight of the one bridge between two towns is the state."""
    monkeypatch.setattr(road_index, "ROAD_STEPS", 50)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(8, 8))
    pairs = np.array([*nx.disjoint_union(grid, grid).edges, (63, 64)])
    edges = as_edges(*pairs.T, np.zeros(len(pairs)))
    engine = Engine(build_snapshot(edges, directed=False, road_labels=True), 0, road_labels=True)
    done, seen, ends = threading.Event(), [], (as_ids(range(8)), as_ids(range(120, 128)))

    def read():
        while not done.wait(0.0002):
            answer, state = engine.answer(0, 127, Mode.EXACT, with_path=True)
            answers, later = engine.matrix(*ends, Mode.EXACT)
            seen.extend([(answer.distance, state), *((d, later) for d in answers.distances)])

    def change(state):
        engine.apply(as_events([63], [64], [True], [state], weighted=True), state)

    reader = threading.Thread(target=read)
    reader.start()
    try:
        for state in range(1, 60, 2):
            change(state)
            engine.rebuild(lambda snapshot, state: change(state + 1) or snapshot)
            assert engine.stats().why_no_road_labels == ""
    finally:
        done.set()
        reader.join()
    assert len(set(seen)) > 1
    assert [distance for distance, _ in seen] == [state for _, state in seen]


def test_a_watch_follows_them_and_goes_on_while_they_are_off():
    roads = Roads(SIDE, directed=False, weighted=True)
    oracle = oracle_of(roads)
    poll, way = oracle.watch(["v24", "isle"], ["v450", "islet"]), oracle.path("v24", "v450")
    assert poll().answers.distances.tolist() == [way.distance, roads.edges["isle", "islet"]]
    oracle._engine.apply(as_events([24], [25], [False], None, weighted=False), None)
    assert not len(poll().pairs)
    closure = as_events(way.vertices[4:5], way.vertices[5:6], [False], None, weighted=False)
    oracle._engine.apply(closure, None, repair=False)
    changed = poll()
    assert changed.pairs.tolist() == [0]
    assert changed.answers.distances[0] == oracle.distance("v24", "v450").distance > way.distance


def test_they_are_saved_and_a_generation_without_them_asks_for_a_rebuild(tmp_path, monkeypatch):
    roads = Roads(SIDE, directed=True, weighted=True)
    oracle_of(roads).save(tmp_path)
    old = build_snapshot(as_edges(*roads.columns()), directed=True, road_labels=False)
    with monkeypatch.context() as patch:
        patch.delattr("livepath_oracle.engine.snapshot.build_roads")
        opened = Oracle.open(tmp_path)
        build_roads(opened, roads, [("v3", "v400"), ("v3", "new")])
        assert_exact(opened, roads)
    assert Engine(old, None).stats().needs_rebuild
    oracle = Oracle(old)
    build_roads(oracle, roads, [("v3", "v400"), ("v3", "new")])
    assert_exact(oracle, roads)


def test_a_graph_that_they_do_not_suit_keeps_its_trees_and_says_why(monkeypatch):
    knit = np.random.default_rng(0).integers(3000, size=(2, 40_000))
    snapshots = [build_snapshot(as_edges(*knit, None), directed=False, road_labels=True)]
    monkeypatch.setattr(budget.current, "share_bytes", 1_000_000)
    snapshots.append(build_snapshot(as_edges(*Roads(SIDE, True, True).columns()), directed=True))
    monkeypatch.undo()
    reasons = "the graph has no small separators", "they do not fit the memory budget"
    for snapshot, reason in zip(snapshots, reasons, strict=True):
        stats = Engine(snapshot, None).stats()
        assert (stats.has_road_labels, stats.why_no_road_labels) == (False, reason)
        assert stats.trees >= 16


def test_a_matrix_can_be_stopped():
    roads, stop = Roads(SIDE, directed=False, weighted=False), Cancellation()
    stop.set()
    with pytest.raises(StoppedError):
        oracle_of(roads)._engine.matrix(as_ids(roads.ids), as_ids(roads.ids), Mode.EXACT, stop)
