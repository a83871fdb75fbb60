"""The embedded interface, as a program meets it."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from livepath_oracle import InvalidInputError, Oracle, Outcome, StoreError
from livepath_oracle.generate import social_graph
from livepath_oracle.store import Store, read_newest

MODES = ["exact", "fast", "estimate"]


@pytest.mark.parametrize("mode", MODES)
def test_each_outcome(mode):
    oracle = Oracle.from_edges(["a", "b", "x"], ["b", "c", "y"])
    answers = oracle.distances(["a", "a", "a", "a", "?"], ["c", "a", "y", "?", "?"], mode)
    assert answers.distances.tolist() == [2, 0, math.inf, math.inf, math.inf]
    assert [Outcome(outcome).name for outcome in answers.outcomes] == [
        *("REACHABLE", "REACHABLE", "UNREACHABLE", "UNKNOWN_VERTEX", "UNKNOWN_VERTEX")
    ]
    assert oracle.path("a", "c", mode).vertices == ["a", "b", "c"]
    assert oracle.distances([], [], mode).distances.tolist() == []


def test_a_vertex_exists_while_it_has_an_edge():
    oracle = Oracle.from_edges([], [])
    oracle.apply([1, 2, 3], [2, 3, 3], [True, True, True])
    assert (oracle.vertex_count, oracle.edge_count) == (3, 2)
    oracle.apply([3], [2], [False])
    assert oracle.distance(3, 3).outcome == Outcome.UNKNOWN_VERTEX
    assert (oracle.vertex_count, oracle.edge_count) == (2, 1)


def test_a_delete_finds_a_vertex_that_the_same_batch_brought():
    oracle = Oracle.from_edges([1], [2])
    oracle.apply([1, "new"], ["new", 1], [True, False])
    assert oracle.edge_count == 1


def test_the_lightest_parallel_edge_wins_in_a_build_and_the_last_event_afterwards():
    oracle = Oracle.from_edges([1, 2, 1], [2, 1, 2], [5, 3, 4])
    assert oracle.distance(1, 2).distance == 3
    oracle.apply([1, 2], [2, 1], [True, True], [1, 9])
    assert oracle.distance(1, 2).distance == 9


def test_ids_at_and_past_the_ends_of_int64_stay_apart():
    ids = [0, "00", "-0", "+1", 1, 2**63 - 1, 2**63, -(2**63), -(2**63) - 1, 2**64, "é\n", " 1"]
    oracle = Oracle.from_edges(ids[:-1], ids[1:])
    assert oracle.vertex_count == len(ids)
    spelled = [str(name) for name in ids]
    assert [str(name) for name in oracle.path(ids[0], spelled[-1]).vertices] == spelled
    for hops, name in enumerate(ids):  # a single call passes numbers on as they are
        assert (
            oracle.distance(0, name).distance == oracle.distance(name, np.int64(0)).distance == hops
        )
    with pytest.raises(InvalidInputError, match="the target has too many digits"):
        oracle.distance(0, 10**5000)
    with pytest.raises(InvalidInputError, match="the source is of type bool"):
        oracle.distance(True, 0)
    assert oracle.distances([0] * len(ids), spelled).distances.tolist() == list(range(len(ids)))
    assert oracle.distances(np.array([2**63], np.uint64), np.array(["0"])).distances[0] == 6


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2], [2, 3], [True, True], [1, -3]), r"weights\[1\]: weight -3 is negative"),
        (([1], [3], [True], [math.nan]), "not a finite number"),
        (([1], [3], [True], [math.inf]), "not a finite number"),
        (([1], [3], [True], None), "needs a weight"),
        (([1], [3, 4], [True], [1]), "1 sources but 2 targets"),
        (([1], [3], [True, False], [1]), "1 sources but 2 inserts"),
        (([1], [3], ["delete"], [1]), "True .insert. or False"),
        (([1, 1.5], [3, 4], [True, True], [1, 1]), r"sources\[1\] is of type float"),
        (([1], [True], [True], [1]), r"targets\[0\] is of type bool"),
        (([1], [""], [True], [1]), "is empty"),
        (([1], ["é" * 513], [True], [1]), "has 1026 bytes"),
        (([1], ["\ud800"], [True], [1]), "not valid Unicode"),
        (("a", "b", [True], [1]), "not a single value"),
    ],
)
def test_one_bad_event_refuses_them_all(arguments, cause):
    oracle = Oracle.from_edges([1], [2], [7])
    with pytest.raises(InvalidInputError, match=cause):
        oracle.apply(*arguments)
    assert (oracle.edge_count, oracle.distance(1, 2).distance) == (1, 7)


def test_a_bad_question_names_its_fault():
    oracle = Oracle.from_edges([1], [2])
    with pytest.raises(InvalidInputError, match="the target is empty"):
        oracle.distance(1, "")
    with pytest.raises(InvalidInputError, match="the source is of type NoneType"):
        oracle.path(None, 1)
    with pytest.raises(InvalidInputError, match="not 'quick'"):
        oracle.distance(1, 2, "quick")
    with pytest.raises(InvalidInputError, match="threads"):
        oracle.distances([1], [2], threads=0)


def test_what_is_saved_opens_and_goes_on_changing(tmp_path):
    oracle = Oracle.from_edges(["a", "b"], ["b", "c"], [1.5, 2], directed=True)
    oracle.apply(["c"], [4], [True], [1])
    oracle.save(tmp_path / "saved")
    opened = Oracle.open(str(tmp_path / "saved"))
    assert (opened.directed, opened.weighted) == (True, True)
    assert opened.path("a", 4)[1:3] == (4.5, 4.5)
    opened.apply([4], ["a"], [True], [2])
    assert opened.path("c", "b").vertices == ["c", 4, "a", "b"]
    assert Oracle.open(tmp_path / "saved").distance("c", "b").outcome == Outcome.UNREACHABLE


def test_saving_never_replaces_the_graph_of_a_daemon(tmp_path):
    oracle = Oracle.from_edges([1], [2])
    oracle.save(tmp_path)
    with Store(tmp_path) as store:
        store.publish(read_newest(tmp_path).snapshot, {"log": "embedded"})
    with pytest.raises(StoreError, match="daemon's data folder"):
        oracle.save(tmp_path)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_large_graph_agrees_with_scipy_through_churn(weighted, directed):
    size, random = 20_000, np.random.default_rng(1)
    sources, targets = social_graph(size, seed=1)
    turned = random.random(len(sources)) < 0.5
    sources, targets = np.where(turned, targets, sources), np.where(turned, sources, targets)
    weights = random.integers(1, 20, len(sources)) if weighted else np.ones(len(sources))
    present = random.random(len(sources)) < 0.8
    given = weights[present] if weighted else None
    oracle = Oracle.from_edges(sources[present], targets[present], given, directed)
    for count in (5000, 5000, 30_000):  # the last is too many to repair one by one
        changed = random.choice(len(sources), count, replace=False)
        present[changed] ^= True
        oracle.apply(sources[changed], targets[changed], present[changed], weights[changed])
        stats = oracle._engine.stats()
        assert (stats.trees_off, stats.sketches_off) == (0, 0)
        matrix = csr_array((weights[present], (sources[present], targets[present])), (size, size))
        starts, ends = random.choice(sources[present], 20), random.choice(targets[present], 200)
        truth = dijkstra(matrix, directed, starts)[:, ends].ravel()
        for mode in MODES:
            answers = oracle.distances(starts.repeat(200), np.tile(ends, 20), mode, threads=2)
            assert (answers.lower_bounds <= truth).all()
            assert (answers.distances >= truth).all()
            assert mode != "exact" or (answers.distances == truth).all()


@pytest.mark.parametrize("kind", ["bfs", "bfs-directed", "sssp", "sssp-directed"])
def test_gnutella_gives_the_published_distances(shared_data, kind):
    rows = np.loadtxt(shared_data / "graphs" / "gnutella.txt.gz", np.int64)
    weights = rows[:, 2] if "sssp" in kind else None
    oracle = Oracle.from_edges(rows[:, 0], rows[:, 1], weights, "directed" in kind)
    vertices, expected = np.loadtxt(shared_data / "expected" / f"gnutella-from-6-{kind}.txt.gz").T
    expected[expected > 2**62] = math.inf
    answers = oracle.distances(np.full(len(vertices), 6), vertices.astype(np.int64), threads=2)
    assert (answers.distances == expected).all()


def test_the_order_of_edges_does_not_change_the_boundary():
    edges = np.array(nx.barabasi_albert_graph(3000, 2, seed=1).edges)
    samples = []
    for rows in (edges, edges[::-1]):
        live = Oracle.from_edges(rows[:, 0], rows[:, 1])._engine._live
        samples.append(set(live.names.ids_of(np.flatnonzero(live.index.upkeep.boundary))))
    assert samples[0] == samples[1]
    assert 0 < len(samples[0]) < 3000
