"""What cycles cost: in an Oracle, against a query for each event, and in a daemon behind Kafka.

Cycles have at most 6 edges. The topic has one partition, so the daemon finds what an Oracle does.
"""

import asyncio
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import grpc
import numpy as np

from benchmarks.graphs import Case, churn
from benchmarks.report import Report, figure, require
from benchmarks.updates import SLICE_EVENTS
from deploy.kafka.broker import Broker, free_port, missing_tools
from livepath.v1 import livepath_pb2 as pb
from livepath.v1.livepath_pb2_grpc import OracleServiceStub
from livepath_daemon.replica.ingest import FAR_BEHIND_RECORDS
from livepath_oracle import Oracle
from livepath_oracle.memory.arrays import BoolArray, FloatArray, Int64Array
from tests.support.daemon import Daemon, freeze
from tests.support.topics import Topic

_MAX_EDGES, _DAY_SECONDS = 6, 86_400
_BURST = FAR_BEHIND_RECORDS * 9 // 10  # the daemon repairs its index for so many
_BACKLOG, _ASKED_EVENTS, _ROUNDS = 600_000, 3000, 3
_BATCHES_PER_SECOND, _PACED_SECONDS = 200, 5


class Stream(NamedTuple):
    """A first graph, and events that go on for ever: round after round of the same edges."""

    name: str
    first: Int64Array  # a row for each edge
    rows: Int64Array
    inserts: BoolArray
    days: Int64Array | None = None  # without them, every other round undoes the one before

    def oracle(self) -> Oracle:
        window = None if self.days is None else "30d"
        return Oracle.from_edges(self.first[:, 0], self.first[:, 1], directed=True, window=window)

    def events(self, begin: int, end: int) -> dict[str, Any]:
        """Return some events as the keywords of `Oracle.apply`."""
        rounds, at = np.divmod(np.arange(begin, end), len(self.rows))
        ends = {"sources": self.rows[at, 0], "targets": self.rows[at, 1]}
        if self.days is None:
            return ends | {"inserts": self.inserts[at] ^ (rounds % 2 == 1)}
        days = self.days[at] + rounds * self.days.max()
        return ends | {"inserts": self.inserts[at], "times": days * _DAY_SECONDS}


def streams(cases: list[Case], transfers: Path | None) -> list[Stream]:
    """Return churn on a directed graph, and the payments if their file is there."""
    case = max((c for c in cases if c.directed), key=lambda c: len(c.rows), default=None)
    case = case or next(Case(f"{c.name}, directed", c.rows, True, True) for c in cases if c.social)
    changes = churn(case)
    first, rows = (edges[:, :2].astype(np.int64) for edges in (changes.before, changes.events))
    found = [Stream(case.name, first, rows, changes.inserts)]
    if transfers and transfers.exists():
        rows = np.loadtxt(transfers, np.int64, delimiter=",", skiprows=1, usecols=(0, 1, 3))
        found.append(Stream("transfers", rows[:0], rows, np.ones(len(rows), np.bool_), rows[:, 2]))
    return found


def run(found: list[Stream], folder: Path, report: Report) -> None:
    _table(report, "Cycles in an Oracle", {s.name: _in_an_oracle(s, report) for s in found})
    if missing := missing_tools():
        print(f"\nCYCLES BEHIND KAFKA ARE NOT MEASURED: there is no {' and no '.join(missing)}.")
        return
    broker = Broker(folder, free_port())
    try:
        broker.start()
        figures = {s.name: _behind_kafka(s, broker, folder, report) for s in found}
    finally:
        broker.kill()
    _table(report, "Cycles behind Kafka", figures)


def _table(report: Report, title: str, figures: dict[str, dict[str, str]]) -> None:
    names = next(iter(figures.values()))
    report.table(title, ("", *figures), ((n, *(f[n] for f in figures.values())) for n in names))


