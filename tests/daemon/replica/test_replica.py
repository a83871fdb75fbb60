import asyncio
import errno
import gzip
import math
import random
import shutil

import networkx as nx
import numpy as np
import pytest

from livepath_daemon.events.rejected import read_rejected
from livepath_daemon.log.protocol import LogError, LogFullError, LogUnavailableError
from livepath_daemon.replica import ingest
from livepath_daemon.replica.rebuild import RebuildError
from livepath_daemon.replica.replica import Replica
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.settings import Settings
from livepath_oracle import Oracle
from livepath_oracle.answers import Mode
from livepath_oracle.engine.live_graph import LiveGraph
from livepath_oracle.errors import InvalidInputError, OracleError, StoreError
from livepath_oracle.graph.columns import as_pairs
from tests.support.faulty_disk import FaultyDisk, os_error
from tests.support.replicas import (
    append_to_log,
    apply_events,
    assert_same_graph,
    delete,
    insert,
    random_events,
    running,
)

VERTICES = [*range(12), "ada", "bo"]


@pytest.fixture
def first_graph(tmp_path):
    """Large enough that a few writes do not outgrow its index, and start no rebuild."""
    path = tmp_path / "first.txt"
    nx.write_edgelist(nx.barabasi_albert_graph(300, 3, seed=0), path, data=False)
    return path


def start(data, events=(), **settings):
    """Start, write and stop. Returns the last status."""

    async def scenario():
        async with running(data, **settings) as replica:
            await replica.write(events)
            return replica.status()

    return asyncio.run(scenario())


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_graph_is_the_log_across_rebuilds_and_restarts(tmp_path, directed, weighted):
    rng, graph = random.Random(0), nx.DiGraph() if directed else nx.Graph()

    async def scenario():
        for life in range(3):
            kind = {} if life else {"directed": directed, "weighted": weighted}
            async with running(tmp_path, **kind) as replica:
                assert_same_graph(replica, graph)
                first, second = (random_events(rng, VERTICES, 30) for _ in range(2))
                await asyncio.gather(replica.write(first), replica.rebuild())
                assert await replica.write(second) == {0: 60 * life + 59}
                assert_same_graph(replica, apply_events(graph, first + second))

    asyncio.run(scenario())


def test_a_real_graph_and_its_changes_give_the_published_distances(tmp_path, shared_data):
    def rows(name):
        return map(
            str.split, gzip.decompress((shared_data / name).read_bytes()).decode().split("\n")
        )

    changes = [
        insert(row[1], row[2], float(row[3])) if row[0] == "+" else delete(row[1], row[2])
        for row in rows("streams/gnutella-changes.txt.gz")
        if row
    ]

    async def scenario(name, weighted):
        expected = {r[0]: float(r[1]) for r in rows(f"expected/gnutella-from-6-{name}.txt.gz") if r}
        truth = [math.inf if d > 2**62 else d for d in expected.values()]
        pairs = as_pairs(["6"] * len(expected), list(expected))
        graph = shared_data / "streams/gnutella-base.txt.gz"
        options = {"graph": graph, "directed": True, "weighted": weighted, "rebuild_after": 20_000}
        async with running(tmp_path / name, **options) as replica:
            for begin in range(0, len(changes), 1000):
                await replica.write(changes[begin : begin + 1000])
            assert replica.status().edges == 147_892
            answers, _ = await asyncio.to_thread(replica.engine.answers, *pairs, Mode.EXACT)
        np.testing.assert_array_equal(answers.distances, truth)

    asyncio.run(scenario("bfs-directed", weighted=False))
    asyncio.run(scenario("sssp-directed", weighted=True))


def test_a_graph_file_is_loaded_once(tmp_path, caplog):
    graph, data = tmp_path / "edges.txt", tmp_path / "data"
    graph.write_text("1 2\n2 3\n")
    assert start(data, [delete(1, 2)], graph=graph).edges == 1
    graph.unlink()
    assert start(data, graph=graph).edges == 1
    assert "NOT loaded" not in caplog.text
    assert start(data, graph=tmp_path / "other.txt").edges == 1
    assert "other.txt is NOT loaded" in caplog.text


