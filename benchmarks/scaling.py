"""python -m benchmarks.scaling [--edges 30000000] [--memory 1GiB]: a daemon with a large graph.

It loads a generated graph from a file, takes bursts of events, rebuilds beside a stream of them,
and restarts. The rates are set against those of a daemon with a small graph. Its anonymous memory
is sampled throughout, and the baseline judges its answers once it has ended. Exits with 1 if it
broke the budget. Linux only.
"""

import argparse
import contextlib
import re
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv

from benchmarks import baseline, cold
from benchmarks.feed import Feed, Streamed
from benchmarks.graphs import generated_social
from benchmarks.report import Report, figure, micros, require
from benchmarks.timing import timed
from livepath import Client
from livepath_daemon.runtime.sizing import parse_size
from livepath_oracle.engine.warm_up import Kind, warm_up
from livepath_oracle.generate import social_graph
from livepath_oracle.memory.arrays import AnyArray, Int64Array
from tests.support.daemon import Daemon

_INSERTS, _EVENTS, _PAIRS, _SINGLE_PAIRS = 30_000, 100_000, 20_000, 500
_BUILT_EDGES = 10_000_000  # a build of so many in memory is the measure of a rebuild
_MOST_BEHIND_SECONDS = 1
_SAMPLE_SECONDS, _SAMPLES_PER_LOOK_AT_DISK, _PATIENCE_SECONDS = 0.02, 25, 7200


class Peaks:
    """Of a daemon and its children, for each stage of its life."""

    def __init__(self, data: Path) -> None:
        self.rows: list[tuple[str, float, int, int]] = []
        self.daemon: Daemon | None = None
        self._data = data

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        ended, began = threading.Event(), time.perf_counter()
        with ThreadPoolExecutor(1) as executor:
            peaks = executor.submit(self._sample, ended)
            try:
                yield
            finally:
                ended.set()
        self.rows.append((name, time.perf_counter() - began, *peaks.result()))
        print(*self.rows[-1], file=sys.stderr, flush=True)

    def _sample(self, ended: threading.Event) -> tuple[int, int]:
        memory = disk = samples = 0
        while not ended.wait(_SAMPLE_SECONDS):
            with contextlib.suppress(psutil.Error, FileNotFoundError):
                if self.daemon and samples % _SAMPLES_PER_LOOK_AT_DISK == 0:
                    process = psutil.Process(self.daemon.process.pid)
                    family = [process, *process.children(recursive=True)]
                    disk = max(disk, self._disk_bytes(process.pid))
                if self.daemon:
                    infos = [one.memory_info() for one in family]
                    memory = max(memory, sum(info.rss - info.shared for info in infos))
                    samples += 1
        return memory, disk

    def _disk_bytes(self, pid: int) -> int:
        """Scratch files have no name, so they are found among the maps."""
        named = sum(path.stat().st_size for path in self._data.rglob("*"))
        shared = rf"^(\w+)-(\w+) rw-s .* {re.escape(str(self._data))}/.*\(deleted\)$"
        spans = re.findall(shared, Path(f"/proc/{pid}/maps").read_text(), re.MULTILINE)
        return named + sum(int(end, 16) - int(begin, 16) for begin, end in spans)


class Rates(NamedTuple):
    """Events a second."""

    inserts: float
    mixed: float


def _bursts(client: Client, feed: Feed) -> Rates:
    inserts = feed.burst(client, _INSERTS, with_deletes=False)
    return Rates(inserts, feed.burst(client, _EVENTS, with_deletes=True))


def _write_file(feed: Feed, file: Path) -> Path:
    pyarrow.csv.write_csv(pa.table(list(feed.edges().T), ["source", "target"]), file)
    return file


def _reference_rates(rows: AnyArray, folder: Path) -> Rates:
    feed = Feed(rows.astype(np.int32))
    with Daemon(folder / "small", "--graph", _write_file(feed, folder / "small.csv")) as daemon:
        feed.burst(daemon.client, _EVENTS, with_deletes=True)  # while it loads its other kernels
        return _bursts(daemon.client, feed)


def _build_seconds_an_edge() -> float:
    warm_up(Kind())
    case = generated_social(_BUILT_EDGES)
    return timed(lambda: case.build(case.rows)).seconds / len(case.rows)


def _ask(client: Client, pairs: Int64Array) -> tuple[np.ndarray, float, float]:
    """The exact distances, and the seconds for a pair: in a batch, and alone."""
    began = time.perf_counter()
    lengths = client.distances(*pairs).distances
    between = time.perf_counter()
    singles = [client.distance(*pair).distance for pair in pairs.T[:_SINGLE_PAIRS].tolist()]
    ended = time.perf_counter()
    require(np.array_equal(singles, lengths[:_SINGLE_PAIRS]), "single queries and a batch differ")
    return lengths, (between - began) / _PAIRS, (ended - between) / _SINGLE_PAIRS


def _judge(rows: Int64Array, pairs: Int64Array, lengths: np.ndarray, when: str) -> None:
    graph = baseline.from_rows(rows)
    places = np.minimum(graph.ids.searchsorted(pairs), len(graph.ids) - 1).astype(np.int32)
    known = (graph.ids[places] == pairs).all(axis=0)
    truth = np.full(len(lengths), np.inf)
    truth[known] = baseline.distances(graph, *np.ascontiguousarray(places[:, known]))
    require(np.array_equal(truth, lengths), f"the distances {when} are not the baseline's")