def _closing(oracle: Oracle, stream: Stream, begin: int, end: int) -> list[int]:
    """Apply events in slices, and return the numbers of those that close a cycle."""
    closing = []
    for at in range(begin, end, SLICE_EVENTS):
        events = stream.events(at, min(at + SLICE_EVENTS, end))
        cycles = oracle.apply_with_cycles(**events, max_edges=_MAX_EDGES)
        require(not any(cycle.cut_off for cycle in cycles), "a search was cut off")
        closing += [at + cycle.event for cycle in cycles]
    return closing


def _closing_by_queries(oracle: Oracle, stream: Stream, begin: int, end: int) -> list[int]:
    closing, columns = [], stream.events(begin, end)
    for at in range(end - begin):
        event = {name: column[at : at + 1] for name, column in columns.items()}
        oracle.apply(**event)
        source, target = event["sources"].item(), event["targets"].item()
        if event["inserts"].item() and source != target:
            way = oracle.path(target, source, max_distance=_MAX_EDGES - 1).vertices
            closing += [begin + at] * bool(way)
    return closing


def _plainly(oracle: Oracle, stream: Stream, begin: int, end: int) -> list[int]:
    for at in range(begin, end, SLICE_EVENTS):
        oracle.apply(**stream.events(at, min(at + SLICE_EVENTS, end)))
    return []


