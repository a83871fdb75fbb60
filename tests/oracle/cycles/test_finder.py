"""The cycles of a batch of events, against NetworkX after each single one."""

import csv
import gzip
import random
from collections import Counter, deque
from functools import partial

import networkx as nx
import pytest

from livepath_oracle import Cycle, Edge, InvalidInputError, Oracle
from livepath_oracle.cycles.finder import CycleFinder
from livepath_oracle.cycles.search import check_marks
from livepath_oracle.engine.engine import Engine
from livepath_oracle.graph.edge_model import PLAIN, EdgeModel
from tests.support.cycles import CycleJudge
from tests.support.plain_graph import Event, PlainGraph, tick

WINDOW_MS = 60
TYPES = ["", "paid", "owes", "päid"]
MODELS = [
    PLAIN,
    EdgeModel(typed=True),
    EdgeModel(parallel=True),
    EdgeModel(window_ms=WINDOW_MS),
    EdgeModel(typed=True, parallel=True, window_ms=WINDOW_MS),
]


def random_event(rng, vertices, now_ms, inserts=0.7):
    op = "insert" if rng.random() < inserts else "delete"
    late_ms = rng.choice([0, 0, 0, 5, WINDOW_MS - 1, WINDOW_MS, WINDOW_MS + 9])
    time_ms = None if rng.random() < 0.03 else now_ms - late_ms
    labels = rng.choice(TYPES), rng.choice(["", "7", "17"])
    return Event(op, *rng.choices(vertices, k=2), rng.randint(0, 9), *labels, time_ms)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("model", MODELS)
def test_each_insert_is_judged_in_the_graph_just_after_it(model, directed):
    lengths = Counter()
    for seed in range(10):
        rng = random.Random(seed)
        vertices = [*range(-1, rng.choice([2, 8, 25])), "ada", "bö"]
        plain = PlainGraph(model, directed=directed, weighted=seed % 2 == 1)
        first = [random_event(rng, vertices[1:], 0, inserts=1) for _ in vertices]
        engine = Engine(plain.load(first), None)
        types = rng.choice([(), ("paid",), ("", "owes", "unused")]) if model.typed else ()
        max_edges, now_ms = rng.choice([2, 3, 4, 6, 12]), 0
        finder, judge = CycleFinder(model, max_edges, types), CycleJudge(plain, max_edges, types)
        for _ in range(6):
            events = []
            for _ in range(rng.choice([1, 5, 60])):
                now_ms += 2 * WINDOW_MS if rng.random() < 0.005 else rng.randint(0, 2)
                is_tick = rng.random() < 0.03
                events.append(tick(now_ms) if is_tick else random_event(rng, vertices, now_ms))
            columns, skipped = plain.columns(events), rng.choice([0, 0, 3])
            look = partial(finder.find, events=columns, first_event=skipped)
            found = engine.inspect_and_apply(look, columns, None, repair=False)
            told = {cycle.event: cycle.edges for cycle in found.listed(0)} if found else {}
            check_marks(finder.scratch.marks)
            plain.apply(events[:skipped])
            assert min(told, default=skipped) >= skipped
            for at in range(skipped, len(events)):
                judge.check(events[at], told.get(at))
            lengths.update(map(len, told.values()))
            if rng.random() < 0.3:  # this makes leaves
                engine.rebuild(lambda snapshot, _: snapshot)
    assert lengths.keys() >= ({2, 3, 4, 5} if directed else {3, 4, 5})


def test_an_oracle_numbers_the_events_of_one_call_across_its_slices():
    oracle, ring = Oracle.from_edges([], [], directed=True), range(3000)
    targets = [vertex + 1 if vertex % 3 < 2 else vertex - 2 for vertex in ring]
    cycles = oracle.apply_with_cycles(ring, targets, [True] * 3000, max_edges=3)
    assert [cycle.event for cycle in cycles] == list(range(2, 3000, 3))
    assert cycles[0] == Cycle(2, [Edge(2, 0, 1), Edge(0, 1, 1), Edge(1, 2, 1)])
    assert oracle.distance(2999, 2998).distance == 2
    assert oracle.apply_with_cycles([2], [0], [True], max_edges=2) == []


def test_a_search_that_is_cut_off_is_told():
    spokes = [(hub, f"{hub} {n}") for hub in "ab" for n in range(50)]
    rims = [(spoke, f"rim of {hub}") for hub, spoke in spokes]  # or the spokes would be leaves
    edges = [*spokes, *((spoke, hub) for hub, spoke in spokes), *rims, ("b 7", "a 7")]
    oracle = Oracle.from_edges(*zip(*edges, strict=True), directed=True)
    insert = partial(oracle.apply_with_cycles, ["a"], ["b"], [True], max_edges=6)
    assert insert(search_steps=20) == [Cycle(0, [Edge("a", "b", 1)], cut_off=True)]
    assert [edge.target for edge in insert()[0].edges] == ["b", "b 7", "a 7", "a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_edges": 1}, "from 2 to 12, not 1"),
        ({"max_edges": 13}, "from 2 to 12, not 13"),
        ({"max_edges": 6.0}, "whole number"),
        ({"max_edges": 6, "search_steps": 0}, "search_steps"),
        ({"max_edges": 6, "cycle_types": ["paid"]}, "typed=True"),
        ({"max_edges": 6, "cycle_types": "paid"}, "must be a list"),
    ],
)
def test_a_bad_argument_applies_nothing(options, message):
    oracle = Oracle.from_edges([], [])
    with pytest.raises(InvalidInputError, match=message):
        oracle.apply_with_cycles([1], [2], [True], **options)
    assert oracle.edge_count == 0


def test_2194_of_the_transfers_close_a_cycle_within_30_days(shared_data):
    with gzip.open(shared_data / "timed" / "transfers.csv.gz", "rt") as file:
        rows = [(int(s), int(t), int(day)) for s, t, _, day in list(csv.reader(file))[1:]]
    graph, recent, expected = nx.MultiDiGraph(), deque(), {}
    for event, (source, target, day) in enumerate(rows):
        while recent and recent[0][2] <= day - 30:
            graph.remove_edge(*recent.popleft()[:2])
        graph.add_edge(source, target)
        recent.append((source, target, day))
        try:
            back = nx.bidirectional_shortest_path(graph, target, source)
        except nx.NetworkXNoPath:
            continue
        if 2 <= len(back) <= 6:
            expected[event] = len(back)

    sources, targets, days = zip(*rows, strict=True)
    cycles = Oracle.from_edges([], [], directed=True, window="30d").apply_with_cycles(
        sources, targets, [True] * len(rows), times=[86_400 * day for day in days], max_edges=6
    )
    assert {cycle.event: len(cycle.edges) for cycle in cycles} == expected
    assert len(cycles) == 2194
