"""Random histories on all four kinds of graph, judged by NetworkX after every step."""

import os
import random
import tempfile
from pathlib import Path
from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from livepath_oracle.answers import Mode, Step
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.index_plan import Plan
from livepath_oracle.engine.roadworks import Roadworks
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.graph.columns import as_edges, as_events, as_ids
from livepath_oracle.graph.edge_model import EdgeModel
from livepath_oracle.memory import arrays
from livepath_oracle.memory.placement import Placement
from livepath_oracle.roads.hierarchy import BEHIND, ON
from livepath_oracle.store import Store, read_newest
from tests.support.judge import ROUNDING, check_answers, check_index, check_scratch_space, follow
from tests.support.plain_graph import Event, PlainGraph, tick
from tests.support.questions import Watcher, check_questions

HISTORIES = int(os.environ.get("LIVEPATH_TEST_HISTORIES", 8))
SEEDS = st.integers(0, 2**32)
WEIGHTS = [(0, 1, 2), (0, 0, 0, 1), range(1, 50), (0.1, 0.2, 0.3, 0.7), (1e-9, 0.5, 3, 1e15)]
TYPES, KEYS, WINDOW_MS = ("", "0", "paid", "é"), ("", "1", "2", "tx-17"), 200
SHAPES = {
    "empty": lambda seed: nx.empty_graph(12),
    "sparse": lambda seed: nx.gnm_random_graph(70, 80, seed),
    "dense": lambda seed: nx.gnm_random_graph(25, 90, seed),
    "hubs": lambda seed: nx.dual_barabasi_albert_graph(90, 1, 3, 0.5, seed),
    "long": lambda seed: nx.ladder_graph(75),
    "cliques": lambda seed: nx.relaxed_caveman_graph(12, 5, 0.15, seed),
}


def town(seed, side=9):
    """A grid with gaps, in which some streets have bends and dead ends."""
    graph, chance = nx.grid_2d_graph(side, side), random.Random(seed).random
    for street in list(graph.edges):
        if chance() < 0.45:
            graph.remove_edge(*street)
            if chance() < 0.7:
                bends = [(street, bend) for bend in range(1 + int(4 * chance() ** 2))]
                nx.add_path(graph, [street[0], *bends, street[1]][: None if chance() < 0.8 else -1])
    return nx.convert_node_labels_to_integers(graph)


MAPS = {  # under the same names, so that one rule chooses among either
    "empty": SHAPES["empty"],
    "sparse": lambda seed: nx.disjoint_union(town(seed, 6), town(seed + 1, 4)),
    "dense": lambda seed: nx.gnm_random_graph(40, 200, seed),  # its labels have several blocks
    "hubs": town,
    "long": lambda seed: nx.ladder_graph(40),
    "cliques": lambda seed: nx.connected_caveman_graph(12, 4),
}


def name(number):
    return number if number % 3 else f"v{number}"