def test_a_load_that_fails_binds_the_folder_to_nothing(tmp_path):
    graph, data = tmp_path / "edges.txt", tmp_path / "data"
    graph.write_text("1 2 -3\n")
    with pytest.raises(InvalidInputError, match="negative"):
        start(data, graph=graph, weighted=True)
    assert start(data, graph=graph, weighted=False).edges == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"directed": False}, "is directed"),
        ({"weighted": True}, "is not weighted"),
        ({"kafka": "127.0.0.1:1", "topic": "t"}, 'embedded log, not to the Kafka topic "t"'),
    ],
)
def test_a_start_that_contradicts_the_folder_is_refused(tmp_path, settings, message):
    start(tmp_path, [insert(1, 2)], directed=True)
    with pytest.raises(StoreError, match=message):
        start(tmp_path, **settings)
    assert start(tmp_path).edges == 1


def test_a_folder_that_an_oracle_saved_can_be_served(tmp_path):
    Oracle.from_edges([1, 2], [2, 3], directed=True).save(tmp_path)
    start(tmp_path, [insert(3, 2)])
    assert start(tmp_path).edges == 3


@pytest.mark.parametrize("damage", ["flipped bit", "short file", "missing file"])
def test_a_damaged_generation_is_replaced_by_the_one_before_and_a_replay(tmp_path, damage):
    rng, graph, metrics = random.Random(1), nx.Graph(), Metrics()

    async def scenario():
        async with running(tmp_path) as replica:
            for _ in range(4):
                number, _ = await replica.rebuild()
                await replica.write(events := random_events(rng, VERTICES, 10))
                apply_events(graph, events)
        path = max(tmp_path.glob("generation-*"))
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 4
        path.write_bytes(content[: None if damage == "flipped bit" else 5000])
        if damage == "missing file":
            path.unlink()
        async with running(tmp_path, metrics) as replica:
            assert_same_graph(replica, graph)
            assert (await replica.rebuild())[0] > number

    asyncio.run(scenario())
    assert metrics.registry.get_sample_value("livepath_damaged_generations_total") == 1


def test_a_write_that_does_not_wait_is_durable_before_it_is_applied(tmp_path):
    async def write_with_ingest_stopped():
        replica = await Replica.open(Settings(data=tmp_path), Metrics())
        try:
            assert await replica.write([insert(1, 2), insert(2, 3)], wait=False) == {0: 1}
            assert replica.status().edges == 0
        finally:
            await replica.close()

    asyncio.run(write_with_ingest_stopped())
    assert start(tmp_path).edges == 2


def test_a_lost_log_stops_the_start_until_it_is_accepted_once(tmp_path):
    async def fill():
        async with running(tmp_path) as replica:
            await replica.write([insert(1, 2)])
            await replica.rebuild()

    asyncio.run(fill())
    shutil.rmtree(tmp_path / "log")
    with pytest.raises(LogError, match="--accept-log-loss"):
        start(tmp_path)
    start(tmp_path, [insert(2, 3)], accept_log_loss=True)
    status = start(tmp_path)
    assert (status.edges, status.position) == (2, {0: 1})


def test_the_log_is_trimmed_to_what_the_older_generation_needs(tmp_path, first_graph):
    async def scenario():
        async with running(tmp_path, graph=first_graph) as replica:
            for _ in range(4):
                await replica.write([insert(1, 2)] * 10)
                await replica.rebuild()

    asyncio.run(scenario())
    assert sorted(int(path.name[8:]) for path in tmp_path.glob("log/segment-*")) == [30, 40]


def test_a_rejected_record_counts_once_however_often_it_is_replayed(tmp_path, first_graph):
    good = b'{"op": "insert", "source": 1, "target": 2}'

    async def scenario():
        await append_to_log(tmp_path, [b"{", good, b"[]"])
        for rebuild in (False, True, False):
            async with running(tmp_path, graph=first_graph) as replica:
                assert (replica.status().rejected_records, replica.status().position) == (2, {0: 2})
                if rebuild:
                    await replica.rebuild()

    asyncio.run(scenario())
    assert [record.offset for record in read_rejected(tmp_path)] == [0, 2]


def test_one_invalid_event_keeps_its_whole_write_out_of_the_log(tmp_path):
    with pytest.raises(InvalidInputError):
        start(tmp_path, [insert(1, 2), insert("", 2)])
    assert start(tmp_path).position == {}


