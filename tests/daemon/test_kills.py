"""Real daemons under load, killed with SIGKILL. KILLS=100 in the environment makes a long run."""

import contextlib
import itertools
import json
import math
import os
import random
import resource
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import networkx as nx
import pytest

from livepath import LivepathError
from livepath.v1.livepath_pb2 import ExportRequest
from livepath.v1.livepath_pb2_grpc import OracleServiceStub
from livepath_oracle.graph.edge_model import NO_TIME, PLAIN
from tests.support.attributed import EVERYTHING, WINDOW_MS, Expected, attributed_events
from tests.support.daemon import Daemon, eventually
from tests.support.replicas import insert, random_events
from tests.support.topics import Topic

KILLS = int(os.environ.get("KILLS", "4"))
MOMENTS = ("load", "publish", "start", "load")
VERTICES = 2000


class Author:
    """Writes to vertices of its own, one call at a time, so that the order of its events is known.

    Each call also carries a receipt: an edge that nothing deletes. With `times_ms`, which the
    authors share, events have types, keys and times, and the receipt moves the clock.
    """

    def __init__(self, number, times_ms=None):
        self.name = f"author {number}"
        self.vertices = list(range(number * 40, number * 40 + 40))
        self.acknowledged = []
        self._rng = random.Random(number)
        self._in_doubt = None
        self._times_ms = times_ms

    def write(self, client):
        receipt = insert(self.name, f"{self.name}: {len(self.acknowledged)}")
        if self._times_ms:
            receipt.time_ms = next(self._times_ms)
            events = attributed_events(self._rng, self.vertices[:6], 20, receipt.time_ms)
        else:
            events = random_events(self._rng, self.vertices, 20)
        self._in_doubt = self._in_doubt or [*events, receipt]
        client.write(self._in_doubt)
        self.acknowledged.append(self._in_doubt)
        self._in_doubt = None

    def assert_nothing_lost(self, client):
        receipts = [events[-1].target for events in self.acknowledged]
        assert set(client.distances([self.name] * len(receipts), receipts).distances) <= {1}


def until_killed(call, *arguments):
    with contextlib.suppress(LivepathError):
        while True:
            call(*arguments)
    return time.monotonic()


def wait_for_a_draft(data):
    """Returns in the middle of a publish, unless that is over too quickly to be seen."""
    deadline = time.monotonic() + 5
    while not any(data.glob("generation-*.draft")) and time.monotonic() < deadline:
        pass


def exported(daemon):
    """(source, target, type, key) -> time_ms for each edge that has a time."""
    ids, edges = [], {}
    with grpc.insecure_channel(daemon.address) as channel:
        for part in OracleServiceStub(channel).Export(ExportRequest()):
            ids += part.vertices
            columns = part.sources, part.targets, part.types, part.keys, part.times_ms
            for source, target, type, key, time_ms in zip(*columns, strict=True):
                if time_ms != NO_TIME:
                    edges[*sorted((ids[source], ids[target])), type, key] = time_ms
    return edges


