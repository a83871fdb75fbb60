"""An exception at any step of any call leaves an oracle that answers rightly."""

import functools
import itertools
import math
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from livepath_oracle import Oracle, OracleError
from livepath_oracle.answers import Mode
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.graph.columns import as_edges, as_events, as_pairs
from livepath_oracle.graph.edge_model import EdgeModel
from livepath_oracle.graph.table_records import check_table
from livepath_oracle.memory import arrays
from tests.support.interrupts import Interrupt, interrupted
from tests.support.judge import check_answers, check_index, follow
from tests.support.plain_graph import Event, PlainGraph, tick

CONTROL = "oracle.py engine/engine.py engine/rwlock.py engine/cleanup.py engine/journal.py "
CONTROL += "engine/queries.py "
SLICE = "engine/live_graph.py engine/tree_index.py "
SLICE += "graph/mutate.py graph/names.py sketches/repair.py "
QUERY = "engine/read_session.py engine/cancellation.py engine/watch.py "
QUERY += "query/searcher.py query/matrix.py"
IDS = [0, 1, 7, 20, 39, 40, 41, "new 0", "new 30"]
PAIRS = list(itertools.product(IDS, IDS))


class Case:
    """A graph with leaves, and a slice that outgrows its ids, its rows and its slab of arcs."""

    def __init__(self, directed, weighted):
        graph = nx.barabasi_albert_graph(40, 2, seed=1)
        graph.add_edges_from([(39, 40), (20, 41)])
        before = (graph.to_directed() if directed else graph).copy()
        for source, target in before.edges:
            before.edges[source, target]["weight"] = 1 + weighted * ((source + target) % 5)
        new = [f"new {number}" for number in range(60)]
        self.events = [
            *((*edge, False, 1) for edge in list(before.edges)[:30:3]),
            (40, 0, True, 1),
            (7, 41, True, 1),
            *((one, other, True, 1) for one in new for other in range(1, 25)),
        ][:1000]
        self.states = before, before.copy()
        follow(self.states[1], self.events)
        self.columns = [np.array(column, object) for column in zip(*self.events, strict=True)]
        self.columns[2] = self.columns[2].astype(bool)
        self.slice = as_events(*self.columns, weighted=weighted)
        sources, targets, weights = zip(*before.edges.data("weight"), strict=True)
        self.snapshot = build_snapshot(
            as_edges(sources, targets, weights if weighted else None), directed=directed
        )
        self.lengths = [self.lengths_in(state) for state in self.states]
        assert (self.lengths[0] != self.lengths[1]).any()

    @staticmethod
    def lengths_in(graph):
        reach = {s: nx.single_source_dijkstra_path_length(graph, s) for s in IDS if s in graph}
        return np.array([reach.get(s, {}).get(t, math.inf) for s, t in PAIRS])

    def check(self, engine, state):
        """Judge the counts and the answers by NetworkX, and see that nothing is left held."""
        graph, lengths, stats = self.states[state], self.lengths[state], engine.stats()
        assert (stats.vertices, stats.edges) == (len(graph), graph.number_of_edges())
        lock = engine.lock
        assert not any((lock._readers, lock._waiting, lock._writing, lock._writer_waits))
        for mutex in (engine._writer, engine._rebuilder, engine._copier, lock._mutex):
            assert not mutex._lock._is_owned()
        for mode in Mode:
            answers, told_state = engine.answers(*ends(), mode)
            assert told_state == stats.state
            assert (answers.lower_bounds <= lengths).all()
            assert (lengths <= answers.distances).all()
            assert mode != Mode.EXACT or (lengths == answers.distances).all()


@functools.cache
def ends():
    return as_pairs(*zip(*PAIRS, strict=True))


@pytest.fixture(scope="module")
def case():
    return Case(directed=False, weighted=False)


def keep(snapshot, _):
    return snapshot


def test_a_slice_is_there_whole_with_its_state_or_not_at_all_and_a_watch_is_told(case):
    def scenario():
        engine = Engine(case.snapshot, 0)
        watch = engine.watch(*ends())
        told = watch.poll()[0].answers.distances
        return (engine, watch, told), lambda: engine.apply(case.slice, 1)

    outcomes = set()
    for engine, watch, told in interrupted(scenario, CONTROL + SLICE):
        state = engine.stats().state
        outcomes.add((state, engine.stats().trees_off > 0))
        case.check(engine, state)
        assert engine.stats().buffered_events == state * len(case.events)
        (places, answers), _ = watch.poll()
        told[places] = answers.distances
        assert (told == case.lengths[state]).all()
        engine.apply(case.slice, 1)
        case.check(engine, 1)
    assert outcomes == {(0, False), (1, True), (1, False)}


