"""What ESTIMATE and ingest cost when the graph is not in the page cache."""

import ctypes
import mmap
import os
import resource
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.report import Report, figure, micros, require
from benchmarks.timing import timed
from livepath_oracle.answers import Mode
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.flattening import flatten
from livepath_oracle.graph.columns import as_events, as_pairs
from livepath_oracle.memory import budget, maps
from livepath_oracle.memory.arrays import AnyArray, Snapshot
from livepath_oracle.store import read_newest

_SINGLE_PAIRS, _BATCHES = 2000, (2000, 100_000)
_CACHE_LIMITS_MIB, _SLICE_EVENTS = (256, 2048), 200
_MS_SYNC, _MADV_PAGEOUT = 4, 21
_RECORDS = ("view.trees.depth", "view.labels.branches")
_TABLES = ("names.", "view.graph.vertex", "view.labels.stale")


class Cost(NamedTuple):
    seconds: float
    waits: float  # for the disk: major page faults
    read_bytes: float


def run(data: Path, budget_bytes: int, vertices: int, new_edges: AnyArray, report: Report) -> None:
    budget.set_budget(budget_bytes, data)
    snapshot = read_newest(data).snapshot
    pairs = np.random.default_rng(1).integers(vertices, size=(2, max(_BATCHES)))

    def singly(engine: Engine[None], count: int) -> list[float]:
        some = pairs.T[:count].tolist()
        return [engine.answer(*pair, Mode.ESTIMATE, with_path=False)[0].distance for pair in some]

    def together(engine: Engine[None], count: int) -> list[float]:
        return engine.answers(*as_pairs(*pairs[:, :count]), Mode.ESTIMATE)[0].distances.tolist()

    expected, rows = together(Engine(snapshot, None, mapped=True), _SINGLE_PAIRS), []
    for evicted, kept in (("the records", _TABLES), ("everything", ())):
        alone = _measure(snapshot, kept, singly, _SINGLE_PAIRS, expected)
        batches = {f"{n:,}": _measure(snapshot, kept, together, n, expected) for n in _BATCHES}
        for size, (seconds, waits, read) in {"1": alone, **batches}.items():
            gain = f"{figure(alone.seconds / seconds)}x"
            rows.append((evicted, size, figure(waits), figure(read / 1024), micros(seconds), gain))
    header = ("Evicted", "Pairs a call", "Waits for the disk", "KiB read", "µs", "Gain")
    report.table("One ESTIMATE, cold", header, rows)
    report.table(
        "The generation",
        ("Part", "Bytes a vertex"),
        (
            (part, figure(size_bytes / snapshot.facts["vertices"]))
            for part, size_bytes in Engine(snapshot, None, mapped=True).stats().size_bytes.items()
        ),
    )
    costs = {limit: _ingest(snapshot, new_edges, limit * budget.MIB) for limit in _CACHE_LIMITS_MIB}
    report.table(
        f"{len(new_edges):,} inserts, from a cold start and with a limited page cache",
        ("Page cache, MiB", "Events a second", "Waits for the disk, an event"),
        ((limit, figure(1 / cost.seconds), figure(cost.waits)) for limit, cost in costs.items()),
    )
    budget.set_budget(None, None)


def _ingest(snapshot: Snapshot, edges: AnyArray, cache_bytes: int) -> Cost:
    """For each event. Whenever it has read `cache_bytes`, all its pages are written and evicted.

    That needs no privilege, but is harsher than a real limit, which would keep the hubs' pages.
    """
    engine, count = Engine(snapshot, None), len(edges)
    generation = maps.map_of(snapshot.arrays[_RECORDS[0]])
    events = as_events(*edges.T.astype(np.int64), np.ones(count, np.bool_), None, weighted=False)

    def work() -> None:
        evicted_at = before.ru_inblock
        for begin in range(0, count, _SLICE_EVENTS):
            engine.apply(events.part(begin, begin + _SLICE_EVENTS), None)
            blocks = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
            if 512 * (blocks - evicted_at) > cache_bytes:
                _evict(engine, generation)
                evicted_at = blocks

    _evict(engine, generation)
    before = resource.getrusage(resource.RUSAGE_SELF)
    cost = _cost_since(before, timed(work).seconds, count)
    require(engine.stats().edges == snapshot.facts["edges"] + count, "an insert was lost")
    return cost


def _evict(engine: Engine[None], generation: maps.FileMap) -> None:
    live = engine._live
    for _, array in flatten({"names": live.names, "view": live.view, "index": vars(live.index)}):
        if isinstance(region := maps.map_of(array), maps.Region) and region.has_file:
            span = ctypes.c_void_p(region.address), ctypes.c_size_t(region.filled_bytes)
            ctypes.CDLL(None).msync(*span, _MS_SYNC)
        if isinstance(array, np.ndarray) and array.flags.c_contiguous:
            maps.advise(array, _MADV_PAGEOUT)
    _drop_pages(generation)


def _drop_pages(file: maps.FileMap) -> None:
    file.madvise(mmap.MADV_DONTNEED)
    os.posix_fadvise(file.descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def _measure(
    snapshot: Snapshot,
    kept: tuple[str, ...],
    ask: Callable[[Engine[None], int], list[float]],
    count: int,
    expected: list[float],
) -> Cost:
    """For each pair. The arrays whose names begin as in `kept` stay in the page cache."""
    file = maps.map_of(snapshot.arrays[_RECORDS[0]])
    engine = Engine(snapshot, None, mapped=True)
    ask(engine, 1)  # makes a reader
    _drop_pages(file)
    os.posix_fadvise(file.descriptor, 0, 0, os.POSIX_FADV_RANDOM)
    for name, array in snapshot.arrays.items():
        if name.startswith(kept) and array.size:
            _read(file, array)
    before = resource.getrusage(resource.RUSAGE_SELF)
    seconds, found = timed(lambda: ask(engine, count))
    require(found[: len(expected)] == expected, "cold estimates differ from warm ones")
    return _cost_since(before, seconds, count)


def _cost_since(before: resource.struct_rusage, seconds: float, count: int) -> Cost:
    after = resource.getrusage(resource.RUSAGE_SELF)
    blocks = after.ru_inblock - before.ru_inblock
    require(blocks, "nothing was read: the folder must be on a disk, not in memory")
    waits = after.ru_majflt - before.ru_majflt
    return Cost(seconds / count, waits / count, 512 * blocks / count)


def _read(file: maps.FileMap, array: AnyArray) -> None:
    start, step = array.ctypes.data - maps.address_of(file), 1 << 20
    for at in range(0, array.nbytes, step):
        os.pread(file.descriptor, min(step, array.nbytes - at), start + at)