def assert_same_graph(daemon, model, first, authors, rng):
    # The model looks at every edge after each event, so it gets only those that can change.
    written = first.subgraph(str(vertex) for author in authors for vertex in author.vertices)
    others = first.edges - written.edges
    client, expected = daemon.client, Expected(model, written.edges, directed=False)
    expected.write([e for a in authors for events in a.acknowledged for e in events])
    edges = expected.edges()
    assert client.status().edges == len(edges) + len(others)
    if not model.is_plain:
        assert exported(daemon) == {
            (*sorted(e[:2]), e.type, e.key): e.time_ms for e in edges if e.time_ms is not None
        }
    graph = expected.networkx()
    graph.add_edges_from(others)
    pairs = [(str(s), str(t)) for a in authors for s, t in itertools.combinations(a.vertices, 2)]
    are_edges = client.distances(*zip(*pairs, strict=True)).distances == 1
    assert are_edges.tolist() == [graph.has_edge(*pair) for pair in pairs]
    source, targets = str(rng.randrange(VERTICES // 2, VERTICES)), list(first)
    truth = nx.shortest_path_length(graph, source)
    found = client.distances([source] * len(targets), targets).distances
    assert found.tolist() == [truth.get(target, math.inf) for target in targets]


@pytest.mark.timeout(600 + 30 * KILLS)
@pytest.mark.parametrize(
    ("log", "model"), [("embedded", PLAIN), ("kafka", PLAIN), ("kafka", EVERYTHING)]
)
def test_acknowledged_write_survives_kill(log, model, tmp_path, request):
    rng, data, graph = random.Random(0), tmp_path / "data", tmp_path / "edges.txt"
    first = nx.relabel_nodes(nx.barabasi_albert_graph(VERTICES, 3, seed=0), str)
    nx.write_edgelist(first, graph, data=False)
    topic = request.getfixturevalue("topic") if log == "kafka" else None
    flags = ["--graph", graph, "--rebuild-after", 500, *(topic.flags if topic else ())]
    times_ms, kills = None, KILLS if model.is_plain else KILLS // 2
    if not model.is_plain:
        flags += ["--typed", "--parallel", "--window", f"{WINDOW_MS // 1000}s"]
        times_ms = itertools.count(WINDOW_MS)
    authors, bad_records, start_seconds = [Author(n, times_ms) for n in range(3)], 0, 0

    with Daemon(data, *flags, ready=False):  # leaving the block is a SIGKILL: in the first load
        wait_for_a_draft(data)
    for moment in [*itertools.islice(itertools.cycle(MOMENTS), kills), None]:
        if topic:
            topic.produce([(b"key", b"no event")])
            bad_records += 1
        with ThreadPoolExecutor() as pool, Daemon(data, *flags, ready=False) as daemon:
            began, client = time.monotonic(), daemon.client
            if moment == "start":
                time.sleep(rng.uniform(0, start_seconds))
                continue
            daemon.wait_until_ready()
            start_seconds = time.monotonic() - began
            for author in authors:
                author.assert_nothing_lost(client)
                author.write(client)  # again, if the kill left it in doubt
            assert_same_graph(daemon, model, first, authors, rng)
            assert client.status().rejected_records == bad_records
            if moment:
                load = [pool.submit(until_killed, author.write, client) for author in authors]
                time.sleep(rng.uniform(0, 0.5))
                if moment == "publish" or rng.random() < 0.5:
                    load.append(pool.submit(until_killed, client.rebuild))
                wait_for_a_draft(data) if moment == "publish" else time.sleep(rng.uniform(0, 0.2))
                killed = time.monotonic()
                daemon.kill()
                assert all(job.result() > killed for job in load), "a call failed before the kill"
    print(sum(len(author.acknowledged) for author in authors), "writes were acknowledged")


@pytest.mark.timeout(600 + 30 * KILLS)
def test_no_cycle_is_lost_to_kills_or_to_the_broker_s_absence(tmp_path, broker, topic):
    """The two edges of a ring lie in two partitions, so a replay could meet them in any order."""
    rng, outlet = random.Random(0), Topic(topic.address, f"{topic.name}-cycles")
    outlet.create(2)
    flags = *topic.flags, "--directed", "--cycles", 2, "--cycles-topic", outlet.name
    rings, after, told, end = 0, {}, [], {}

    def produce(numbers, *, closing):
        for partition in (0, 1):
            ends = [(f"a{n}", f"b{n}") for n in numbers if (n + closing) % 2 == partition]
            events = [
                {"op": "insert", "source": e[closing], "target": e[1 - closing]} for e in ends
            ]
            end.update(topic.produce([(b"k", json.dumps(e).encode()) for e in events], partition))

    def read(daemon):
        for cycle in daemon.client.cycles(after, until=end):
            told.append(cycle)
            after.update(cycle.position)

    for life in range(KILLS // 2):
        with Daemon(tmp_path, *flags, "--rebuild-after", rng.choice([300, 10**6])) as daemon:
            produce(range(rings, rings + 200), closing=False)
            produce(range(rings, rings + 100), closing=True)
            read(daemon)
            produce(range(rings + 100, rings + 150), closing=True)
            if life == 1:
                broker.kill()
            time.sleep(rng.uniform(0, 0.05))
        if life == 1:
            broker.start()
        produce(range(rings + 150, rings + 200), closing=True)
        rings += 200
    with Daemon(tmp_path, *flags) as daemon:
        read(daemon)
        eventually(lambda: daemon.metric("livepath_unsent_cycles") == 0)
    assert sorted(int(cycle.edges[0].source[1:]) for cycle in told) == list(range(rings))
    sent = {r.key: json.loads(r.value) for some in outlet.consume().values() for r in some}
    assert {key: value["edges"][0]["source"] for key, value in sent.items()} == {
        b"%d:%d" % (cycle.partition, cycle.offset): cycle.edges[0].source for cycle in told
    }


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_daemon_whose_files_cannot_grow_answers_and_recovers(tmp_path):
    def limit_files(size_bytes):
        limit = resource.RLIMIT_FSIZE
        resource.prlimit(daemon.process.pid, limit, (size_bytes, resource.getrlimit(limit)[1]))

    with Daemon(tmp_path) as daemon:
        daemon.client.insert("a", "b")
        limit_files(4096)
        for call in (lambda: daemon.client.write([insert("b", "c")] * 500), daemon.client.rebuild):
            with pytest.raises(LivepathError, match="is full; make room") as refusal:
                call()
            assert refusal.value.code.name == "RESOURCE_EXHAUSTED"
        assert daemon.client.distance("a", "b").distance == 1
        limit_files(resource.getrlimit(resource.RLIMIT_FSIZE)[0])
        assert daemon.client.insert("b", "d") == {0: 1}
        assert daemon.client.rebuild().position == {0: 1}
    with Daemon(tmp_path) as daemon:
        assert daemon.client.distances(["a", "a"], ["c", "d"]).distances.tolist() == [math.inf, 2]


def test_a_folder_of_another_topic_is_refused(tmp_path, topic):
    with Daemon(tmp_path, *topic.flags):
        pass
    with Daemon(tmp_path, "--kafka", topic.address, "--topic", "other", ready=False) as daemon:
        assert daemon.wait() == 1
        assert f'belongs to the Kafka topic "{topic.name}"' in daemon.log()