def run(options: argparse.Namespace, folder: Path, report: Report) -> bool:
    """Return whether the daemon kept to its budget."""
    small = np.loadtxt(options.small) if options.small else generated_social(1_000_000).rows
    build_seconds, reference = _build_seconds_an_edge(), _reference_rates(small, folder)
    vertices, data = options.edges * 2 // options.degree, folder / "data"
    feed = Feed(np.stack(social_graph(vertices, 1, options.degree), 1).astype(np.int32))
    file, pairs = _write_file(feed, folder / "edges.csv"), _pairs(vertices)
    peaks, asked = Peaks(data), {}

    def start(closing: contextlib.ExitStack) -> Client:
        daemon = Daemon(data, "--graph", file, "--memory", options.memory, ready=False)
        peaks.daemon = closing.enter_context(daemon)
        daemon.wait_until_ready(_PATIENCE_SECONDS)
        return closing.enter_context(Client(daemon.address, timeout_seconds=_PATIENCE_SECONDS))

    with contextlib.ExitStack() as closing:
        with peaks.stage("Load"):
            client = start(closing)
        with peaks.stage(f"{_INSERTS + _EVENTS:,} events"):
            rates = _bursts(client, feed)
        with peaks.stage("Queries"):
            asked["after the events"], first_edges = _ask(client, pairs), feed.edges()
        with peaks.stage("Rebuild"):
            rebuild_seconds = timed(client.rebuild).seconds / len(first_edges)
        with peaks.stage(f"Rebuilds beside a stream: {options.rebuilds}"):
            rate = options.rate or reference.mixed / 6
            streamed = _stream_across_rebuilds(client, feed, rate, options.rebuilds)
        with peaks.stage("Queries"):
            asked["after the rebuilds"] = _ask(client, pairs)
        on_disk = peaks.daemon and peaks.daemon.metric("livepath_index_on_disk")
    with contextlib.ExitStack() as closing, peaks.stage("Restart and queries"):
        asked["after the restart"] = _ask(start(closing), pairs)

    report.table(
        f"{options.edges:,} edges and {vertices:,} vertices within {options.memory}, "
        f"served from {'disk' if on_disk else 'memory'}",
        ("Stage", "Seconds", "Most memory, MiB", "Most disk, GB"),
        ((n, figure(s), figure(m / 2**20), figure(d / 1e9)) for n, s, m, d in peaks.rows),
    )
    report.table(
        "Events a second, through Write",
        ("Graph", "Inserts", "Inserts and deletes"),
        (("small", *map(figure, reference)), ("large", *map(figure, rates))),
    )
    report.table(
        "EXACT over gRPC",
        ("When", "In a batch, µs", "Alone, µs"),
        ((when, *map(micros, seconds)) for when, (_, *seconds) in asked.items()),
    )
    share = min(ours / theirs for ours, theirs in zip(rates, reference, strict=True))
    least = 1 / 4 if on_disk else 1 / 3
    report.target(
        "A burst, of the small graph's rate", figure(least), figure(share), share >= least
    )
    report.target(
        f"{streamed.events:,} events at {rate:,.0f} a second, across the rebuilds",
        f"ends at most {_MOST_BEHIND_SECONDS} s behind",
        f"{figure(streamed.last_behind_seconds)} s; most {figure(streamed.most_behind_seconds)} s",
        streamed.last_behind_seconds <= _MOST_BEHIND_SECONDS,
    )
    cost = rebuild_seconds / build_seconds
    report.target("A rebuild, for each edge", "2x a build in memory", f"{figure(cost)}x", cost <= 2)
    if on_disk:
        cold.run(data, parse_size(options.memory), vertices, feed.held_back(_INSERTS), report)
    first, second, third = (lengths for lengths, *_ in asked.values())
    _judge(first_edges, pairs, first, "after the events")
    _judge(feed.edges(), pairs, second, "after the rebuilds")
    require(np.array_equal(second, third), "a restart changed the distances")
    most = max(memory for _, _, memory, _ in peaks.rows)
    kept = most <= parse_size(options.memory)
    report.target("Anonymous memory", options.memory, f"{most / 2**20:,.0f}MiB", kept)
    return kept


def _pairs(vertices: int) -> Int64Array:
    return np.random.default_rng(0).integers(vertices, size=(2, _PAIRS))


def _stream_across_rebuilds(client: Client, feed: Feed, rate: float, rebuilds: int) -> Streamed:
    """One rebuild follows another at once, with none of the rest that the daemon would take."""
    with ThreadPoolExecutor(1) as executor:
        rebuilt = executor.submit(lambda: [client.rebuild() for _ in range(rebuilds)])
        streamed = feed.stream(client, rate, rebuilt.done)
        rebuilt.result()
    return streamed


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scaling", description=__doc__)
    parser.add_argument("--edges", type=int, default=30_000_000)
    parser.add_argument("--degree", type=int, default=7, help="the mean")
    parser.add_argument("--memory", default="1GiB")
    parser.add_argument("--small", type=Path, help="an edge list, such as dblp; else generated")
    parser.add_argument("--rebuilds", type=int, default=3, help="beside the stream")
    parser.add_argument("--rate", type=float, help="of the stream; a sixth of the small graph's")
    parser.add_argument("--folder", type=Path, help="on a real disk; the temporary one by default")
    options, report = parser.parse_args(), Report()
    with tempfile.TemporaryDirectory(prefix="livepath-", dir=options.folder) as folder:
        kept = run(options, Path(folder).resolve(), report)
    report.close()
    sys.exit(not kept)


if __name__ == "__main__":
    main()
