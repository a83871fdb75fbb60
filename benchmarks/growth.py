"""How the costs grow from 1 to 10 million edges, on generated social graphs."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks import baseline
from benchmarks.graphs import churn, generated_social
from benchmarks.queries import check
from benchmarks.report import Report, figure, micros
from benchmarks.timing import side_by_side, timed
from benchmarks.updates import apply_churn, build_and_open_seconds
from livepath_oracle.answers import Mode
from livepath_oracle.engine.warm_up import Kind, warm_up
from livepath_oracle.graph.columns import as_pairs
from livepath_oracle.memory.arrays import AnyArray

_EVENTS, _PAIRS = 100_000, 20_000
_CHAIN_INSERTS = 50_000
_TIMES = ("Event µs", "EXACT µs", "Baseline µs")


class Costs(NamedTuple):
    first_build_seconds: float  # into memory that the process has not had before
    build_seconds: float
    open_seconds: float
    peak_bytes: int  # of a build
    held_bytes: int
    event_seconds: float
    exact_seconds: float
    baseline_seconds: float


def measure(edges: int) -> Costs:
    warm_up(Kind())
    generated_social(1000)
    before = peak_bytes()
    case = generated_social(edges)
    first_build, stats = timed(lambda: case.build(case.rows)._engine.stats())
    held = sum(stats.size_bytes.values())
    peak = peak_bytes() - before
    build, opened = build_and_open_seconds(case)
    changes = churn(case, _EVENTS)
    engine, event = apply_churn(case, changes)
    graph = baseline.from_rows(changes.after)
    pairs = baseline.random_pairs(graph, _PAIRS)
    ids = as_pairs(*graph.ids[pairs])
    exact, base = side_by_side(
        {
            "exact": lambda: engine.answers(*ids, Mode.EXACT)[0],
            "baseline": lambda: baseline.distances(graph, *pairs),
        }
    ).values()
    check(exact.result, base.result, "exact", f"{edges} generated edges")
    pair_seconds = exact.seconds / _PAIRS, base.seconds / _PAIRS
    return Costs(first_build, build, opened, peak, held, event, *pair_seconds)


def run(report: Report) -> None:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh_process:
        small, large = fresh_process.map(measure, (1_000_000, 10_000_000))
    report.table(
        "Growth",
        ("Edges", "First build s", "Build s", "Open s", "Peak MB", "Held MB", *_TIMES),
        (
            (
                name,
                *map(figure, (*costs[:3], costs[3] / 1e6, costs[4] / 1e6)),
                *map(micros, costs[5:]),
            )
            for name, costs in (("1 million", small), ("10 million", large))
        ),
    )
    _, build, _, peak, held, event, *_ = (
        big / little for little, big in zip(small, large, strict=True)
    )
    report.target(
        "From 1 to 10 million edges",
        "build 12x, memory 13x, an update 2x",
        f"build {figure(build)}x, memory {figure(max(peak, held))}x, an update {figure(event)}x",
        build <= 12 and max(peak, held) <= 13 and event <= 2,
    )
    chain, at_random = _chain_and_random_seconds()
    report.target(
        f"A chain of {_CHAIN_INSERTS:,} inserts",
        "3x random inserts",
        f"{micros(chain)} µs an event, against {micros(at_random)}",
        chain <= 3 * at_random,
    )
    share = large.open_seconds / large.build_seconds
    report.target("Restart, 10 million edges", "0.10 of a build", figure(share), share <= 0.1)


def _chain_and_random_seconds() -> tuple[float, float]:
    """For an insert: of the dearer of two chains, through old and new vertices, and at random."""
    case, count = generated_social(1_000_000), _CHAIN_INSERTS
    vertices = int(case.rows.max()) + 1
    old = np.arange(count + 1)
    new = np.append(0, vertices + old[:-1])
    at_random = np.random.default_rng(0).integers(vertices, size=(2, count))

    def seconds(sources: AnyArray, targets: AnyArray) -> float:
        oracle = case.build(case.rows)
        return timed(lambda: oracle.apply(sources, targets, [True] * count)).seconds / count

    warm_up(Kind())
    return max(seconds(ids[:-1], ids[1:]) for ids in (old, new)), seconds(*at_random)


def peak_bytes() -> int:
    if sys.platform == "linux":  # there ru_maxrss starts at the peak of the parent process
        with open("/proc/self/status") as status:
            return 1024 * next(int(line.split()[1]) for line in status if "VmHWM" in line)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
