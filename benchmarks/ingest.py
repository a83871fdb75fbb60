"""The daemon behind a real broker: catching up, keeping up, and answering meanwhile."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import uvloop

from benchmarks import baseline
from benchmarks.graphs import Case, Churn, churn
from benchmarks.load import can_make_calls, make_calls
from benchmarks.producing import PARTITIONS, as_json, avro_writer, bare_fetch_rate, batches_of, send
from benchmarks.report import Report, figure, require
from benchmarks.serving import distance_requests, server_of
from benchmarks.timing import timed
from deploy.kafka.broker import Broker, free_port, missing_tools
from livepath import Client, LivepathError
from livepath.v1 import livepath_pb2 as pb
from livepath_daemon.replica.ingest import FAR_BEHIND_RECORDS
from livepath_daemon.replica.writer import SLICE_SECONDS
from livepath_oracle.memory.arrays import AnyArray, BoolArray
from tests.support.daemon import Daemon, eventually
from tests.support.registry import LightRegistry
from tests.support.topics import Topic

_BACKLOG_RECORDS = 2_000_000
_CALLS_PER_SECOND, _LOAD_SECONDS = 500, 10
_BATCHES_PER_SECOND = 200
_DELAY_SAMPLES = 200
_BATCH_PAIRS, _BURSTS, _FAIR_SHARE = 10_000, 3, 0.35


def run(case: Case, folder: Path, report: Report) -> None:
    if missing := missing_tools():
        print(f"\nKAFKA IS NOT MEASURED: there is no {' and no '.join(missing)}.")
        return
    if not can_make_calls():
        return
    changes = _churn_of(case)
    case.build(changes.before).save(folder / "data")
    broker = Broker(folder, free_port())
    try:
        broker.start()
        topic = Topic(broker.address, "benchmark")
        topic.create(PARTITIONS)
        flags = (folder / "data", *topic.flags, "--log-level", "warning")
        figures = _catch_up(case, changes, topic, flags, report)
        with Daemon(*flags) as daemon:
            figures |= _keep_up(case, changes, topic, daemon, report)
            figures |= _beside_batches(case, changes, topic, daemon, report)
    finally:
        broker.kill()
    report.table(f"Kafka, {case.name}", ("", "Measured"), figures.items())


def avro_beside_json(case: Case, folder: Path, report: Report) -> None:
    """Catch up with the same backlog in each format."""
    if missing := missing_tools():
        print(f"\nAVRO IS NOT MEASURED: there is no {' and no '.join(missing)}.")
        return
    changes = _churn_of(case)
    events, inserts = _there_and_back(changes, _BACKLOG_RECORDS)
    graph, broker, rates = case.build(changes.before), Broker(folder, free_port()), {}
    with LightRegistry() as registry, ExitStack() as ending:
        ending.callback(broker.kill)
        broker.start()
        for format, spell, flags in (
            ("json", as_json, ()),
            ("avro", avro_writer(registry), ("--schema-registry", registry.url)),
        ):
            graph.save(folder / format)
            topic = Topic(broker.address, format)
            topic.create(PARTITIONS)
            send(topic, batches_of(topic, events, inserts, 1000, spell))
            flags = (
                folder / format,
                *topic.flags,
                "--format",
                format,
                *flags,
                "--log-level=warning",
            )
            rates[format], _ = _read_backlog(case, changes, len(events), flags)
    share = rates["avro"] / rates["json"]
    report.target("Catching up with Avro", "a third of JSON's rate", f"{share:.0%}", share >= 1 / 3)
    rows = [(format, figure(rate)) for format, rate in rates.items()]
    report.table(f"Catching up, {case.name}", ("Format", "Records a second"), rows)


def _churn_of(case: Case) -> Churn:
    return churn(case, min(FAR_BEHIND_RECORDS * 9 // 10, len(case.rows) // 10))


def _there_and_back(changes: Churn, records: float) -> tuple[AnyArray, BoolArray]:
    """About this many events that each change the graph, and that leave it as it was."""
    half = int(min(records // 2, len(changes.inserts)))
    rounds = round(records / (2 * half))
    events, inserts = changes.events[:half], changes.inserts[:half]
    return np.tile(events, (2 * rounds, 1)), np.tile(np.r_[inserts, ~inserts], rounds)


def _applied(client: Client) -> int:
    with suppress(LivepathError):  # while it starts
        return sum(offset + 1 for offset in client.status().position.values())
    return 0


def _check(case: Case, rows: AnyArray, daemon: Daemon) -> None:
    graph = baseline.from_rows(rows, case.directed)
    pairs = baseline.random_pairs(graph, 1000)
    found = daemon.client.distances(*graph.ids[pairs]).distances
    require(np.allclose(found, baseline.distances(graph, *pairs)), "the graph behind Kafka")


def _read_backlog(
    case: Case, changes: Churn, records: int, flags: tuple[object, ...]
) -> tuple[float, float]:
    """Returns the records a second, and the seconds from their end until the daemon is ready."""
    with Daemon(*flags, ready=False) as daemon:
        first, began = eventually(lambda: _applied(daemon.client), 600), time.perf_counter()
        eventually(lambda: _applied(daemon.client) == records, 600)
        rate = (records - first) / (time.perf_counter() - began)
        require(first < records / 2, "the backlog was mostly gone before the daemon answered")
        rebuilt = timed(daemon.wait_until_ready).seconds
        require(daemon.client.status().rejected_records == 0, "the backlog's records")
        _check(case, changes.before, daemon)
    return rate, rebuilt


def _catch_up(
    case: Case, changes: Churn, topic: Topic, flags: tuple[object, ...], report: Report
) -> dict[str, str]:
    events, inserts = _there_and_back(changes, _BACKLOG_RECORDS)
    send(topic, batches_of(topic, events, inserts, 1000))
    bare = max(uvloop.run(bare_fetch_rate(topic, len(events))) for _ in range(2))
    rate, rebuilt = _read_backlog(case, changes, len(events), flags)
    goal = "50% of a bare fetch loop"
    report.target("Catching up from Kafka", goal, f"{rate / bare:.0%}", rate >= bare / 2)
    return {
        "A bare aiokafka loop, records a second": figure(bare),
        "Catching up, records a second": figure(rate),
        "Then until ready, with a new index, s": figure(rebuilt),
    }


def _keep_up(
    case: Case, changes: Churn, topic: Topic, daemon: Daemon, report: Report
) -> dict[str, str]:
    client, rates = daemon.client, []
    for inserts in (changes.inserts, ~changes.inserts):
        goal, burst = (
            _applied(client) + len(inserts),
            batches_of(topic, changes.events, inserts, 1000),
        )
        began = time.perf_counter()
        send(topic, burst)
        eventually(lambda goal=goal: _applied(client) == goal)
        rates.append(len(inserts) / (time.perf_counter() - began))
    delay = np.quantile(uvloop.run(_delays(topic, client)), (0.5, 0.99))

    graph = baseline.from_rows(changes.before, case.directed)
    pairs = baseline.random_pairs(graph, _CALLS_PER_SECOND * _LOAD_SECONDS)
    requests, rate = distance_requests(graph.ids[pairs]), max(rates) / 4
    events, inserts = _there_and_back(changes, rate * (_LOAD_SECONDS + 2))
    stream = batches_of(topic, events, inserts, int(rate / _BATCHES_PER_SECOND))
    goal = _applied(client) + len(events)
    load = (server_of(daemon), "Distance", requests, f"-rate={_CALLS_PER_SECOND}")
    idle = make_calls(*load)
    with ThreadPoolExecutor(1) as caller, _rebuilding(client):
        calls = caller.submit(make_calls, *load)
        send(topic, stream, rate)
        lag = goal - _applied(client)
        busy = calls.result()
    eventually(lambda: _applied(client) == goal)
    _check(case, changes.before, daemon)
    found = [pb.DistanceResponse.FromString(raw).answer.distance for raw in idle.responses]
    require(np.allclose(found, baseline.distances(graph, *pairs)), "Distance while idle")

    quiet, loaded = (np.quantile(one.latencies_seconds, (0.5, 0.99)) for one in (idle, busy))
    report.target(
        "p99 of Distance under ingest and rebuilds",
        f"under 3 slices of {SLICE_SECONDS * 1e3:g} ms",
        f"{figure(loaded[1] * 1e3)} ms",
        loaded[1] < 3 * SLICE_SECONDS,
    )
    return {
        "With repair, records a second": figure(max(rates)),
        "From produce to visible, median and p99, ms": _millis(delay),
        f"Distance at {_CALLS_PER_SECOND} calls a second, idle, median and p99, ms": _millis(quiet),
        f"The same at {figure(rate)} records a second, rebuilding all the time": _millis(loaded),
        "Records behind at the end of that": f"{lag:,}",
    }


def _beside_batches(
    case: Case, changes: Churn, topic: Topic, daemon: Daemon, report: Report
) -> dict[str, str]:
    """Ingest, and a client that sends batches without a pause: each alone, and then together."""
    client, graph = daemon.client, baseline.from_rows(changes.before, case.directed)
    ids = graph.ids[baseline.random_pairs(graph, _BATCH_PAIRS)]
    events, inserts = _there_and_back(changes, len(changes.inserts))

    def ingest(meanwhile: Callable[[], object]) -> tuple[float, float]:
        """Returns the records a second, and how often a second `meanwhile` ran."""
        burst, goal = batches_of(topic, events, inserts, 1000), _applied(client) + len(events)
        began = time.perf_counter()
        send(topic, burst)
        rounds = 0
        while _applied(client) < goal:
            meanwhile()
            rounds += 1
        seconds = time.perf_counter() - began
        return len(events) / seconds, rounds / seconds

    def batch() -> None:
        client.distances(*ids)

    client.rebuild()  # so that none falls due while the clock runs
    rates = []
    for _ in range(_BURSTS):
        batches_alone = 10 / timed(lambda: [batch() for _ in range(10)]).seconds
        ingest_alone, _ = ingest(lambda: time.sleep(0.02))
        rates.append((ingest_alone, batches_alone, *ingest(batch)))
    _check(case, changes.before, daemon)
    ingest_alone, batches_alone, ingest_beside, batches_beside = np.median(rates, axis=0)
    shares = ingest_beside / ingest_alone, batches_beside / batches_alone
    report.target(
        f"Ingest beside batches of {_BATCH_PAIRS:,} pairs without a pause",
        f"each keeps {_FAIR_SHARE:.0%} of its rate alone",
        f"ingest {shares[0]:.0%}, the batches {shares[1]:.0%}",
        min(shares) >= _FAIR_SHARE,
    )
    return {
        "Inserts and deletes a second, alone": figure(ingest_alone),
        "The same, beside batches without a pause": figure(ingest_beside),
        f"Batches of {_BATCH_PAIRS:,} pairs a second, alone": figure(batches_alone),
        "The same, beside that ingest": figure(batches_beside),
    }


async def _delays(topic: Topic, client: Client) -> list[float]:
    """Each ends with the first answer that sees the event."""
    delays = []
    async with topic.producer() as producer:
        for op in (b"insert", b"delete") * (_DELAY_SAMPLES // 2):
            began = time.perf_counter()
            value = b'{"op":"%s","source":"here","target":"there","weight":1}' % op
            ack = await producer.send_and_wait(topic.name, value, b"here there")
            answer = client.distance("here", "there", at_least={ack.partition: ack.offset})
            delays.append(time.perf_counter() - began)
            require((answer.distance == 1) == (op == b"insert"), "at_least")
    return delays


@contextmanager
def _rebuilding(client: Client) -> Iterator[None]:
    done = threading.Event()

    def rebuild() -> None:
        while not done.is_set():
            client.rebuild()

    thread = threading.Thread(target=rebuild)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _millis(seconds: AnyArray) -> str:
    return " and ".join(figure(1e3 * one) for one in seconds)
