"""An engine under a budget so small that little graphs outgrow it, judged by NetworkX."""

import contextlib
import errno
import math
import mmap
import os
import random
import resource
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import networkx as nx
import numpy as np
import pytest

from livepath_oracle.engine import index_plan
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.flattening import flatten
from livepath_oracle.engine.index_plan import estimate_sizes, plan_for
from livepath_oracle.engine.journal import Journal
from livepath_oracle.engine.snapshot import (
    Parts,
    build_snapshot,
    sizes_of,
    written_bytes,
)
from livepath_oracle.graph.adjacency import ANCHOR
from livepath_oracle.graph.columns import as_edges, as_events
from livepath_oracle.memory import arrays, budget, host, maps
from livepath_oracle.query import read_ahead
from livepath_oracle.store import Store
from livepath_oracle.trees.depths import check_depths
from tests.support.judge import check_answers, check_index, check_invariants, follow
from tests.support.questions import check_questions

VERTICES = 400


def id_of(number):
    return number if number % 3 else f"v{number}"


IDS = [id_of(number) for number in range(VERTICES + 300)]


@pytest.fixture
def give(tmp_path, monkeypatch):
    """Set a budget with such a share, in which even little arrays count."""
    monkeypatch.setattr(arrays, "PIECE", 64)
    monkeypatch.setattr(arrays, "_LARGE_BYTES", 512)
    monkeypatch.setattr(arrays, "_FILL_BYTES", mmap.PAGESIZE)

    def give(share_bytes):
        monkeypatch.setattr(budget, "current", budget.Budget(budget.LEAST_BYTES, tmp_path))
        budget.current.share_bytes = share_bytes
        return budget.current

    return give


@pytest.fixture
def tight(give):
    return give(0)


