"""Types, direction, hops and the edges of a path, in every kind of query."""

import math
import random

import networkx as nx
import numpy as np
import pytest

from livepath_oracle import Edge, InvalidInputError, Oracle, Outcome
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.errors import StoppedError
from livepath_oracle.generate import social_graph
from livepath_oracle.graph.columns import as_edges, as_events, as_pair, as_pairs
from livepath_oracle.graph.edge_model import Attributes, EdgeModel, as_texts
from livepath_oracle.query.view import FAST_ARCS
from tests.support.judge import check_scratch_space
from tests.support.questions import Watcher, check_questions

TYPED = EdgeModel(typed=True, parallel=True)
WEIGHTS = [(0, 1, 2), range(1, 50), (0.1, 0.2, 0.3, 0.7), (0, 0, 0, 1)]
SHAPES = [
    lambda seed: nx.gnm_random_graph(40, 55, seed),
    lambda seed: nx.gnm_random_graph(16, 45, seed),
    lambda seed: nx.dual_barabasi_albert_graph(50, 1, 3, 0.5, seed),
    lambda seed: nx.ladder_graph(75),
]


def columns(edges):
    sources, targets, weights, types, keys, _ = zip(*edges, strict=True)
    return sources, targets, weights, Attributes(as_texts(types), as_texts(keys))


def snapshot_of(edges, *, directed, weighted=True, model=TYPED):
    sources, targets, weights, attributes = columns(edges)
    listed = as_edges(sources, targets, weights if weighted else None)
    return build_snapshot(listed._replace(attributes=attributes), directed=directed, model=model)


def apply(engine, edges, inserts):
    sources, targets, weights, attributes = columns(edges)
    events = as_events(sources, targets, inserts, weights, weighted=engine.weighted)
    engine.apply(events._replace(attributes=attributes), None)


@pytest.mark.parametrize("typed", [False, True], ids=["plain", "typed"])
@pytest.mark.parametrize("weighted", [False, True], ids=["hops", "weights"])
@pytest.mark.parametrize("directed", [False, True], ids=["undirected", "directed"])
def test_every_question_agrees_with_a_plain_model_under_updates(directed, weighted, typed):
    for seed, shape in enumerate(SHAPES):
        check_history(shape(seed), random.Random(seed), directed, weighted, typed)


def check_history(shape, chance, directed, weighted, typed):
    weights = chance.choice(WEIGHTS) if weighted else (1,)
    types = ["", *map(str, range(chance.choice((2, 12, 40))))] if typed else [""]
    ids, edges, truth = list(range(len(shape) + 3)), {}, nx.DiGraph() if directed else nx.Graph()

    def random_edge(pair):
        ends = chance.sample(pair, 2) if directed else sorted(pair)
        key = chance.choice(["", "k"]) if typed else ""
        return Edge(*ends, chance.choice(weights), chance.choice(types), key)

    def follow(changed, inserts):
        for edge, insert in zip(changed, inserts, strict=True):
            edges.pop(edge._replace(weight=0), None)
            if insert:
                edges[edge._replace(weight=0)] = edge
        truth.clear()
        for edge in sorted(edges.values(), key=lambda edge: -edge.weight):
            truth.add_edge(*edge[:2], weight=edge.weight)
            truth.edges[edge[:2]].setdefault("edges", []).append(edge)

    first = [random_edge(pair) for pair in shape.edges for _ in range(chance.randint(1, 3))]
    follow(first, [True] * len(first))
    model = TYPED if typed else EdgeModel()
    snapshot = snapshot_of(edges.values(), directed=directed, weighted=weighted, model=model)
    engine = Engine(snapshot, None)
    watchers = [Watcher(engine, truth, ids, chance, restricted_share=1) for _ in range(2)]
    for _ in range(3):
        check_questions(engine, truth, ids, chance, restricted_share=1)
        for _ in range(3):
            known = chance.sample(list(edges.values()), 6)
            changed = [*known[:3], *(random_edge(edge[:2]) for edge in known[3:])]
            changed += [random_edge(chance.sample(ids, 2))] * chance.randint(0, 1)
            inserts = [at >= 3 for at in range(len(changed))]
            follow(changed, inserts)
            apply(engine, changed, inserts)
            for watcher in watchers:
                watcher.check()
        check_scratch_space(engine)


