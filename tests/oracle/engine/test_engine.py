"""One writer, many readers and a rebuild at once."""

import threading
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from livepath_oracle.answers import Mode
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.errors import StoppedError
from livepath_oracle.graph.columns import as_edges, as_events, as_pairs

SIDE = 200
CORNER = SIDE * SIDE - 1
ACROSS = 2 * (SIDE - 1)


def keep(snapshot, _):
    return snapshot


@pytest.fixture
def slow_engine():
    """A grid whose index is off, so that a query searches nearly all of it. Its state is 0."""
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(SIDE, SIDE))
    edges = as_edges(*np.array(grid.edges).T, None)
    engine = Engine(build_snapshot(edges, directed=False, road_labels=False), 0, road_labels=False)
    engine.apply(as_events(["x"], ["y"], [True], None, weighted=False), 0, repair=False)
    return engine


def start_long_call(executor, engine, count, cancellation=None):
    call = executor.submit(
        engine.answers, *as_pairs([0] * count, [CORNER] * count), 1, cancellation
    )
    while not engine._long_calls and not call.done():
        threading.Event().wait(0.001)
    return call


def test_every_answer_is_true_of_the_state_that_it_names():
    """In state k the edge (0, 1) weighs k, which takes a delete and an insert in one slice."""
    engine = Engine(build_snapshot(as_edges([0, 1, 2], [1, 2, 3], [0, 1, 1]), directed=False), 0)
    done = threading.Event()

    def write():
        for state in range(1, 400):
            engine.apply(as_events([0, 0], [1, 1], [False, True], [0, state], weighted=True), state)

    def rebuild():
        while not done.is_set():
            engine.rebuild(keep)

    def read():
        states = set()
        while not done.is_set():
            answers, state = engine.answers(*as_pairs([0, 3], [3, 0]), Mode.EXACT)
            assert answers.distances.tolist() == [state + 2] * 2
            answer, state = engine.try_answer(0, 2, Mode.FAST, with_path=True) or engine.answer(
                0, 2, 1, with_path=True
            )
            assert (answer.distance, answer.vertices) == (state + 1, [0, 1, 2])
            states.add(state)
        return states

    with ThreadPoolExecutor(3) as executor:
        rebuilder, *readers = (executor.submit(job) for job in (rebuild, read, read))
        try:
            write()
        finally:
            done.set()
    rebuilder.result()
    assert all(len(reader.result()) > 1 for reader in readers)
    assert engine.answer(0, 3, Mode.EXACT, with_path=False)[0].distance == 401


def test_a_long_call_lets_the_writer_pass_and_still_describes_one_state(slow_engine):
    with ThreadPoolExecutor(1) as executor:
        call = start_long_call(executor, slow_engine, 1000)
        slow_engine.apply(as_events([0], [CORNER], [True], None, weighted=False), 1)
        answer, state = slow_engine.answer(0, CORNER, Mode.EXACT, with_path=False)
        assert (answer.distance, state) == (1, 1)
        assert not call.done()
        answers, state = call.result()
    assert (set(answers.distances), state) == ({ACROSS}, 0)


def test_a_stop_ends_a_call_that_would_take_an_hour(slow_engine):
    cancellation = Cancellation()
    with ThreadPoolExecutor(1) as executor:
        call = start_long_call(executor, slow_engine, 2_000_000, cancellation)
        cancellation.set()
        with pytest.raises(StoppedError):
            call.result()
    assert slow_engine.answer(0, CORNER, Mode.EXACT, with_path=False)[0].distance == ACROSS


def test_a_brief_query_gives_up_on_a_long_search(slow_engine):
    assert slow_engine.try_answer(0, CORNER, Mode.EXACT, with_path=False) is None
    assert slow_engine.try_answer(0, 2, Mode.EXACT, with_path=True)[0].vertices == [0, 1, 2]


def test_a_failed_or_stopped_rebuild_leaves_the_engine_as_it_was(slow_engine):
    def fail(*_):
        raise OSError("no room")

    cancellation = Cancellation()
    cancellation.set()
    with pytest.raises(OSError, match="no room"):
        slow_engine.rebuild(fail)
    with pytest.raises(StoppedError):
        slow_engine.rebuild(keep, cancellation=cancellation)
    assert slow_engine.stats().needs_rebuild
    assert slow_engine.stats().buffered_events == 1
    slow_engine.rebuild(keep)
    assert not slow_engine.stats().needs_rebuild
    assert slow_engine.stats().buffered_events == 0
    assert slow_engine.answer("x", "y", Mode.EXACT, with_path=False)[0].distance == 1
