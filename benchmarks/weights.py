"""Small worlds with weights, and what the sketches give each kind of query.

The times of queries are the processor's, since FAST and EXACT differ by less than a busy clock.
"""

import functools
import time
from collections.abc import Callable, Iterator
from statistics import geometric_mean, mean
from typing import NamedTuple

import numpy as np

from benchmarks import baseline
from benchmarks.graphs import Case, churn, columns
from benchmarks.queries import check
from benchmarks.report import Report, figure, micros
from benchmarks.timing import side_by_side
from benchmarks.updates import apply_churn
from livepath_oracle.answers import Mode
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.graph.columns import as_edges, as_pairs
from livepath_oracle.memory.arrays import AnyArray

_SOCIAL, _PEERS = ("dblp", "gowalla", "epinions"), "gnutella, directed"
_WHOLE = "1 to 100"
_SPREADS: dict[str, Callable[[np.random.Generator, int], AnyArray]] = {
    _WHOLE: lambda random, count: random.integers(1, 101, count),
    "100 to 110": lambda random, count: random.integers(100, 111, count),
    "Pareto, whole": lambda random, count: np.minimum(random.pareto(0.7, count) + 1, 4e6) // 1,
    "log-normal": lambda random, count: random.lognormal(0, 4, count),
    "fractions under 1": lambda random, count: random.random(count),
    "30% zero": lambda random, count: random.integers(1, 101, count) * (random.random(count) > 0.3),
}
_EVENTS, _QUESTIONS = 20_000, 300


class Speeds(NamedTuple):
    """The seconds for a random pair, and the share of FAST's answers that are exact."""

    baseline: float
    dijkstra: float  # EXACT with the trees alone
    exact: float
    fast: float
    fast_share: float

    def cells(self) -> list[str]:
        ours = (f"{micros(one)} ({figure(self.baseline / one)}x)" for one in self[1:4])
        return [micros(self.baseline), *ours, f"{self.fast_share:.1%}"]


def run(cases: list[Case], report: Report) -> None:
    """Without the named graphs, the first social one stands in for them."""
    plain = [case for case in cases if case.name in _SOCIAL] or cases[:1]
    socials = [_with_weights(case, _WHOLE, case.name) for case in plain]
    graphs = socials + [case for case in cases if case.name == _PEERS]
    header = ("Baseline µs", "With Dijkstra", "EXACT", "FAST", "FAST is exact")
    found = [_measure(case) for case in graphs]
    rows = ([case.name, *one.cells()] for case, one in zip(graphs, found, strict=True))
    report.table(f"Weights from {_WHOLE}", ("Graph", *header), rows)
    _judge(found, found[: len(socials)], report)

    smallest = min(plain, key=lambda case: len(case.rows))
    others = [_with_weights(smallest, spread, spread) for spread in _SPREADS if spread != _WHOLE]
    others.append(_with_weights(smallest, _WHOLE, f"{_WHOLE}, directed", directed=True))
    found = [_measure(case) for case in others]
    rows = ([case.name, *one.cells()] for case, one in zip(others, found, strict=True))
    report.table(f"Other weights, {smallest.name}", ("Weights", *header), rows)
    lead = min(one.dijkstra / one.exact for one in found)
    report.target("EXACT, other weights", "no slower than Dijkstra", f"{figure(lead)}x", lead >= 1)

    header = ("Graph", "EXACT", "FAST", "Ten nearest", "Ten FAST paths", "Paths found", "Event")
    title = "With the whole index and with the trees alone, µs"
    report.table(title, header, map(_worth_of_index, (plain[0], socials[0])))


def _with_weights(case: Case, spread: str, name: str, *, directed: bool = False) -> Case:
    """In a directed graph, each edge points one way at random."""
    random, ends = np.random.default_rng(0), case.rows[:, :2]
    weights = _SPREADS[spread](random, len(ends))
    ends = random.permuted(ends, axis=1) if directed else ends
    return Case(name, np.c_[ends, weights], directed, social=True)


def _engines(case: Case) -> list[Engine[None]]:
    """Return an engine with the whole index, and one with the trees alone."""
    build = functools.partial(build_snapshot, as_edges(*columns(case.rows)), directed=case.directed)
    return [Engine(build(sketched=is_whole), None) for is_whole in (True, False)]


def _measure(case: Case) -> Speeds:
    pairs, (whole, bare) = baseline.random_pairs(case.graph, case.pair_count), _engines(case)
    ids = as_pairs(*case.graph.ids[pairs])
    times = side_by_side(
        {
            "baseline": lambda: baseline.distances(case.graph, *pairs),
            "dijkstra": lambda: bare.answers(*ids, Mode.EXACT)[0],
            "exact": lambda: whole.answers(*ids, Mode.EXACT)[0],
            "fast": lambda: whole.answers(*ids, Mode.FAST)[0],
        },
        time.thread_time,
    )
    truth = times["baseline"].result
    for name in ("dijkstra", "exact"):
        check(times[name].result, truth, "exact", case.name)
    share = check(times["fast"].result, truth, "fast", case.name)
    return Speeds._make([*(one.seconds / len(truth) for one in times.values()), share])


def _judge(graphs: list[Speeds], socials: list[Speeds], report: Report) -> None:
    gains = [one.baseline / one.exact for one in graphs]
    report.target(
        "EXACT, with weights",
        "mean 8x the baseline, none under 2.5x",
        f"mean {figure(geometric_mean(gains))}x, least {figure(min(gains))}x",
        geometric_mean(gains) >= 8 and min(gains) >= 2.5,
    )
    share = mean(one.fast_share for one in socials)
    lead = min(one.exact / one.fast for one in socials)
    report.target(
        "FAST, social graphs with weights",
        "95% exact, faster than EXACT",
        f"{share:.1%}, at least {figure(lead)}x EXACT",
        share >= 0.95 and lead > 1,
    )


def _worth_of_index(case: Case) -> Iterator[str]:
    """Yield a row in which each cell has a figure with the whole index, and one without."""
    ids = case.graph.ids[baseline.random_pairs(case.graph, case.pair_count)]
    few, engines = ids.T[:_QUESTIONS].tolist(), _engines(case)

    def paths(engine: Engine[None]) -> float:
        found = (engine.paths(*pair, Mode.FAST, 10, shortest_only=False)[0] for pair in few)
        return mean(len(one.routes) for one in found)

    yield f"{case.name}, with weights" if case.graph.weighted else case.name
    works: list[tuple[Callable[[Engine[None]], object], int]] = [
        (lambda engine: engine.answers(*as_pairs(*ids), Mode.EXACT), ids.shape[1]),
        (lambda engine: engine.answers(*as_pairs(*ids), Mode.FAST), ids.shape[1]),
        (lambda engine: [engine.nearest(source, 10, None) for source, _ in few], len(few)),
        (paths, len(few)),
    ]
    for work, count in works:
        rivals = {str(at): functools.partial(work, engine) for at, engine in enumerate(engines)}
        times = side_by_side(rivals, time.thread_time)
        yield " and ".join(micros(one.seconds / count) for one in times.values())
    yield " and ".join(figure(one.result) for one in times.values())
    changes = churn(case, _EVENTS)
    costs = (apply_churn(case, changes, sketched=is_whole)[1] for is_whole in (True, False))
    yield " and ".join(map(micros, costs))