@pytest.mark.parametrize("count", [3, 15, 1000])
def test_long_lists_admit_just_the_types_that_are_asked_for(count):
    chance, spokes = random.Random(count), range(2, 150)
    held = {spoke: chance.sample(range(count), min(count, spoke % 19 + 1)) for spoke in spokes}
    rows = [(hub, spoke, str(type_)) for spoke in spokes for type_ in held[spoke] for hub in (0, 1)]
    sources, targets, types = zip(*rows, *((1, 2, str(at)) for at in range(count)), strict=True)
    oracle = Oracle.from_edges(sources, targets, directed=True, types=types, typed=True)
    for asked in ([0], [count - 1], chance.sample(range(count), count // 2)):
        answers = oracle.distances([0] * len(spokes), spokes, types=list(map(str, asked)))
        assert (answers.distances == 1).tolist() == [bool({*held[s]} & {*asked}) for s in spokes]
        reached = oracle.distances(
            [0] * len(spokes), spokes, types=list(map(str, asked)), direction="any"
        )
        assert (reached.distances == 1).tolist() == (answers.distances == 1).tolist()


def test_a_limit_on_hops_gives_the_lightest_path_of_so_few_edges():
    oracle = Oracle.from_edges([*range(8), 0, 0], [*range(1, 9), 8, 3], [1] * 8 + [50, 20])
    assert [oracle.distance(0, 8, max_hops=hops).distance for hops in range(10)] == [
        *(math.inf, 50, 50, 50, 50, 50, 25, 25, 8, 8)
    ]
    assert oracle.path(0, 8, max_hops=7).vertices == [0, *range(3, 9)]
    assert oracle.distance(0, 5, max_hops=2).outcome == Outcome.BEYOND_LIMIT
    assert oracle.distance(0, 8, max_hops=10**30).distance == 8


def test_rounds_get_more_room_when_they_need_it():
    spokes = np.arange(2, 3 * FAST_ARCS)
    hubs = np.arange(2).repeat(len(spokes))
    oracle = Oracle.from_edges(hubs, np.tile(spokes, 2), np.tile(10**6 - spokes, 2))
    assert oracle.path(0, 1, max_hops=2).vertices == [0, spokes[-1], 1]
    check_scratch_space(oracle._engine)


def test_either_direction_takes_the_lighter_edge_and_gives_it_as_it_was_inserted():
    oracle = Oracle.from_edges(["a", "b", "c"], ["b", "a", "b"], [5, 2, 1], directed=True)
    answer = oracle.path("a", "c", direction="any", with_edges=True)
    assert (answer.distance, answer.vertices) == (3, ["a", "b", "c"])
    assert answer.edges == [Edge("b", "a", 2), Edge("c", "b", 1)]
    assert oracle.path("a", "c", direction="in", with_edges=True).edges == answer.edges
    assert oracle.path("a", "c", direction="any").edges == []
    assert oracle.distance("a", "c").outcome == Outcome.UNREACHABLE


def test_a_type_that_no_edge_has_is_answered_and_watched():
    engine = Engine(snapshot_of([Edge("a", "b", 1, "paid")], directed=True), None)
    assert engine.answer("a", "b", 1, with_path=True, types=["owns"])[0][0] == Outcome.UNREACHABLE
    watch, heavier = (
        engine.watch(*as_pairs(["a"], ["b"]), types=["owns"]),
        Edge("a", "b", 7, "owns"),
    )
    assert watch.poll()[0].answers.distances.tolist() == [math.inf]
    for edge, insert, told in [
        (heavier, True, [7]),
        (heavier._replace(weight=8), True, [8]),
        (heavier._replace(type="paid"), True, []),
        (heavier, False, [math.inf]),
    ]:
        apply(engine, [edge], [insert])
        assert watch.poll()[0].answers.distances.tolist() == told


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"types": ["paid"]}, "types needs a graph whose edges have types"),
        ({"types": "paid"}, "types must be a list"),
        ({"types": [1.5]}, r"types\[0\] is of type float"),
        ({"direction": "both"}, 'direction must be "out", "in" or "any", not \'both\''),
        *(({"max_hops": hops}, "max_hops must be a whole number") for hops in (-1, 2.5, True)),
    ],
)
def test_a_bad_option_is_refused_by_name(options, cause):
    oracle = Oracle.from_edges([1], [2])
    for ask in (oracle.distances, oracle.matrix, oracle.watch):
        with pytest.raises(InvalidInputError, match=cause):
            ask([1], [2], **options)
    assert oracle.distance(1, 2, types=[], max_hops=None).distance == 1


@pytest.mark.parametrize("weighted", [False, True], ids=["hops", "weights"])
def test_fast_stops_at_its_budget_with_true_bounds(weighted):
    count = 3 * FAST_ARCS
    zigzag = np.arange(count) + np.arange(count) % 2, np.arange(count) + 1 - np.arange(count) % 2
    oracle = Oracle.from_edges(*zigzag, np.ones(count) if weighted else None, directed=True)
    exact, fast, estimate = (
        oracle.distance(0, count, mode, direction="any") for mode in ("exact", "fast", "estimate")
    )
    assert exact.distance == count
    assert fast.outcome == estimate.outcome == Outcome.UNDECIDED
    assert estimate.lower_bound <= 1 < fast.lower_bound <= FAST_ARCS
    assert oracle.distance(0, 100, "fast", direction="any").exact


def test_a_query_that_makes_way_keeps_the_types_and_edges_of_its_state():
    edges = [Edge("a", "b", 1, "paid"), Edge("a", "b", 2, "owns", "deed")]
    engine, cancellation = Engine(snapshot_of(edges, directed=True), None), Cancellation()

    def job(session):
        cancellation.halt()
        session.answer(as_pair("a", "b"), 1, with_path=True)  # this moves to a copy
        apply(engine, [edges[1], Edge("a", "b", 3, "owns", "other")], [False, True])
        return session.answer(as_pair("a", "b"), 1, with_path=True)

    answer, _ = engine.read(job, 1, cancellation, {"types": ["owns"], "with_edges": True})
    assert (answer.distance, answer.edges) == (2, edges[1:])


def test_a_cancelled_query_stops_and_leaves_nothing_behind():
    engine = Oracle.from_edges(*social_graph(200, seed=1), directed=True)._engine
    cancellation = Cancellation()
    cancellation.set()
    with pytest.raises(StoppedError):
        engine.nearest(5, 10, None, cancellation, direction="any")
    with pytest.raises(StoppedError):
        engine.paths(5, 99, 1, 10, cancellation, shortest_only=False, direction="any")
    check_scratch_space(engine)