@contextlib.contextmanager
def files_of_at_most(size_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


class Stored:
    def __init__(self, store, directed=False, weighted=False, vertices=VERTICES):
        self.store, self.weighted, self.random = store, weighted, random.Random(1)
        self.truth = nx.DiGraph() if directed else nx.Graph()
        shape = nx.dual_barabasi_albert_graph(vertices, 1, 4, 0.4, seed=1)
        ends = (self.random.sample(edge, 2) for edge in shape.edges)
        follow(self.truth, [(id_of(u), id_of(v), True, self.weight()) for u, v in ends])
        sources, targets, weights = zip(*self.truth.edges.data("weight"), strict=True)
        snapshot = build_snapshot(
            as_edges(sources, targets, weights if weighted else None), directed=directed
        )
        self.engine = Engine(self.persist(snapshot, None), None)

    def weight(self):
        return self.random.randrange(9) if self.weighted else 1

    def persist(self, snapshot, _):
        return self.store.publish(snapshot, {}).snapshot

    def change(self, count):
        gone = self.random.sample(list(self.truth.edges), count)
        events = [(*edge, False, 1) for edge in gone]
        events += [(*self.random.sample(IDS, 2), True, self.weight()) for _ in range(count)]
        follow(self.truth, events)
        self.engine.apply(as_events(*zip(*events, strict=True), weighted=self.weighted), None)

    def check(self):
        assert self.engine.stats().edges == self.truth.number_of_edges()
        check_index(self.engine, self.truth)
        check_answers(self.engine, self.truth, self.random.sample(list(self.truth), 2), IDS)


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as store:
        yield store


@pytest.mark.parametrize("weighted", [False, True], ids=["hops", "weights"])
@pytest.mark.parametrize("directed", [False, True], ids=["undirected", "directed"])
@pytest.mark.parametrize("share_bytes", [0, 80_000, 1 << 30], ids=["disk", "both", "memory"])
def test_a_graph_stays_true_as_it_grows_wherever_it_lies(
    give, store, share_bytes, directed, weighted
):
    give(share_bytes)
    graph = Stored(store, directed, weighted)
    for count in (20, 400):  # more vertices than it had room for, too
        graph.change(count)
        assert graph.engine.stats().on_disk == (share_bytes < 1 << 30)
        graph.check()
    for persist in (graph.persist, lambda snapshot, _: snapshot):
        graph.engine.rebuild(persist)
        graph.change(100)
        graph.check()


def files_of(engine):
    live = engine._live
    named = flatten(Parts(live.names, live.view, live.index.upkeep))
    named = [(name, part) for name, part in named if isinstance(part, np.ndarray)]
    return {name for name, array in named if arrays.is_on_disk(array) and array.flags.writeable}


@pytest.fixture
def snug(give, store):
    """A graph under the least share that is to keep it in memory, which cannot hold it twice."""
    graph = Stored(store, vertices=5000)
    snapshot = store.newest().snapshot
    give(math.ceil(index_plan._RESERVED_PER_BYTE * sizes_of(snapshot).written))
    graph.engine = Engine(snapshot, None)
    assert not budget.current.has_room(written_bytes(snapshot))
    return graph


def test_a_graph_stays_in_memory_across_rebuilds_in_a_share_that_cannot_hold_two(snug):
    for _ in range(2):
        assert (files_of(snug.engine), snug.engine.stats().sketched) == (set(), True)
        snug.engine.rebuild(snug.persist)
        snug.change(20)
    assert (files_of(snug.engine), snug.engine.stats().on_disk) == (set(), False)
    check_invariants(snug.engine._live)
    check_answers(snug.engine, snug.truth, [min(snug.truth, key=str)], IDS)


def test_a_graph_moves_into_memory_once_a_reader_lets_go_of_the_old_one(snug):
    old = snug.engine._live
    snug.engine.rebuild(snug.persist)
    snug.change(20)
    assert files_of(snug.engine)
    del old
    snug.change(20)
    assert not files_of(snug.engine)
    check_invariants(snug.engine._live)
    check_answers(snug.engine, snug.truth, [min(snug.truth, key=str)], IDS)


def test_a_slice_that_finds_no_room_for_scratch_changes_nothing(tight, store):
    graph = Stored(store)
    graph.change(20)
    new = as_events(range(-1000, 0), [1] * 1000, [True] * 1000, None, weighted=False)
    with pytest.raises(OSError, match="scratch file"), files_of_at_most(0):
        graph.engine.apply(new, None)
    graph.check()
    graph.change(20)
    graph.check()


def test_repair_never_writes_to_the_generation(tight, store, tmp_path):
    graph = Stored(store)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    graph.change(200)
    assert before
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize("weighted", [False, True])
def test_changed_depths_go_to_a_side_table_that_never_runs_out_of_room(tight, store, weighted):
    graph = Stored(store, weighted=weighted)
    trees = graph.engine._live.view.trees
    stored, rows = trees.depth.copy(), len(trees.side_table.place)
    graph.change(3)
    assert 0 < np.count_nonzero(trees.side_table.place) <= trees.side_table.used[0] < rows
    first = graph.engine._live.copy_view(graph.engine._live.size, 0)
    first_size = graph.engine._live.size
    for _ in range(30):
        graph.change(10)
    live = graph.engine._live
    table = live.view.trees.side_table
    assert len(table.place) > rows, "it has grown with the vertices"
    assert len(table.depth) - len(table.place) <= table.used[0] <= len(table.depth)
    assert np.array_equal(live.view.trees.depth.view(np.uint8), stored.view(np.uint8))
    check_depths(first.graph, first.trees, first_size)  # a reader's copy has not changed
    graph.check()


def test_a_batch_asks_the_disk_for_depths_wherever_they_lie(tight, store, monkeypatch):
    graph, asked = Stored(store), []
    graph.change(200)
    live = graph.engine._live
    monkeypatch.setattr(maps, "seems_cold", lambda *_: True)
    monkeypatch.setattr(read_ahead, "request_in_order", lambda starts, _: asked.extend(starts))
    read_ahead.fetch_records(live.view, np.arange(live.size))
    depth, table = live.view.trees.depth, live.view.trees.side_table
    for anchor in live.view.graph.vertex[: live.size, ANCHOR]:
        row = table.depth[table.place[anchor]] if table.place[anchor] else depth[anchor]
        assert row.ctypes.data in asked


@pytest.mark.parametrize("weighted", [False, True])
def test_sketches_that_were_built_under_a_larger_budget_are_left_out(give, store, weighted):
    graph = Stored(store, weighted=weighted)
    stats = graph.engine.stats()
    assert (stats.sketched, stats.has_lists_by_weight) == (not weighted, weighted)
    give(0)
    graph.engine = Engine(store.newest().snapshot, None)
    stats = graph.engine.stats()
    assert (stats.sketched, stats.size_bytes["inverses"], stats.needs_rebuild) == (False, 0, False)
    assert not len(graph.engine._live.view.by_weight.span)
    graph.change(50)
    graph.check()


def test_a_graph_past_the_budget_gets_trees_and_no_sketches(tight, store, monkeypatch):
    graph = Stored(store)
    graph.change(50)
    stats = graph.engine.stats()
    assert (stats.sketched, stats.size_bytes["sketches"], stats.sketches_off) == (False, 0, 0)
    graph.check()
    check_questions(graph.engine, graph.truth, IDS, graph.random)

    assert not Engine(store.newest().snapshot, None).stats().needs_rebuild
    monkeypatch.setattr(budget, "current", budget.Budget(math.inf, None))
    assert Engine(store.newest().snapshot, None).stats().needs_rebuild, "now it can afford them"


@pytest.mark.parametrize(
    ("vertices", "directed", "sketched"),
    [(90_000_000, False, True), (90_000_000, True, False), (140_000_000, False, False)],
)
def test_no_budget_buys_sketches_whose_inverses_could_not_be_listed(vertices, directed, sketched):
    sizes = estimate_sizes(
        vertices, 4 * vertices, directed=directed, weighted=False, float_depths=False
    )
    assert plan_for(sizes).sketches == sketched


def test_ingest_waits_for_a_rebuild_once_the_journal_is_full(tight, store):
    graph, passed = Stored(store), threading.Event()
    tight.journal_bytes = 1

    def persist(snapshot, mark):
        graph.change(5)
        executor.submit(lambda: (graph.change(5), passed.set()))
        assert not passed.wait(0.3)
        return graph.persist(snapshot, mark)

    with ThreadPoolExecutor(1) as executor:
        graph.engine.rebuild(persist)
    assert passed.is_set()
    graph.check()


def test_ingest_goes_on_as_soon_as_a_full_journal_has_been_replayed(tight, store):
    live, journal = Stored(store).engine._live, Journal()
    tight.journal_bytes = 1
    journal.add(1, as_events(["new"], ["newer"], [True], None, weighted=False), repair=True)
    with ThreadPoolExecutor(1) as executor, contextlib.closing(journal):
        room = executor.submit(journal.wait_for_room)
        assert not wait([room], 0.05).done
        journal.replay(live, Cancellation())
        room.result(30)


def test_a_replay_joins_short_slices_that_are_repaired_alike(store):
    graph, journal = Stored(store), Journal()
    live = graph.engine._live
    for number, repair in enumerate([True] * 40 + [False] * 2 + [True]):
        events = [(*graph.random.sample(IDS[:20], 2), at % 3 > 0, 1) for at in range(50)]
        follow(graph.truth, events)
        columns = as_events(*zip(*events, strict=True), weighted=False)
        for half in (0, 1):  # these share their text
            journal.add(2 * number + half, columns.part(25 * half, 25 * half + 25), repair=repair)
    journal.replay(live, Cancellation())
    assert (live.slices, live.edge_count) == (4, graph.truth.number_of_edges())
    check_answers(graph.engine, graph.truth, IDS[:20], IDS[:20])


def test_arrays_lie_in_memory_until_the_share_is_used_and_again_once_it_is_free(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(budget, "current", budget.Budget(budget.LEAST_BYTES, tmp_path))
    size = int(budget.current.share_bytes / 2)
    first, second = arrays.allocate(size, np.uint8), arrays.allocate(size, np.uint8)
    assert (arrays.is_on_disk(first), arrays.is_on_disk(second)) == (False, True)
    assert not os.listdir(tmp_path), "a scratch file has no name, so a crash leaves none behind"
    del first
    assert not arrays.is_on_disk(arrays.allocate(size, np.uint8))


def test_an_array_grows_where_it_lies_and_goes_on_in_a_file_past_the_budget(give):
    give(1 << 20)
    first = arrays.allocate(100_000, np.uint32, 7)
    for rows, on_disk, moved in (
        (200_000, False, False),
        (400_000, True, False),
        (10**6, True, True),
    ):
        longer = arrays.extended(first[:1000], rows)
        assert (arrays.is_on_disk(longer), not np.shares_memory(first, longer)) == (on_disk, moved)
        assert np.array_equal(longer, np.r_[[7] * 1000, np.zeros(rows - 1000)])
        longer[1000:] = 1


def test_two_and_a_half_times_a_large_graph_keep_it_in_memory():
    for vertices, edges in ((8_600_000, 30_000_000), (10_000_000, 100_000_000)):
        sizes = estimate_sizes(vertices, edges, directed=False, weighted=False, float_depths=False)
        assert index_plan.least_budget_in_memory(sizes.written) <= min(
            2.5 * sizes.written, 16 << 30
        )


@pytest.mark.parametrize("share_bytes", [1, 100 << 20, 1 << 30, 50 << 30])
def test_the_budget_that_is_advised_for_a_share_has_it(share_bytes):
    limit = budget.limit_for(share_bytes)
    assert budget.Budget(limit, None).share_bytes >= share_bytes
    assert limit == budget.LEAST_BYTES or budget.Budget(limit - 2, None).share_bytes < share_bytes


def test_a_disk_without_room_for_scratch_is_an_error_that_names_the_folder(tmp_path):
    cause = f"scratch file of .* in {tmp_path}"
    with pytest.raises(OSError, match=cause) as caught, files_of_at_most(1 << 30):
        maps.Region(2 << 30).add_file(2 << 30, tmp_path)
    assert caught.value.errno == errno.EFBIG


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/\n", {"memory.max": "1000\n"}, 1000),
        ("0::/a/b\n", {"a/memory.max": "2000\n", "a/b/memory.max": "max\n"}, 2000),
        ("0::/a\n", {"a/memory.max": "3000\n", "a/memory.high": "2500\n"}, 2500),
        ("3:cpu:/x\n2:memory:/unseen\n", {"memory/memory.limit_in_bytes": "4000\n"}, 4000),
        ("2:memory:/\n", {"memory/memory.limit_in_bytes": "9223372036854771712\n"}, None),
        ("", {}, None),
    ],
)
def test_the_host_s_memory_is_the_least_limit_of_the_groups_above_us(
    tmp_path, groups, files, limit
):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    physical = os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE
    assert host.memory_bytes(tmp_path) == (limit or physical)