def _in_an_oracle(stream: Stream, report: Report) -> dict[str, str]:
    def rate_of(way: Callable[..., list[int]], begin: int, end: int) -> tuple[float, list[int]]:
        oracle = stream.oracle()
        oracle.apply(**stream.events(0, begin))
        began = time.process_time()
        closing = way(oracle, stream, begin, end)
        return (end - begin) / (time.process_time() - began), closing

    count = len(stream.rows)
    asked = range(count // 2, count // 2 + _ASKED_EVENTS)
    _closing(stream.oracle(), stream, 0, 30 * SLICE_EVENTS)  # loads the kernels
    (without, _), (with_cycles, closing) = (rate_of(way, 0, count) for way in (_plainly, _closing))
    by_queries, expected = rate_of(_closing_by_queries, asked.start, asked.stop)
    require([at for at in closing if at in asked] == expected, "the cycles and the queries differ")
    share, times = with_cycles / without, with_cycles / by_queries
    report.target(f"An Oracle with cycles, {stream.name}", "50%", f"{share:.0%}", share >= 0.5)
    what = f"Cycles against a query for each event, {stream.name}"
    report.target(what, "10x", f"{figure(times)}x", times >= 10)
    return {
        "Events, and those that close a cycle": f"{count:,} and {len(closing):,}",
        "`apply`, events a second": figure(without),
        "`apply_with_cycles`": figure(with_cycles),
        "`apply` and `path` for each single event": figure(by_queries),
    }


class _Feed:
    """Sends a stream's events to a topic of its own, in order."""

    def __init__(self, stream: Stream, topic: Topic) -> None:
        self.count = 0
        self._stream, self._topic = stream, topic

    def send(self, count: int, size: int = 1000, pause_seconds: float = 0) -> list[float]:
        """Send the next events in batches of this size, and return when each batch left."""
        columns = self._stream.events(self.count, self.count + count)
        values = [
            b'{"op":"%s","source":%d,"target":%d%s}'
            % (b"insert" if insert else b"delete", source, target, b',"time":%d' * len(at) % (*at,))
            for source, target, insert, *at in zip(
                *(c.tolist() for c in columns.values()), strict=True
            )
        ]
        self.count += count

        async def produce() -> list[float]:
            async with self._topic.producer(max_batch_size=1 << 20) as producer:
                batches = [producer.create_batch() for _ in range(0, count, size)]
                for at, value in enumerate(values):
                    batches[at // size].append(timestamp=None, key=None, value=value)
                began, left, sent = time.perf_counter(), [], []
                for at, batch in enumerate(batches):
                    await asyncio.sleep(began + at * pause_seconds - time.perf_counter())
                    left.append(time.perf_counter())
                    sent.append(await producer.send_batch(batch, self._topic.name, partition=0))
                await asyncio.gather(*sent)
                return left

        return asyncio.run(produce())


def _rate(daemon: Daemon, feed: _Feed, count: int) -> float:
    """Return the records a second at which the daemon applies so many that wait for it."""
    freeze(daemon.process)
    feed.send(count)
    began = time.perf_counter()
    daemon.process.send_signal(signal.SIGCONT)
    daemon.client.distance(0, 0, at_least={0: feed.count - 1})
    seconds = time.perf_counter() - began
    daemon.client.rebuild()  # so that none is due while the next clock runs
    return count / seconds


def _delays(daemon: Daemon, feed: _Feed, rate: float) -> tuple[list[float], list[float], list[int]]:
    """Return the seconds until each batch is visible and each cycle is here, and their offsets."""
    size, first = int(rate / _BATCHES_PER_SECOND), feed.count
    ends = range(first + size - 1, first + size * _BATCHES_PER_SECOND * _PACED_SECONDS, size)
    connected = threading.Event()

    def see() -> list[float]:
        seen: list[float] = []
        while len(seen) < len(ends):
            reached = daemon.client.distance(0, 0, at_least={0: ends[len(seen)]}).position[0]
            seen += [time.perf_counter()] * ((reached - first + 1) // size - len(seen))
        return seen

    def hear() -> list[tuple[float, pb.CyclesResponse]]:
        heard = []
        with grpc.insecure_channel(daemon.address) as channel:
            for response in OracleServiceStub(channel).Cycles(pb.CyclesRequest()):
                heard.append((time.perf_counter(), response))
                connected.set()
                if response.position.offsets[0] >= ends[-1]:
                    break
        return heard

    with ThreadPoolExecutor(2) as threads:
        seeing, hearing = threads.submit(see), threads.submit(hear)
        require(connected.wait(60), "the stream of cycles did not begin")
        left = feed.send(size * len(ends), size, 1 / _BATCHES_PER_SECOND)
    arrivals = {c.offset: at for at, response in hearing.result() for c in response.cycles}
    heard = [at - left[(offset - first) // size] for offset, at in arrivals.items()]
    return np.subtract(seeing.result(), left).tolist(), heard, list(arrivals)


def _behind_kafka(stream: Stream, broker: Broker, folder: Path, report: Report) -> dict[str, str]:
    with ExitStack() as stopping:
        both = []  # they take turns, so that a busy spell of the machine slows both
        for flags in ((), ("--cycles", _MAX_EDGES)):
            topic = Topic(broker.address, f"events-{time.time_ns()}")
            topic.create(1)
            stream.oracle().save(folder / topic.name)
            daemon = Daemon(folder / topic.name, *topic.flags, *flags, "--log-level", "warning")
            both.append((stopping.enter_context(daemon), _Feed(stream, topic)))

        def best_rates(count: int, rounds: int) -> FloatArray:
            return np.max([[_rate(*one, count) for one in both] for _ in range(rounds)], axis=0)

        repairing, (daemon, feed) = best_rates(_BURST, _ROUNDS), both[1]
        oracle, paced = stream.oracle(), feed.count
        visible, heard, offsets = _delays(daemon, feed, repairing[1] / 4)
        oracle.apply(**stream.events(0, paced))
        require(offsets == _closing(oracle, stream, paced, feed.count), "the daemon's cycles")
        catching_up = best_rates(_BACKLOG, 2)
    for what, (without, with_cycles) in (("Ingest", repairing), ("Catching up", catching_up)):
        share = with_cycles / without
        report.target(f"{what} with cycles, {stream.name}", "50%", f"{share:.0%}", share >= 0.5)
    delays = np.quantile(visible, (0.5, 0.99)), np.quantile(heard, (0.5, 0.99))
    times = delays[1][1] / delays[0][1]
    what = f"p99 from produce to a cycle's arrival, {stream.name}"
    report.target(what, "2x that to visible", f"{figure(times)}x", times <= 2)
    pairs = {
        "With repair, records a second without and with cycles": repairing,
        "Catching up, the same": catching_up,
        "From produce to visible, median and p99, ms": 1e3 * delays[0],
        "From produce to a cycle's arrival, the same": 1e3 * delays[1],
    }
    return {name: " and ".join(map(figure, pair)) for name, pair in pairs.items()}
