"""The cost of an event, queries after many, and what the index takes to build, hold and open."""

import tempfile
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks import baseline
from benchmarks.graphs import Case, Churn, churn, columns
from benchmarks.queries import check
from benchmarks.report import Report, figure, micros
from benchmarks.timing import side_by_side, timed
from livepath_oracle import Oracle
from livepath_oracle.answers import Mode
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.graph.columns import as_edges, as_events, as_pairs

SLICE_EVENTS = 1000
INDEX_PARTS = ("depths", "sketches", "inverses")
_PARTS = ("ids", "graph", *INDEX_PARTS, "labels", "roads")


class Churned(NamedTuple):
    event_seconds: float
    baseline_seconds: float
    churned_seconds: float
    fresh_seconds: float
    trees_off: int


def apply_churn(case: Case, changes: Churn, *, sketched: bool = True) -> tuple[Engine[None], float]:
    """An engine, since an Oracle may rebuild. Also the seconds an event, with all repair."""
    edges = as_edges(*columns(changes.before))
    engine = Engine(build_snapshot(edges, directed=case.directed, sketched=sketched), None)
    sources, targets, weights = columns(changes.events)

    def work() -> None:
        events = as_events(sources, targets, changes.inserts, weights, weighted=engine.weighted)
        for begin in range(0, len(sources), SLICE_EVENTS):
            engine.apply(events.part(begin, begin + SLICE_EVENTS), None)
        while engine.stats().sketches_off:
            engine.apply(events.part(0, 0), None)

    return engine, timed(work).seconds / len(sources)


def _apply_with_rebuilds(case: Case, changes: Churn) -> tuple[Engine[None], float]:
    """As `apply_churn`, in an Oracle: road labels need rebuilds for so many new roads."""
    oracle, (sources, targets, weights) = case.build(changes.before), columns(changes.events)

    def work() -> None:
        for begin in range(0, len(sources), SLICE_EVENTS):
            some = slice(begin, begin + SLICE_EVENTS)
            lengths = None if weights is None else weights[some]
            oracle.apply(sources[some], targets[some], changes.inserts[some], lengths)

    return oracle._engine, timed(work).seconds / len(sources)


def _has_road_labels(case: Case) -> bool:
    return case.oracle._engine.stats().has_road_labels


def measure(case: Case) -> Churned:
    changes, apply = churn(case), _apply_with_rebuilds if _has_road_labels(case) else apply_churn
    engine, event_seconds = apply(case, changes)
    fresh = Engine(build_snapshot(as_edges(*columns(changes.after)), directed=case.directed), None)
    graph = baseline.from_rows(changes.after, case.directed)
    pairs = baseline.random_pairs(graph, case.pair_count)
    ids = as_pairs(*graph.ids[pairs])
    base, *ours = side_by_side(
        {
            "baseline": lambda: baseline.distances(graph, *pairs),
            "churned": lambda: engine.answers(*ids, Mode.EXACT)[0],
            "fresh": lambda: fresh.answers(*ids, Mode.EXACT)[0],
        }
    ).values()
    for _, answers in ours:
        check(answers, base.result, "exact", f"{case.name} after churn")
    each = [seconds / case.pair_count for seconds, _ in (base, *ours)]
    return Churned(event_seconds, each[0], each[1], each[2], engine.stats().trees_off)


def run(cases: list[Case], report: Report) -> None:
    found = [measure(case) for case in cases]
    report.table(
        "Updates, and EXACT after a tenth of the edges have changed",
        ("Graph", "µs an event", "in baseline queries", "EXACT µs", "fresh µs", "Trees off"),
        (
            (case.name, micros(event), figure(event / base), micros(churned), micros(fresh), off)
            for case, (event, base, churned, fresh, off) in zip(cases, found, strict=True)
        ),
    )
    slowdowns: dict[str, list[float]] = {}
    for case, one in zip(cases, found, strict=True):
        what = "EXACT after 10% churn" + ", road maps" * _has_road_labels(case)
        slowdowns.setdefault(what, []).append(one.churned_seconds / one.fresh_seconds)
    for what, times in slowdowns.items():
        report.target(what, "1.3x fresh", f"at most {figure(max(times))}x", max(times) <= 1.3)
    cost = found[0].event_seconds / found[0].baseline_seconds
    report.target(f"An update, {cases[0].name}", "under 1 baseline query", figure(cost), cost < 1)

    header = ("Graph", "Build s", "Open s", *(f"{part} B" for part in _PARTS))
    report.table("Build, open, and bytes a vertex", header, map(_sizes, cases))
    size = sum(_bytes_a_vertex(cases[0].oracle)[part] for part in INDEX_PARTS)
    report.target(
        f"Index in memory, {cases[0].name}", "480 B a vertex", f"{size:.0f} B", size < 480
    )


def build_and_open_seconds(case: Case) -> tuple[float, float]:
    build, oracle = timed(lambda: case.build(case.rows))
    with tempfile.TemporaryDirectory() as folder:
        oracle.save(folder)
        del oracle
        return build, timed(lambda: Oracle.open(folder)).seconds


def _sizes(case: Case) -> Iterator[str]:
    yield case.name
    yield from map(figure, build_and_open_seconds(case))
    sizes = _bytes_a_vertex(case.oracle)
    yield from (f"{sizes.get(part, 0):.0f}" for part in _PARTS)


def _bytes_a_vertex(oracle: Oracle) -> dict[str, float]:
    sizes = oracle._engine.stats().size_bytes
    return {part: size / oracle.vertex_count for part, size in sizes.items()}