def starved(case, monkeypatch):
    """Yield an engine, and the functions in which it ran out, for each allocation of the slice."""
    shaped = arrays._shaped
    for allowed in itertools.count():
        engine, left = Engine(case.snapshot, 0), iter(range(allowed))

        def scarce(*arguments, left=left):
            if next(left, None) is None:
                raise MemoryError
            return shaped(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(arrays, "_shaped", scarce)
            try:
                engine.apply(case.slice, 1)
                return
            except MemoryError as error:
                names = {frame.name for frame in traceback.extract_tb(error.__traceback__)}
        yield engine, names


@pytest.mark.parametrize(("directed", "weighted"), [(False, False), (True, True)])
def test_memory_that_runs_out_at_each_allocation_in_turn(directed, weighted, monkeypatch):
    case, failures = Case(directed, weighted), []
    for engine, names in starved(case, monkeypatch):
        failures.append(names)
        case.check(engine, engine.stats().state)
        engine.apply(case.slice, 1)
        case.check(engine, 1)
        if failures[-1] & {"grown", "follow"} == {"grown"}:  # the slab of arcs was full halfway
            assert engine.stats().trees_off == 0
            check_index(engine, case.states[1])
    assert any(names & {"grown", "follow"} == {"grown"} for names in failures)
    assert any("with_room" in names for names in failures)


class TimedCase:
    """A slice that outgrows every array of a table, and moves its clock this far."""

    def __init__(self, clock_ms):
        model = EdgeModel(typed=True, parallel=True, window_ms=2000)
        rows = [
            Event("insert", at % 9, at % 7 + 9, at % 5, "ab"[at % 2], str(at), 20 * at)
            for at in range(60)
        ]
        rows += [Event("insert", 1, 40, 1, "a", "", None)]
        self.states = [PlainGraph(model, directed=True, weighted=True) for _ in range(2)]
        self.snapshot, _ = (state.load(rows) for state in self.states)
        events = [
            Event("insert", f"new {at % 50}", at % 23, 2, f"type {at % 40}", "k" * 9, 1500)
            for at in range(700 if clock_ms < 3000 else 30)
        ]
        events += [row._replace(op="delete") for row in rows[-9:-1]]
        events += [rows[-20]._replace(weight=0.5), rows[-1]._replace(time_ms=0), tick(clock_ms)]
        self.states[1].apply(events)
        self.slice = self.states[1].columns(events)

    def check(self, engine):
        plain = self.states[engine.stats().state]
        plain.check(engine)
        check_table(engine._live.view.graph, engine._live.table)
        check_answers(engine, plain.networkx(), [1, "new 0"], [9, 12, 40], paths=1)


@pytest.mark.parametrize(("clock_ms", "sweeps"), [(2100, False), (3150, True)])
def test_the_table_of_edges_has_a_slice_whole_or_not_at_all(clock_ms, sweeps, monkeypatch):
    monkeypatch.setattr("livepath_oracle.graph.table_changes.is_jump", lambda *_: sweeps)
    case, outcomes = TimedCase(clock_ms), set()

    def scenario():
        engine = Engine(case.snapshot, 0)
        return engine, lambda: engine.apply(case.slice, 1)

    files = "engine/live_graph.py graph/mutate.py graph/table_changes.py graph/table_records.py"
    for engine in interrupted(scenario, files):
        outcomes.add((engine.stats().state, engine.stats().trees_off > 0))
        case.check(engine)
        engine.apply(case.slice, 1)
        assert engine.stats().edges == len(case.states[1].edges())
    assert outcomes == {(0, False), (1, True), (1, sweeps)}


def test_the_table_of_edges_outlasts_a_lack_of_memory_at_each_allocation(monkeypatch):
    case, failed_in = TimedCase(2100), set()
    for engine, names in starved(case, monkeypatch):
        failed_in |= names
        case.check(engine)
        engine.apply(case.slice, 1)
        case.check(engine)
    assert {"copy_table", "with_room", "_mutate"} <= failed_in


def test_a_rebuild_beside_an_interrupted_slice_keeps_it(case):
    def scenario():
        engine, caught = Engine(case.snapshot, 0), []

        def apply_meanwhile(snapshot, _):
            try:
                engine.apply(case.slice, 1)
            except Interrupt as interrupt:
                caught.append(interrupt)  # as if on another thread: the rebuild goes on
            return snapshot

        def rebuild():
            engine.rebuild(apply_meanwhile)
            if caught:
                raise caught[0]

        return engine, rebuild

    for engine in interrupted(scenario, "engine/engine.py engine/queries.py engine/journal.py"):
        case.check(engine, engine.stats().state)


def test_the_index_comes_back_with_the_next_apply(case):
    def scenario():
        oracle = Oracle(case.snapshot)
        return oracle, lambda: oracle.apply(*case.columns)

    were_off = 0
    for oracle in interrupted(scenario, "oracle.py graph/mutate.py sketches/repair.py"):
        were_off += oracle._engine.stats().trees_off > 0
        oracle.apply(*case.columns)
        case.check(oracle._engine, 1)
        assert oracle._engine.stats().trees_off == oracle._engine.stats().sketches_off == 0
    assert were_off


def test_an_interrupted_save_leaves_the_oracle_right_and_the_folder_free(
    case, tmp_path, monkeypatch
):
    monkeypatch.setattr("os.fsync", lambda _: None)  # only for speed
    monkeypatch.setattr(
        "livepath_oracle.engine.engine.build_snapshot", lambda *_, **__: case.snapshot
    )
    for _ in range(2):
        Oracle(case.snapshot).save(tmp_path)

    def scenario():
        oracle = Oracle(case.snapshot)
        return oracle, lambda: oracle.save(tmp_path)

    for oracle in interrupted(scenario, CONTROL + "store/folder.py"):
        case.check(oracle._engine, 0)
        assert Oracle.open(tmp_path).edge_count == oracle.edge_count
        oracle.save(tmp_path)


@pytest.mark.parametrize(
    "ask",
    [
        lambda oracle: oracle.path(1, 40),
        lambda oracle: oracle.distance(1, 40, avoid=[0, 2, 3, 39]),
        lambda oracle: oracle.nearest(1, 5, among=list(range(30)), avoid=[39]),
    ],
)
def test_an_interrupted_query_leaves_no_lock_and_no_dirty_scratch(case, ask):
    def scenario():
        oracle = Oracle(case.snapshot)
        oracle.nearest(0)  # so that it has a searcher to spoil
        return oracle, lambda: ask(oracle)

    expected = ask(Oracle(case.snapshot))
    for oracle in interrupted(scenario, CONTROL + QUERY):
        case.check(oracle._engine, 0)
        assert oracle.nearest(1, 1, among=list(range(30, 42))).vertices[0] >= 30
        assert ask(oracle) == expected


def test_an_interrupted_poll_of_a_watch_loses_no_change(case):
    def scenario():
        engine = Engine(case.snapshot, 0)
        watch = engine.watch(*ends())
        told = watch.poll()[0].answers.distances
        engine.apply(case.slice, 1)
        return (watch, told), watch.poll

    for watch, told in interrupted(scenario, "engine/watch.py"):
        (places, answers), _ = watch.poll()
        told[places] = answers.distances
        assert (told == case.lengths[1]).all()


def test_road_labels_are_never_stale_after_an_interrupted_slice(case, monkeypatch):
    monkeypatch.setattr("livepath_oracle.engine.road_index.ROAD_STEPS", 2000)  # so it takes several
    edges, _ = Engine(case.snapshot, 0).edges()
    snapshot = build_snapshot(edges, directed=case.snapshot.facts["directed"], road_labels=True)

    def scenario():
        engine = Engine(snapshot, 0)
        assert engine.stats().has_road_labels
        return engine, lambda: engine.apply(case.slice, 1)

    for engine in interrupted(
        scenario, "engine/live_graph.py engine/road_index.py roads/changes.py"
    ):
        case.check(engine, engine.stats().state)
        engine.catch_up()
        case.check(engine, engine.stats().state)


def test_a_writer_that_is_interrupted_while_it_waits_lets_readers_in(case, monkeypatch):
    def interrupt():
        raise Interrupt

    engine = Engine(case.snapshot, 0)
    monkeypatch.setattr(engine, "_hurry_readers", interrupt)
    assert engine.lock.try_read()
    with pytest.raises(Interrupt):
        engine.apply(case.slice, 1)
    engine.lock.end_read()
    with ThreadPoolExecutor(1) as executor:
        executor.submit(case.check, engine, 0).result()


def test_a_call_from_within_a_call_is_refused_rather_than_left_to_hang(case):
    """As a signal handler would make it."""
    engine = Engine(case.snapshot, 0)
    with pytest.raises(OracleError, match="signal handler"):
        engine.rebuild(lambda snapshot, _: engine.rebuild(keep))
    case.check(engine, 0)


def test_an_interrupt_as_a_kernel_returns_is_raised_as_itself(case):
    """numba runs Python code to make a kernel's result, and wraps what is raised in there."""

    def interrupt(frame, *_):
        if frame.f_code.co_name == "_numba_unpickle":
            raise Interrupt

    oracle, before = Oracle(case.snapshot), sys.gettrace()
    oracle.distances([1], [2])
    sys.settrace(interrupt)
    try:
        with pytest.raises(Interrupt):
            oracle.distances([1], [2])
    finally:
        sys.settrace(before)
    case.check(oracle._engine, 0)
