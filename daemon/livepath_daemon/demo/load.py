"""Put load on a daemon, and measure it from outside."""

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from threading import Event
from typing import Any, NamedTuple, NoReturn

import numpy as np

from livepath import Client, Outcome
from livepath.arguments import Mode
from livepath_daemon.demo.graph import SEED, Sample

EDGES_PER_WRITE = 250
MAX_PAIRS = 100_000
MODES: tuple[Mode, ...] = ("exact", "fast", "estimate")

# `demo --serve` keeps an edge away for long enough to see, and writes ten times a second at most.
AWAY_SECONDS = 6
WRITES_WHILE_AWAY = 60
SERVED_EDGES_PER_WRITE = 100

Change = dict[str, Any]


@dataclass
class Traffic:
    seconds: float = 0
    events: int = 0
    query_seconds: list[float] = field(default_factory=list)


class Timing(NamedTuple):
    mode: Mode
    pairs: int
    seconds: float
    exact_share: float


def stream_and_query(
    client: Client, sample: Sample, seconds: float, report: Callable[[Traffic], None]
) -> Traffic:
    """One thread writes changes, resting as long as each write took; this one asks meanwhile."""
    traffic, stop = Traffic(), Event()
    sources, targets = sample.pairs(MAX_PAIRS, np.random.default_rng(SEED))
    pairs = itertools.cycle(zip(sources.tolist(), targets.tolist(), strict=True))

    def write() -> None:
        for changes in _changes(sample, max(1, min(EDGES_PER_WRITE, len(sample.sources) // 20)), 1):
            sent = time.perf_counter()
            client.write(changes)
            traffic.events += len(changes)
            if stop.wait(time.perf_counter() - sent):
                return

    began = time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            for source, target in pairs:
                asked = time.perf_counter()
                client.distance(source, target)
                now = time.perf_counter()
                traffic.query_seconds.append(now - asked)
                traffic.seconds = now - began
                report(traffic)
                if traffic.seconds >= seconds or writer.done():
                    break
        finally:
            stop.set()
        writer.result()
    traffic.seconds = time.perf_counter() - began
    return traffic


def one_at_a_time(client: Client, pairs: list[tuple[str, str]], seconds: float) -> float:
    """Ask for these pairs in turn for about this long, and return the calls a second."""
    calls, began = 0, time.perf_counter()
    while not calls or time.perf_counter() - began < seconds:
        client.distance(*pairs[calls % len(pairs)])
        calls += 1
    return calls / (time.perf_counter() - began)


def compare_modes(client: Client, sample: Sample, seconds: float) -> list[Timing]:
    """The same pairs in each mode, in one call: as many as EXACT answers in about this time."""
    sources, targets = sample.pairs(MAX_PAIRS, np.random.default_rng(SEED))
    count, timings = 100, list[Timing]()
    while True:
        began = time.perf_counter()
        truth = client.distances(sources[:count], targets[:count])
        if count == MAX_PAIRS or time.perf_counter() - began > seconds / 4:
            break
        count = min(4 * count, MAX_PAIRS)
    for mode in MODES:
        began = time.perf_counter()
        answers = client.distances(sources[:count], targets[:count], mode=mode)
        elapsed = time.perf_counter() - began
        right = np.isclose(answers.distances, truth.distances, rtol=1e-9, atol=0)
        right &= answers.outcomes != Outcome.UNDECIDED
        timings.append(Timing(mode, count, elapsed, float(right.mean())))
    return timings


def keep_changing(client: Client, sample: Sample, pair: tuple[str, str]) -> NoReturn:
    """Take edges away and put them back, all over the graph and on the pair's shortest path."""
    writes = max(1, min(WRITES_WHILE_AWAY, len(sample.sources) // 20))
    size = max(1, min(SERVED_EDGES_PER_WRITE, len(sample.sources) // 20 // writes))
    changes, detours = _changes(sample, size, writes), _detours(client, pair)
    while True:
        for _ in range(writes):
            time.sleep(AWAY_SECONDS / writes)
            client.write(next(changes))
        client.write(next(detours))


def _changes(sample: Sample, size: int, writes_away: int) -> Iterator[list[Change]]:
    """Each write deletes real edges and restores earlier ones, so the graph keeps its shape."""
    columns = sample.sources, sample.targets, sample.weights, sample.types or itertools.repeat("")
    edges = [
        {"source": str(source), "target": str(target), "weight": weight, "type": type}
        for source, target, weight, type in zip(*columns, strict=False)
    ]
    missing: deque[list[Change]] = deque([[]] * writes_away)
    for at in itertools.cycle(range(0, len(edges), size)):
        missing.append(edges[at : at + size])
        yield _with_op("insert", missing.popleft()) + _with_op("delete", missing[-1])


def _detours(client: Client, pair: tuple[str, str]) -> Iterator[list[Change]]:
    """Delete an edge of the pair's shortest path, restore it, and go on with the next."""
    for turn in itertools.count(1):
        path = client.path(*pair, with_edges=True).edges
        edges = [
            {"source": edge.source, "target": edge.target, "weight": edge.weight, "type": edge.type}
            for edge in path[turn % max(len(path), 1) :][:1]
        ]
        yield _with_op("delete", edges)
        yield _with_op("insert", edges)


def _with_op(op: str, edges: list[Change]) -> list[Change]:
    return [edge | {"op": op} for edge in edges]
