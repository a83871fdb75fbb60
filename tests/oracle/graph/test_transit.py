"""Searches that leave out the vertices with a stand-in, judged by NetworkX."""

import itertools
import random
from operator import attrgetter

import networkx as nx
import numpy as np
import pytest

from livepath_oracle import Oracle
from livepath_oracle.answers import Mode
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.graph.columns import as_edges, as_events, as_pairs
from livepath_oracle.query.view import UNLIMITED
from tests.support.judge import check_answers, check_invariants, check_scratch_space, follow

AUTHORS = 240


def co_authors(*, directed):
    """Each paper is a clique of one or two seniors and a few others. Some arcs go one way."""
    choose, truth = random.Random(5), nx.DiGraph() if directed else nx.Graph()
    for first in range(60, AUTHORS, 3):
        paper = {*choose.choices(range(60), k=2), *range(first, first + 3)}
        arcs = [arc for arc in itertools.permutations(paper, 2) if choose.random() < 0.97]
        follow(truth, [(*arc, True, 1) for arc in arcs])
    return truth


def snapshot_of(truth, **options):
    edges = as_edges(*zip(*truth.edges, strict=True), None)
    return build_snapshot(edges, directed=truth.is_directed(), **options)


def unlisted(engine):
    live = engine._live
    return set(live.names.ids_of(np.flatnonzero(live.view.transit.stand_in)))


@pytest.mark.parametrize("has_trees", [True, False], ids=["trees", "trees-off"])
@pytest.mark.parametrize("directed", [False, True])
def test_answers_stay_true_while_vertices_lose_their_stand_ins(directed, has_trees):
    truth, choose = co_authors(directed=directed), random.Random(6)
    engine = Engine(snapshot_of(truth), None)
    if not has_trees:
        engine._live.view.trees.scalars["live_lanes"][0] = 0
    first, slots = unlisted(engine), len(engine._live.view.transit.lists.items)
    assert len(first) > AUTHORS / 3
    for count in (1, 1, 3, 10, 30, 100, 300):
        check_answers(engine, truth, choose.sample(list(truth), 6), list(truth), paths=60)
        events = [(*edge, False, 1) for edge in choose.sample(list(truth.edges), count)]
        events += [(*choose.sample(range(AUTHORS + 9), 2), True, 1) for _ in range(count)]
        events += [(*edge[:2], not edge[2], 1) for edge in choose.choices(events, k=count // 3)]
        follow(truth, events)
        engine.apply(as_events(*zip(*events, strict=True), weighted=False), None)
        check_invariants(engine._live)
    assert len(unlisted(engine)) < len(first) / 2
    assert len(engine._live.view.transit.lists.items) > slots
    check_scratch_space(engine)


@pytest.mark.parametrize("directed", [False, True])
def test_two_neighbours_that_no_list_holds_are_one_hop_apart(directed):
    truth = co_authors(directed=directed)
    engine = Engine(snapshot_of(truth), None)
    edges = list(truth.subgraph(unlisted(engine)).edges)
    assert len(edges) > 50
    for edge in edges:
        answer, _ = engine.answer(*edge, Mode.EXACT, with_path=True)
        assert (answer.distance, tuple(answer.vertices)) == (1, edge)


def test_a_way_around_a_stand_in_may_pass_the_vertex_that_it_stands_in_for():
    truth = nx.Graph([*nx.complete_graph(range(10, 30)).edges, (10, "a"), (11, "a")])
    truth.add_edges_from(itertools.product("ac", ("twin", "other twin")))
    truth.add_edges_from([("c", "d"), ("d", "e"), ("e", "c")])
    oracle = Oracle.from_edges(*zip(*truth.edges, strict=True))
    (twin,) = unlisted(oracle._engine) & {"twin", "other twin"}
    (stand_in,) = {"twin", "other twin"} - {twin}
    assert oracle.path(10, "d").vertices == [10, "a", stand_in, "c", "d"]
    assert oracle.path(10, "d", avoid=[stand_in]).vertices == [10, "a", twin, "c", "d"]
    assert len(oracle.paths(10, "d", limit=2).routes[1].vertices) == 5


def test_a_search_reads_fewer_arcs_also_in_a_generation_of_an_older_release():
    truth = co_authors(directed=False)
    old = snapshot_of(truth, search_lists=False)
    arrays = {name: array for name, array in old.arrays.items() if "transit" not in name}
    pairs = as_pairs(*zip(*itertools.product(list(truth)[::7], repeat=2), strict=True))

    def distances_and_arcs(snapshot):
        engine = Engine(snapshot, None)
        check_invariants(engine._live)
        distances = engine.answers(*pairs, Mode.EXACT)[0].distances.tolist()
        return distances, UNLIMITED - engine._searchers._free[-1].scratch.scalars["budget"][0]

    whole, whole_arcs = distances_and_arcs(old)
    found, arcs = distances_and_arcs(old._replace(arrays=arrays))
    assert found == whole
    assert 0 < arcs < 0.6 * whole_arcs


@pytest.mark.parametrize(
    ("array", "value", "complaint"),
    [
        ("stand_in", 0, "not those of the vertices"),
        ("stand_in", 1, "lacks a neighbour"),
        ("stand_in", AUTHORS, "higher index"),
        ("has_stood_in", False, "not marked"),
    ],
)
def test_the_check_notices_damage(array, value, complaint):
    live = Engine(snapshot_of(co_authors(directed=False)), None)._live
    damaged = attrgetter(array)(live.view.transit)
    damaged[damaged > 0] = value
    with pytest.raises(AssertionError, match=complaint):
        check_invariants(live)