class History(RuleBasedStateMachine):
    road_labels = False

    def __init__(self, directed, weighted):
        super().__init__()
        self.directed, self.weighted = directed, weighted
        self.truth = nx.DiGraph() if directed else nx.Graph()
        self.folder = tempfile.TemporaryDirectory()

    def teardown(self):
        self.folder.cleanup()

    @initialize(shape=st.sampled_from(list(SHAPES)), weights=st.sampled_from(WEIGHTS), seed=SEEDS)
    def build(self, shape, weights, seed):
        self.random, self.weights = random.Random(seed), weights if self.weighted else (1,)
        graph = (MAPS if self.road_labels else SHAPES)[shape](seed)
        self.ids = [name(number) for number in range(len(graph) + 6)]
        arcs = graph.to_directed() if self.directed else graph
        kept = [edge for edge in arcs.edges if not self.directed or self.random.random() < 0.8]
        snapshot = self.first_snapshot([(name(u), name(v)) for u, v in kept if u != v])
        self.engine = Engine(snapshot, None, road_labels=self.road_labels)
        self.watch()

    def first_snapshot(self, pairs):
        follow(self.truth, [(*pair, True, self.weight()) for pair in pairs])
        sources, targets, weights = (
            [e[i] for e in self.truth.edges.data("weight")] for i in range(3)
        )
        edges = as_edges(sources, targets, weights if self.weighted else None)
        options = {"road_labels": self.road_labels, "search_lists": self.random.random() < 0.6}
        return build_snapshot(edges, directed=self.directed, **options)

    def watch(self):
        self.watchers = [Watcher(self.engine, self.truth, self.ids, self.random) for _ in range(2)]

    def weight(self):
        return self.random.choice(self.weights)

    def change(self, seed, count, deletes, repair=True):
        self.random.seed(seed)
        events = []
        for _ in range(count):
            pair = self.random.choices(self.ids, k=2)
            insert = self.random.random() >= deletes
            if events and self.random.random() < 0.2:
                pair = self.random.choice(events)[:2]
            elif self.truth.edges and self.random.random() < (0.3 if insert else 0.9):
                pair = self.random.choice(list(self.truth.edges))
            events.append((*pair, insert, self.weight()))
        self.apply(events, repair)

    def apply(self, events, repair):
        follow(self.truth, events)
        columns = as_events(*zip(*events, strict=True), weighted=self.weighted)
        self.engine.apply(columns, None, repair=repair)

    @rule(seed=SEEDS, deletes=st.sampled_from((0, 1)))
    def one_event(self, seed, deletes):
        self.change(seed, 1, deletes)

    @rule(seed=SEEDS, count=st.integers(2, 40), deletes=st.sampled_from((0.1, 0.5, 0.9)))
    def a_slice(self, seed, count, deletes):
        self.change(seed, count, deletes)

    @rule(seed=SEEDS, budget=st.integers(0, 30))
    def a_slice_over_budget(self, seed, budget):
        budgets = {"ARCS_PER_SLICE": budget, "SKETCHES_PER_SLICE": budget}
        with patch.multiple(
            "livepath_oracle.engine.tree_index", ARCS_PER_EVENT=0, SKETCHES_PER_EVENT=0, **budgets
        ):
            self.change(seed, 5, 0.5)

    @rule(seed=SEEDS)
    def fall_behind_and_rebuild(self, seed):
        self.change(seed, 10, 0.5, repair=False)
        self.holds()
        self.engine.rebuild(lambda snapshot, _: snapshot)

    @rule(seed=SEEDS)
    def rebuild_while_events_arrive(self, seed):
        def persist(snapshot, _):
            self.change(seed, 7, 0.5)
            self.change(seed + 1, 3, 0.5)
            return snapshot

        self.engine.rebuild(persist)
        assert self.engine.stats().buffered_events == 10

    @rule(
        placed=st.sampled_from(("in memory", "mapped", "with a side table")),
        sketches=st.booleans(),
        interleaved=st.booleans(),
    )
    def reopen(self, placed, sketches, interleaved):
        plan = patch(
            "livepath_oracle.engine.snapshot.plan_for", lambda _: Plan(sketches, interleaved)
        )
        with Store(Path(self.folder.name)) as store, plan, patch.object(arrays, "PIECE", 16):
            self.engine.rebuild(lambda snapshot, _: store.publish(snapshot, {}).snapshot)
        snapshot = read_newest(Path(self.folder.name)).snapshot
        with patch.object(Placement, "has_room", return_value=placed != "with a side table"):
            mapped = placed == "mapped"
            self.engine = Engine(snapshot, None, mapped=mapped, road_labels=self.road_labels)
        self.watch()

    @rule(seed=SEEDS)
    def remove_vertices(self, seed):
        self.random.seed(seed)
        gone = self.random.choices(self.ids, k=2)
        before, deletes = self.edge_count(), self.engine.edges_of(as_ids(gone))
        self.forget(gone)
        assert self.engine.apply(deletes, None).deleted == before - self.edge_count()
        assert len(deletes.inserts) == before - self.edge_count()

    def forget(self, vertices):
        edges = [edge for edge in self.truth.edges if set(edge) & set(vertices)]
        follow(self.truth, [(*edge, False, 0) for edge in edges])

    def edge_count(self):
        return self.truth.number_of_edges()

    @rule(seed=SEEDS)
    def ask_every_question(self, seed):
        self.random.seed(seed)
        for _ in range(3):
            check_questions(self.engine, self.truth, self.ids, self.random)

    @invariant()
    def holds(self):
        stats = self.engine.stats()
        assert (stats.vertices, stats.edges) == (len(self.truth), self.edge_count())
        check_index(self.engine, self.truth)
        check_answers(self.engine, self.truth, self.random.sample(self.ids, 2), self.ids)
        self.watchers[0].check()
        check_scratch_space(self.engine)
        if self.random.random() < 0.3:  # a slow reader, which skips states
            self.watchers[1].check()


