"""Matrix, Paths, Nearest and Watch at their edges. The stateful test has the random cases."""

import math
import random

import networkx as nx
import numpy as np
import pytest

from livepath_oracle import InvalidInputError, Oracle, Outcome
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.generate import social_graph
from livepath_oracle.graph.columns import as_edges, as_events, as_pairs
from livepath_oracle.query.searcher import Searcher
from livepath_oracle.query.view import UNLIMITED
from tests.support.questions import check_questions


def oracle_of(graph):
    return Oracle.from_edges(*np.array(graph.edges).T)


def arcs_scanned(oracle):
    """By the last question that took the long way."""
    return UNLIMITED - oracle._engine._searchers._free[-1].scratch.scalars["budget"][0]


def test_a_matrix_takes_repeated_unknown_and_no_ids():
    oracle = Oracle.from_edges(["a", "b", "x"], ["b", "c", "y"])
    answers = oracle.matrix(["a", "?", "a"], ["a", "c", "?", "c", "y"] * 2)
    row = [0, 2, math.inf, 2, math.inf] * 2
    assert answers.distances.tolist() == [row, [math.inf] * 10, row]
    assert answers.outcomes[0, 2:5].tolist() == [3, 1, 2]
    assert oracle.matrix([], ["a"] * 9).distances.shape == (0, 9)
    assert oracle.matrix(["a"] * 9, []).distances.shape == (9, 0)


def test_a_limit_of_exactly_the_distance_includes_it():
    oracle = Oracle.from_edges([1, 2, 3], [2, 3, 4], [0.1, 0.2, 0.3])
    assert oracle.distance(1, 4, max_distance=0.6).distance == pytest.approx(0.6)
    assert oracle.distance(1, 4, max_distance=0.5999).outcome == Outcome.BEYOND_LIMIT
    assert oracle.distance(1, 1, max_distance=0).distance == 0


def test_avoid_exempts_the_ends_and_ignores_unknown_ids():
    oracle = Oracle.from_edges(["s", "hub", "s", "p", "q"], ["hub", "t", "p", "q", "t"])
    assert oracle.path("s", "t", avoid=["s", "t", "?"]).vertices == ["s", "hub", "t"]
    assert oracle.path("s", "t", avoid=["hub"]).vertices == ["s", "p", "q", "t"]
    assert oracle.path("s", "t", avoid=["hub", "q"]).outcome == Outcome.UNREACHABLE
    assert oracle.path("s", "t").vertices == ["s", "hub", "t"]


def test_bad_options_are_refused_by_name():
    oracle = Oracle.from_edges([1], [2])
    for limit in (-1, math.nan, "3"):
        with pytest.raises(InvalidInputError, match="max_distance must be a number of 0 or more"):
            oracle.distance(1, 2, max_distance=limit)
    with pytest.raises(InvalidInputError, match="limit must be"):
        oracle.paths(1, 2, limit=0)
    with pytest.raises(InvalidInputError, match="avoid must be a list"):
        oracle.nearest(1, avoid="hub")
    with pytest.raises(TypeError, match="max_dist"):
        oracle.distance(1, 2, max_dist=3)


def test_ties_in_their_billions_cost_only_the_limit():
    oracle = oracle_of(nx.convert_node_labels_to_integers(nx.grid_2d_graph(30, 30)))
    routes = oracle.paths(0, 899, limit=200, shortest_only=True).routes
    assert len({tuple(vertices) for vertices, _ in routes}) == 200
    assert {length for _, length in routes} == {58}


def test_fast_paths_come_from_where_sketches_meet():
    oracle = oracle_of(nx.complete_bipartite_graph(2, 6))
    routes = oracle.paths(0, 1, 4, mode="fast").routes
    assert [length for _, length in routes] == [2, 2, 2, 2]
    assert len({vertices[1] for vertices, _ in routes}) == 4


def test_work_follows_the_question_and_not_the_graph():
    sources, targets = social_graph(20_000, seed=2)
    oracle = Oracle.from_edges(np.r_[sources, sources + 10**6], np.r_[targets, targets + 10**6])
    assert oracle.matrix([5], np.arange(100) + 10**6).outcomes.tolist() == [[2] * 100]
    assert arcs_scanned(oracle) == 0
    oracle.matrix([5], np.arange(20_000))
    assert 0 < arcs_scanned(oracle) <= 2 * len(sources)
    oracle.distances(range(1000), range(1000, 2000))
    unlimited = arcs_scanned(oracle)
    oracle.distances(range(1000), range(1000, 2000), max_distance=3)
    assert arcs_scanned(oracle) < unlimited / 2


def test_nearest_needs_no_search_where_a_sketch_proves_it():
    oracle = oracle_of(nx.cycle_graph(50))
    oracle._engine._live.view.graph.arcs.span[:, 1] = 0  # now a search would find nothing
    assert oracle.nearest(10, limit=4).distances == [1, 1, 2, 2]
    assert oracle.nearest(10, among=[]) == (Outcome.UNREACHABLE, [], [])


def test_a_watch_tells_of_a_vertex_that_comes_and_goes():
    oracle = Oracle.from_edges(["a", "b"], ["b", "c"])
    poll = oracle.watch(["a", "a"], ["c", "new"])
    assert poll().answers.outcomes.tolist() == [Outcome.REACHABLE, Outcome.UNKNOWN_VERTEX]
    assert poll().pairs.tolist() == []
    for insert, distance in ((True, 3), (False, math.inf)):
        oracle.apply(["c"], ["new"], [insert])
        pairs, answers = poll()
        assert (pairs.tolist(), answers.distances.tolist()) == ([1], [distance])


def test_a_watch_skips_the_pairs_that_a_change_cannot_touch(monkeypatch):
    edges = as_edges(*np.array(nx.ladder_graph(400).edges).T, None)
    engine = Engine(build_snapshot(edges, directed=False, road_labels=False), None)
    watch = engine.watch(*as_pairs(range(390), range(5, 395)))
    watch.poll()
    engine.apply(as_events([100, 300], [101, 302], [False, True], None, weighted=False), None)
    asked, answer_all = [], Searcher.answer_all

    def counting(searcher, questions, *rest):
        asked.append(len(questions.answers.distances))
        return answer_all(searcher, questions, *rest)

    monkeypatch.setattr(Searcher, "answer_all", counting)
    changed, _ = watch.poll()
    assert changed.pairs.tolist() == [*range(96, 101), *range(297, 301)]
    assert len(changed.pairs) <= sum(asked) < 30


@pytest.mark.parametrize("weighted", [False, True])
def test_a_larger_graph_agrees_with_networkx(weighted):
    truth, chance = nx.Graph(), random.Random(5)
    for edge in np.stack(social_graph(1200, seed=5), 1).tolist():
        truth.add_edge(*edge, weight=chance.randint(0, 9) if weighted else 1)
    oracle = Oracle.from_networkx(truth, "weight" if weighted else None)
    for _ in range(4):
        check_questions(oracle._engine, truth, list(truth), chance)