@pytest.mark.parametrize(
    ("settings", "count", "reason"),
    [
        ({"rebuild_after": 3}, 3, "the buffer is full"),
        ({"rebuild_interval_seconds": 0.1}, 1, "the buffer is old"),
        ({"graph": None}, 500, "the index needs it"),
    ],
)
def test_a_rebuild_starts_by_itself(tmp_path, first_graph, caplog, settings, count, reason):
    caplog.set_level("INFO")

    async def scenario():
        async with running(tmp_path, **{"graph": first_graph, **settings}) as replica:
            await replica.write([insert(v // 3, v + 1) for v in range(count)])
            await until(lambda: replica.status().generation > 1)

    asyncio.run(scenario())
    assert reason in caplog.text


def test_requests_that_overlap_share_a_rebuild_that_covers_what_they_wrote(tmp_path, first_graph):
    async def scenario():
        async with running(tmp_path, graph=first_graph) as replica:
            position = await replica.write([insert(1, 2)])
            rebuilds = await asyncio.gather(*(replica.rebuild() for _ in range(5)))
            assert rebuilds == [(2, position)] * 5
            assert replica.status().buffered_events == 0

    asyncio.run(scenario())


def test_far_behind_the_log_one_rebuild_replaces_repair(tmp_path, first_graph, monkeypatch):
    monkeypatch.setattr(ingest, "FAR_BEHIND_RECORDS", 1000)
    graph, data, metrics = first_graph, tmp_path / "data", Metrics()
    edges = nx.gnm_random_graph(300, 5000, seed=0).edges
    start(data, graph=graph)

    async def scenario():
        line = b'{"op": "insert", "source": %d, "target": %d}'
        await append_to_log(data, [line % edge for edge in edges])
        async with running(data, metrics, rebuild_after=100) as replica:
            return replica.status()

    status = asyncio.run(scenario())
    assert (status.generation, status.buffered_events, status.stats.trees_off) == (2, 0, 0)
    assert status.edges == len(
        nx.compose(nx.read_edgelist(graph, nodetype=int), nx.Graph(edges)).edges
    )
    assert metrics.registry.get_sample_value("livepath_sketches_repaired_total") == 0


def test_a_full_disk_fails_writes_and_rebuilds_until_there_is_room(tmp_path):
    disk = FaultyDisk()

    def full(step):
        if step == "write":
            raise os_error(errno.ENOSPC)

    async def scenario():
        async with running(tmp_path, disk=disk) as replica:
            await replica.write([insert(1, 2)])
            disk.step = full
            with pytest.raises(LogFullError, match="is full; make room"):
                await replica.write([insert(2, 3)])
            with pytest.raises(RebuildError, match="is full; make room") as failure:
                await replica.rebuild()
            assert failure.value.disk_full
            assert_same_graph(replica, nx.Graph([("1", "2")]))
            disk.step = lambda step: None
            await replica.write([insert(2, 4)])
            assert (await replica.rebuild())[1] == {0: 1}
            assert_same_graph(replica, nx.Graph([("1", "2"), ("2", "4")]))

    asyncio.run(scenario())


def test_a_wait_ends_when_its_position_is_reached_or_the_replica_stops(tmp_path):
    async def scenario():
        async with running(tmp_path) as replica:
            near, far = (asyncio.create_task(replica.wait_for({0: at})) for at in (1, 2))
            await replica.write([insert(1, 2)])
            assert not near.done()
            await replica.write([insert(2, 3)])
            await near
        for call in (far, replica.rebuild(), replica.write([insert(3, 4)])):
            with pytest.raises(LogUnavailableError):
                await call

    asyncio.run(scenario())


@pytest.mark.parametrize("step", ["_indices_of", "_follow"])
def test_a_slice_without_memory_stops_the_replica_and_loses_nothing(tmp_path, monkeypatch, step):
    first, second = [insert(1, 2), insert(2, 3), insert(3, 4)], [delete(2, 3), insert(1, 4)]
    replicas = []

    def fail(*_, **__):
        raise MemoryError

    async def run_out():
        async with running(tmp_path) as replica:
            replicas.append(replica)
            await replica.write(first)
            await replica.rebuild()
            with monkeypatch.context() as patch:
                patch.setattr(LiveGraph, step, fail)
                await replica.write(second, wait=False)
                await asyncio.Event().wait()

    async def restart():
        async with running(tmp_path) as replica:
            assert_same_graph(replica, apply_events(nx.Graph(), first + second))

    with pytest.raises(OracleError, match="not enough memory"):
        asyncio.run(run_out())
    applied = replicas[0].engine.stats().state.position[0] + 1
    assert applied == (3 if step == "_indices_of" else 5)
    assert_same_graph(replicas[0], apply_events(nx.Graph(), (first + second)[:applied]))
    asyncio.run(restart())