class HistoryWithTable(History):
    """The same with types, keys or times. The plain model says what the graph must be."""

    def __init__(self, directed, weighted, model):
        super().__init__(directed, weighted)
        self.plain, self.now_ms = PlainGraph(model, directed=directed, weighted=weighted), 0

    def event(self, source, target, insert, weight):
        named = [e for e in self.plain.edges() if {e.source, e.target} == {source, target}]
        type_, key = self.random.choice(TYPES), self.random.choice(KEYS)
        if named and self.random.random() < (0.3 if insert else 0.9):
            type_, key = self.random.choice(named)[3:5]
        self.now_ms += self.random.choice((0, 0, 1))
        time_ms = self.now_ms - self.random.choice((0, 0, 0, 5, 50, WINDOW_MS - 1, WINDOW_MS, 400))
        return Event("insert" if insert else "delete", source, target, weight, type_, key, time_ms)

    def first_snapshot(self, pairs):
        pairs += self.random.choices(pairs, k=len(pairs) // 2)
        rows = [self.event(*pair, True, self.weight()) for pair in pairs]
        rows = [row._replace(time_ms=None) if at % 7 == 0 else row for at, row in enumerate(rows)]
        snapshot = self.plain.load(rows)
        self.update_truth()
        return snapshot

    def apply(self, events, repair):
        self.send([self.event(*event) for event in events], repair)

    def send(self, events, repair=True):
        before = self.edge_count()
        self.plain.apply(events)
        self.update_truth()
        applied = self.engine.apply(self.plain.columns(events), None, repair=repair)
        assert applied.inserted - applied.deleted - applied.expired == self.edge_count() - before

    def forget(self, vertices):
        self.plain.remove_vertices(vertices)
        self.update_truth()

    def update_truth(self):
        self.truth.clear()
        self.truth.update(self.plain.networkx())
        for edge in self.plain.edges():
            self.truth.edges[edge[:2]].setdefault("edges", []).append(edge)

    def edge_count(self):
        return len(self.plain.edges())

    @rule(step_ms=st.sampled_from((-5, 10, 60, 150)), sweeps=st.booleans())
    def tick(self, step_ms, sweeps):
        self.now_ms += step_ms
        with patch("livepath_oracle.graph.table_changes.is_jump", lambda *_: sweeps):
            self.send([tick(self.now_ms)])

    @rule(seed=SEEDS)
    def a_slice_that_sweeps(self, seed):
        self.now_ms += 30
        with patch("livepath_oracle.graph.table_changes.is_jump", lambda *_: True):
            self.change(seed, 20, 0.3)

    @invariant()
    def has_the_same_edges(self):
        self.plain.check(self.engine)


class RoadHistory(History):
    """The same with road labels, whose distances SciPy judges too."""

    road_labels = True

    def __init__(self, directed, weighted, reached):
        super().__init__(directed, weighted)
        self.reached = reached

    def apply(self, events, repair):
        before = self.engine._live.view.roads
        top, end, slots = *before.scalars[["top", "end"]].item(), len(before.heads.items)
        super().apply(events, repair)
        roads = self.engine._live.view.roads
        self.reached |= {
            name
            for name, has_happened in {
                "a spare rank": roads.scalars["top"] < top,
                "a new rank": roads.scalars["end"] > end,
                "a larger slab": len(roads.heads.items) > slots,
                "behind": roads.state == BEHIND,
            }.items()
            if has_happened
        }

    @rule(seed=SEEDS, count=st.sampled_from((1, 10, 1000)))
    def traffic(self, seed, count):
        self.random.seed(seed)
        roads = self.random.sample(list(self.truth.edges), min(count, len(self.truth.edges)))
        closed = [(*road, False, 0) for road in roads[::5]]
        self.apply([(1, 1, True, 1), *((*r, True, self.weight()) for r in roads), *closed], True)
        self.holds()
        self.apply([(1, 1, True, 1), *((*c[:2], True, self.weight()) for c in closed)], True)

    @rule(seed=SEEDS, count=st.sampled_from((3, 30, 200)))
    def new_roads(self, seed, count):
        self.change(seed, count, 0)

    @rule(seed=SEEDS)
    def a_vehicle_moves(self, seed):
        self.random.seed(seed)
        left = [(*edge, False, 0) for edge in self.truth.edges if self.ids[-1] in edge]
        stops = [
            (self.ids[-1], stop, True, self.weight()) for stop in self.random.sample(self.ids, 2)
        ]
        events = (
            left[self.random.random() < 0.3 :] + stops + [(*stops[0][1::-1], True, self.weight())]
        )
        self.apply(self.random.sample(events, len(events)), True)

    @rule(seed=SEEDS, steps=st.integers(0, 3000))
    def a_repair_in_steps(self, seed, steps):
        """Later slices come while the labels are half repaired."""
        with patch("livepath_oracle.engine.road_index.ROAD_STEPS", steps):
            with patch.object(self.engine, "catch_up"):
                self.change(seed, 5, 0.3)
                self.change(seed + 1, 5, 0.3, repair=False)
            self.holds()
            self.engine.catch_up()
        assert self.engine._live.view.roads.state != BEHIND

    @invariant()
    def scipy_agrees(self):
        if ids := list(self.truth):
            matrix = nx.to_numpy_array(self.truth, nonedge=np.inf)
            lengths = dijkstra(csgraph_from_dense(matrix, null_value=np.inf))
            answers, _ = self.engine.matrix(as_ids(ids), as_ids(ids), Mode.EXACT)
            np.testing.assert_allclose(answers.distances, lengths.ravel(), ROUNDING)
            is_on = self.engine._live.view.roads.state == ON
            assert (Step.LABELS in answers.steps) == is_on or len(ids) < 8


@pytest.mark.parametrize(("directed", "weighted"), [(True, True), (False, True), (False, False)])
def test_road_labels_stay_true(directed, weighted):
    reached = set()
    with patch.object(Roadworks, "charge"):  # so that every rebuild brings the labels back
        run(lambda: RoadHistory(directed, weighted, reached), HISTORIES // 2)
    assert reached >= {"a spare rank", "a new rank", "a larger slab", "behind"}


def test_road_labels_stay_true_behind_a_table_of_edges():
    class RoadHistoryWithTable(HistoryWithTable):
        road_labels = True

    model = EdgeModel(typed=True, parallel=True, window_ms=WINDOW_MS)
    run(lambda: RoadHistoryWithTable(True, True, model), HISTORIES // 4)


@pytest.mark.parametrize(
    ("directed", "weighted", "model"),
    [
        (True, True, EdgeModel(typed=True, parallel=True, window_ms=WINDOW_MS)),
        (False, False, EdgeModel(typed=True, window_ms=WINDOW_MS)),
        (False, True, EdgeModel(parallel=True)),
        (True, False, EdgeModel(window_ms=WINDOW_MS)),
    ],
    ids=["everything", "types-in-a-window", "keys", "window"],
)
def test_edges_with_types_keys_and_times_stay_true(directed, weighted, model):
    run(lambda: HistoryWithTable(directed, weighted, model), HISTORIES // 2)


@pytest.mark.parametrize("weighted", [False, True], ids=["hops", "weights"])
@pytest.mark.parametrize("directed", [False, True], ids=["undirected", "directed"])
def test_answers_and_index_stay_true(directed, weighted):
    run(lambda: History(directed, weighted), HISTORIES)


def run(machine, histories):
    run_state_machine_as_test(
        machine,
        settings=settings(
            max_examples=histories,
            stateful_step_count=25,
            derandomize=True,
            deadline=None,
            phases=[Phase.generate],  # shrinking a history takes minutes
            report_multiple_bugs=False,
            suppress_health_check=list(HealthCheck),
        ),
    )
