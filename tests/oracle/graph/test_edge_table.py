"""Types, keys and the window, beyond what the stateful test's small graphs reach."""

import gzip
import mmap
import random
import time

import networkx as nx
import numpy as np
import pytest

from livepath_oracle import InvalidInputError, Oracle, StoreError
from livepath_oracle.engine.engine import Engine
from livepath_oracle.graph.edge_model import EdgeModel
from livepath_oracle.graph.table_records import check_table
from livepath_oracle.memory import arrays, budget
from livepath_oracle.store import series
from tests.support.judge import check_answers, check_index, check_invariants
from tests.support.plain_graph import Event, PlainGraph, edges_in, tick

EVERYTHING = EdgeModel(typed=True, parallel=True, window_ms=100)
DAY = 86_400


def random_event(rng, time_ms, vertices):
    op = rng.choice(["insert"] * 6 + ["delete"] * 3 + ["tick"])
    ends = (0, 0) if op == "tick" else rng.choices(range(vertices), k=2)
    time_ms -= rng.choice([0, 0, 1, 30, 99, 100, 150])
    return Event(op, *ends, rng.randint(0, 3), rng.choice("ab"), rng.choice(["", "k"]), time_ms)


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_the_partitions_and_the_size_of_the_slices_do_not_matter(seed):
    rng, plain = random.Random(seed), PlainGraph(EVERYTHING, directed=seed % 2, weighted=True)
    rows = [random_event(rng, 0, 5)._replace(op="insert", time_ms=None) for _ in range(30)]
    snapshot, events = plain.load(rows), [random_event(rng, at // 2, 5) for at in range(400)]
    plain.apply(events)
    found = []
    for shares in ([1, 1, 1], [1000, 30, 1], [1, 30, 1000]):
        engine = Engine(snapshot, None)
        partitions = [[e for e in events if (e.source + e.target) % 3 == at] for at in range(3)]
        while any(partitions):
            partition, count = rng.choices(partitions, shares)[0], rng.choice([1, 5, 40])
            if partition:
                engine.apply(plain.columns(partition[:count]), None)
                del partition[:count]
                shares = [
                    share * bool(left) for share, left in zip(shares, partitions, strict=True)
                ]
        plain.check(engine)
        found.append(set(edges_in(engine)))
    assert found[0] == found[1] == found[2] == set(plain.edges())  # each end where it was put


def test_each_event_is_counted_as_what_it_did():
    plain = PlainGraph(EVERYTHING, directed=True, weighted=True)
    engine = Engine(plain.load([Event("insert", 1, at, time_ms=at) for at in range(2, 7)]), None)
    events = [
        Event("insert", 1, 2, key="other", time_ms=50),
        Event("insert", 1, 3, 9, time_ms=50),
        Event("insert", 1, 3, 8, time_ms=49),
        Event("insert", 1, 4, time_ms=50),
        Event("delete", 1, 5, time_ms=0),
        Event("delete", 1, 6, type="unknown"),
        Event("insert", 7, 7, time_ms=106),
        Event("insert", 8, 9, time_ms=6),
        tick(0),
    ]
    counts = engine.apply(plain.columns(events), None)._replace(sketches_repaired=0)._asdict()
    expected = {"inserted": 1, "deleted": 1, "reweighted": 1, "unchanged": 2, "loops": 1}
    assert counts == expected | {"expired": 2, "late": 2, "sketches_repaired": 0}


def test_clearing_the_graph_keeps_its_model_and_its_clock():
    plain = PlainGraph(EVERYTHING, directed=False, weighted=False)
    engine = Engine(plain.load([Event("insert", 1, 2, key=k, time_ms=500) for k in "ab"]), None)
    assert engine.clear(None) == 2
    plain.remove_vertices([1])
    events = [Event("insert", 1, 2, type="new", time_ms=time_ms) for time_ms in (400, 401)]
    assert engine.apply(plain.columns(events), None).late == 1
    plain.apply(events)
    plain.check(engine)


def test_more_types_than_two_bytes_can_number():
    sources = np.arange(66_000) % 1000
    oracle = Oracle.from_edges(
        sources[:65_500], sources[:65_500] + 1, typed=True, types=range(65_500)
    )
    oracle.apply(sources[65_500:], sources[65_500:] + 1, [True] * 500, types=range(65_500, 66_000))
    oracle.apply([0, 999], [1, 1000], [False, False], types=[0, 65_999])
    expected = {(at % 1000, str(at)) for at in range(1, 65_999)}
    check_table(oracle._engine._live.view.graph, oracle._engine._live.table)
    oracle.rebuild()
    assert {(edge.source, edge.type) for edge in edges_in(oracle._engine)} == expected
    assert len(oracle.types) == 10_000


@pytest.mark.parametrize("directed", [False, True])
def test_a_jump_of_the_clock_switches_the_index_off_and_a_small_step_does_not(directed):
    rng, model = random.Random(1), EdgeModel(typed=True, window_ms=2000)
    plain, graph = (
        PlainGraph(model, directed=directed, weighted=False),
        nx.barabasi_albert_graph(700, 2, 1),
    )
    pairs = [*graph.edges, *((rng.randrange(9), leaf) for leaf in range(700, 900))]
    rows = [Event("insert", *pair, 1, rng.choice("ab"), "", rng.randrange(2000)) for pair in pairs]
    engine = Engine(plain.load(rows), None)
    for clock_ms, is_off in ((2050, False), (3800, True)):
        events, before = [Event("insert", 0, "new", time_ms=clock_ms)], engine.stats().edges
        applied = engine.apply(plain.columns(events), None)
        plain.apply(events)
        plain.check(engine)
        assert applied.expired == before + applied.inserted - len(plain.edges()) > 0
        assert (engine.stats().trees_off > 0, engine.stats().needs_rebuild) == (is_off, is_off)
        check_index(engine, plain.networkx())
        check_answers(engine, plain.networkx(), [0, 3, "new"], range(0, 900, 7))


def test_memory_stays_level_over_ten_windows_of_ever_new_ids_types_and_keys():
    oracle, sizes = Oracle.from_edges([], [], typed=True, parallel=True, window="5000s"), []
    for begin in range(0, 50_000, 1000):
        times = np.arange(begin, begin + 1000)
        names = [f"name {number:09}" for number in times]
        oracle.apply(
            names, times % 50, np.ones(1000, bool), types=times // 9, keys=names, times=times
        )
        sizes.append(sum(oracle._engine.stats().size_bytes.values()))
    assert oracle.edge_count == 5000
    assert max(sizes[35:]) < 1.1 * max(sizes[5:20])


@pytest.mark.parametrize("share_bytes", [0, 1 << 30], ids=["on disk", "in memory"])
def test_a_table_that_is_taken_over_grows_where_it_lies(tmp_path, monkeypatch, share_bytes):
    monkeypatch.setattr(budget, "current", budget.Budget(budget.LEAST_BYTES, tmp_path))
    monkeypatch.setattr(budget.current, "share_bytes", share_bytes)
    monkeypatch.setattr(arrays, "_LARGE_BYTES", 8)
    monkeypatch.setattr(arrays, "_FILL_BYTES", mmap.PAGESIZE)
    rng, plain = random.Random(0), PlainGraph(EVERYTHING, directed=False, weighted=True)
    rows = [random_event(rng, 0, 60)._replace(op="insert") for _ in range(300)]
    engine = Engine(plain.load(rows), None, take_over=True)
    assert engine.stats().on_disk == (not share_bytes)
    slices = [[random_event(rng, 0, 60 * step) for _ in range(200)] for step in range(1, 5)]
    for events in (*slices, [tick(100)]):
        engine.apply(plain.columns(events), None)
        plain.apply(events)
        plain.check(engine)
        check_invariants(engine._live)


def test_only_a_graph_with_a_table_is_refused_by_a_release_of_the_first_format(
    tmp_path, monkeypatch
):
    Oracle.from_edges([1], [2]).save(tmp_path / "plain")
    Oracle.from_edges([1], [2], window="1d", times=[5]).save(tmp_path / "timed")
    opened = Oracle.open(tmp_path / "timed")
    assert (opened.window_ms, opened.clock_ms, opened.typed) == (1000 * DAY, 5000, False)
    monkeypatch.setattr(series, "FORMAT", 1)
    assert Oracle.open(tmp_path / "plain").edge_count == 1
    with pytest.raises(StoreError, match="has format 2"):
        Oracle.open(tmp_path / "timed")


def test_an_oracle_takes_the_present_for_a_missing_time_but_not_to_remove_a_vertex():
    oracle = Oracle.from_edges([1, 2, 3], [2, 3, 4], window="1d", times=[5, 5, None])
    assert (oracle.remove_vertices([1, "nobody"]), oracle.clock_ms) == (1, 5000)
    oracle.apply([7], [8], [True])
    assert oracle.clock_ms == pytest.approx(1000 * time.time(), abs=600_000)
    assert {edge[:2] for edge in edges_in(oracle._engine)} == {(3, 4), (7, 8)}
    oracle.tick(time.time() + DAY - 1)
    oracle.tick()
    assert oracle.clock_ms > 1000 * (time.time() + DAY / 2)


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({}, {"types": ["a"]}, "types need .* typed=True"),
        ({"typed": True}, {"keys": ["a"]}, "keys need .* parallel=True"),
        ({"typed": True}, {"times": [1]}, "times need .* window"),
        ({"typed": True}, {"types": ["a", "b"]}, "1 sources but 2 types"),
        ({"typed": True}, {"types": "a"}, "not a single value"),
        ({"typed": True}, {"types": ["a" * 257]}, r"types\[0\] has 257 bytes"),
        ({"window": "1d"}, {"times": ["9023-01-01"]}, "9023-01-01.* more than a day ahead"),
    ],
)
def test_bad_columns_are_refused_and_change_nothing(options, columns, message):
    with pytest.raises(InvalidInputError, match=message):
        Oracle.from_edges([1], [2], **options, **columns)
    oracle = Oracle.from_edges([1], [2], **options)
    with pytest.raises(InvalidInputError, match=message):
        oracle.apply([3], [4], [True], **columns)
    with pytest.raises(InvalidInputError, match=r"window|a day ahead"):
        oracle.tick("9023-01-01")
    assert (oracle.edge_count, oracle.clock_ms) == (1, None)


@pytest.mark.parametrize("parallel", [False, True])
def test_real_messages_through_a_window_of_two_weeks(shared_data, parallel):
    with gzip.open(shared_data / "timed" / "messages.txt.gz") as lines:
        rows = np.loadtxt(lines, np.int64)
    oracle = Oracle.from_edges([], [], directed=True, parallel=parallel, window="14d")
    rng = random.Random(0)
    for begin in range(0, len(rows), 4000):
        sources, targets, times = rows[begin : begin + 4000].T
        keys = np.arange(begin, begin + len(times)) if parallel else None
        oracle.apply(sources, targets, np.ones(len(times), bool), keys=keys, times=times)
        seen = rows[: begin + 4000]
        live = seen[(seen[:, 2] > seen[:, 2].max() - 14 * DAY) & (seen[:, 0] != seen[:, 1])]
        truth = nx.DiGraph()
        truth.add_edges_from(live[:, :2].tolist(), weight=1)
        edges = len(live) if parallel else truth.number_of_edges()
        assert (oracle.vertex_count, oracle.edge_count) == (len(truth), edges)
        check_answers(oracle._engine, truth, rng.sample(list(truth), 3), range(1, 1900, 19))
