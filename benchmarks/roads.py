"""Road labels beside the baseline, the index of trees and RoutingKit, and on a far larger map.

Times are those of the CPU. A map without weights gets the weight 1 on each edge before it changes.
"""

import itertools
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from benchmarks import baseline, timing
from benchmarks.graphs import Case, columns, edges_of, generated_map, near_pairs
from benchmarks.growth import peak_bytes
from benchmarks.queries import check
from benchmarks.report import Report, figure, require
from benchmarks.routingkit import Hierarchy
from livepath_oracle import Oracle
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.engine.warm_up import Kind, warm_up
from livepath_oracle.graph.columns import as_edges
from livepath_oracle.memory.arrays import AnyArray
from livepath_oracle.roads.hierarchy import SPARE_RANKS

_DOUBLED, _HALVED, _CLOSED, _NEW, _SLICE_EVENTS = 400, 400, 180, 20, 10
_NEARBY_HOPS = 6
_NEW_ROADS = "nearby", "random"
_BATCH_PAIRS, _MATRIX_SIDE = 200_000, 1000
_CALLS, _DETOURS, _SINGLE_EVENTS = 2000, 100, 200
_BAY_VERTICES, _GROWTH_BASELINE_PAIRS = 321_270, 100

timed = partial(timing.timed, clock=time.process_time)
side_by_side = partial(timing.side_by_side, clock=time.process_time)
Figures = dict[str, float]  # of one map, by the name of their row


class Speed(NamedTuple):
    """Seconds for a random pair."""

    baseline: float
    exact: float  # in a batch


def run(cases: list[Case], folder: Path | None, report: Report) -> None:
    """`folder` may hold the maps of sydney and of manhattan."""
    maps = [case for case in cases if case.name in ("bay", "bremen, directed")]
    if folder and (file := folder / "sydney.txt.gz").exists():
        maps.append(Case("sydney, directed", np.loadtxt(file), True, False))
    hours = []
    if folder and (file := folder / "manhattan-hours.txt.gz").exists():
        rows = np.loadtxt(file)
        hours = [
            Case("manhattan, directed", np.c_[rows[:, :2], weights], True, False)
            for weights in rows.T[2:]
        ]
    maps = maps + hours[:1] or [case for case in cases if case.name == "generated roads"]
    _warm_up()
    found = {case.name: _measure(case) for case in maps}
    _table(report, "Roads", found)
    _judge(found, report)
    if hours:
        _through_a_day(hours, report)
    _table(report, "Beside RoutingKit's CCH", {c.name: _beside_routingkit(c) for c in maps})
    _growth(report)


def _warm_up() -> None:
    for weighted, road_labels in itertools.product((False, True), repeat=2):
        warm_up(Kind(weighted=weighted, road_like=True, road_labels=road_labels))
    for rows in (np.array([[0, 1]]), np.array([[0, 1, 1]])):
        baseline.distances(baseline.from_rows(rows), *np.zeros((2, 1), np.int32))


def _table(report: Report, title: str, found: dict[str, Figures]) -> None:
    names = next(iter(found.values()))
    rows = ([name, *(figure(one[name]) for one in found.values())] for name in names)
    report.table(title, ("", *found), rows)


def _measure(case: Case) -> Figures:
    edges = columns(case.rows)
    (build, oracle), (tree_build, trees) = side_by_side(
        {
            "labels": lambda: case.build(case.rows),
            "trees": lambda: Oracle(
                build_snapshot(as_edges(*edges), directed=case.directed, road_labels=False)
            ),
        }
    ).values()
    speed = _speed(oracle, case, case.pair_count)
    found = {
        "Baseline, µs": 1e6 * speed.baseline,
        "EXACT in a batch, µs": 1e6 * speed.exact,
        "EXACT, times the baseline's speed": speed.baseline / speed.exact,
        **_paths(oracle, case, speed),
        **_matrix(oracle, case, speed),
        **_beside_trees(oracle, trees, case),
    }
    for new_roads in _NEW_ROADS:
        changing = case.build(_weighted(case).rows)
        event, changed = _change(changing, case, new_roads)
        after = _speed(changing, changed, case.pair_count)
        base = min(speed.baseline, after.baseline)  # so that bay's weights do not flatter us
        found |= {
            f"An event, {new_roads} new roads, µs": 1e6 * event,
            f"An event, {new_roads} new roads, in baseline queries": event / speed.baseline,
            f"EXACT after {new_roads} new roads, times the baseline's speed": base / after.exact,
        }
    every_weight = _every_weight(case.build(_weighted(case).rows), case)
    return found | {
        "Build, s": build,
        "Build, in builds of trees": build / tree_build,
        "New weights for every edge, in builds": every_weight / build,
        **_sizes(oracle),
    }


def _speed(oracle: Oracle, case: Case, checked: int, rounds: int = timing.ROUNDS) -> Speed:
    """Time a batch, and the baseline on its first pairs. SciPy checks all from one vertex."""
    graph, pairs = case.graph, baseline.random_pairs(case.graph, _BATCH_PAIRS)
    ids, few = graph.ids[pairs], pairs[:, :checked].copy()
    bases = [timed(lambda: baseline.distances(graph, *few)) for _ in range(rounds)]
    seconds, answers = side_by_side({"exact": lambda: oracle.distances(*ids)})["exact"]
    _require_same(answers.distances[:checked], bases[0].result, case.name)
    row = oracle.distances(np.full(len(graph.ids), ids[0, 0]), graph.ids).distances
    _require_same(row, dijkstra(graph.forward, indices=pairs[0, 0]), f"a row of {case.name}")
    return Speed(min(base.seconds for base in bases) / checked, seconds / _BATCH_PAIRS)


def _require_same(found: AnyArray | list[float], truth: AnyArray | list[float], what: str) -> None:
    require(np.allclose(found, truth, rtol=1e-12, atol=0), what)


def _random_ids(case: Case, count: int) -> AnyArray:
    return case.graph.ids[baseline.random_pairs(case.graph, count)]


def _paths(oracle: Oracle, case: Case, speed: Speed) -> Figures:
    ids = _random_ids(case, _CALLS)
    pairs = ids.T.tolist()
    seconds, _ = side_by_side({"": lambda: [oracle.path(*pair).distance for pair in pairs]})[""]
    arcs = case.graph.forward
    is_arc = type(arcs)((np.ones(arcs.nnz), arcs.indices, arcs.indptr), arcs.shape)
    for pair, distance in zip(pairs[:_DETOURS], oracle.distances(*ids).distances, strict=False):
        vertices = oracle.path(*pair).vertices
        require([vertices[0], vertices[-1]] == pair, f"the ends of a path on {case.name}")
        if len(path := case.graph.ids.searchsorted(vertices)) > 1:
            require(is_arc[path[:-1], path[1:]].all(), f"the edges of a path on {case.name}")
            _require_same(arcs[path[:-1], path[1:]].sum(), distance, f"a path on {case.name}")
    return {
        "A path, µs": 1e6 * seconds / _CALLS,
        "A path, times the baseline's speed": speed.baseline * _CALLS / seconds,
    }


def _matrix(oracle: Oracle, case: Case, speed: Speed) -> Figures:
    sources, targets = _random_ids(case, _MATRIX_SIDE)
    pairs = sources.repeat(_MATRIX_SIDE), np.tile(targets, _MATRIX_SIDE)
    matrix, batch = side_by_side(
        {"matrix": lambda: oracle.matrix(sources, targets), "": lambda: oracle.distances(*pairs)}
    ).values()
    _require_same(matrix.result.distances.ravel(), batch.result.distances, f"{case.name}'s matrix")
    return {
        "A matrix, ms": 1e3 * matrix.seconds,
        "A matrix, in as many random pairs": matrix.seconds / (speed.exact * _MATRIX_SIDE**2),
        "A matrix, in batches of its own pairs": matrix.seconds / batch.seconds,
    }


def _beside_trees(oracle: Oracle, trees: Oracle, case: Case) -> Figures:
    """Time the trees' EXACT, and a detour around the middle of the path with either index."""
    ids = _random_ids(case, _DETOURS)
    paths = [oracle.path(*pair).vertices for pair in ids.T.tolist()]

    def detours(asked: Oracle) -> list[float]:
        return [asked.distance(p[0], p[-1], avoid=[p[len(p) // 2]]).distance for p in paths]

    exact, ours, theirs = side_by_side(
        {
            "exact": lambda: trees.distances(*ids),
            "labels": partial(detours, oracle),
            "trees": partial(detours, trees),
        }
    ).values()
    check(exact.result, oracle.distances(*ids).distances, "exact", f"{case.name} with trees")
    _require_same(ours.result, theirs.result, f"detours on {case.name}")
    return {
        "EXACT with trees, µs": 1e6 * exact.seconds / _DETOURS,
        "`avoid`, µs": 1e6 * ours.seconds / _DETOURS,
        "`avoid` with trees, µs": 1e6 * theirs.seconds / _DETOURS,
    }


def _sizes(oracle: Oracle) -> Figures:
    stats = oracle._engine.stats()
    require(stats.has_road_labels, f"a map has no road labels: {stats.why_no_road_labels}")
    lengths = oracle._engine._live.view.roads.shared[SPARE_RANKS:, 0] - SPARE_RANKS
    return {
        "Columns of a label": lengths.mean(),
        "Labels and shortcuts, B a vertex": stats.size_bytes["roads"] / stats.vertices,
    }


def _weighted(case: Case) -> Case:
    """Return the map with a weight on each edge, and each edge once."""
    rows = edges_of(case)
    weights = rows[:, 2] if case.graph.weighted else np.ones(len(rows))
    return replace(case, rows=np.c_[case.graph.ids[rows[:, :2].astype(np.int64)], weights])


def _change(oracle: Oracle, case: Case, new_roads: str) -> tuple[float, Case]:
    """Return the seconds for an event, with all repair and any rebuild, and the changed map.

    A new road is half as long as the way between its ends was, so that paths take it.
    """
    random, rows = np.random.default_rng(0), _weighted(case).rows
    rows = rows[random.permutation(len(rows))]
    rows[:_DOUBLED, 2] *= 2
    rows[_DOUBLED : _DOUBLED + _HALVED, 2] /= 2
    if new_roads == "nearby":
        ends = near_pairs(case.graph, 500 * _NEW, _NEARBY_HOPS)[:, :_NEW].copy()
    else:
        ends = baseline.random_pairs(case.graph, _NEW, seed=2)
    new = np.c_[case.graph.ids[ends].T, baseline.distances(case.graph, *ends) / 2]
    events = np.r_[new, rows[: _DOUBLED + _HALVED], rows[-_CLOSED:]]
    slices = random.permutation(len(events)).reshape(-1, _SLICE_EVENTS)
    batches = [(*columns(events[some]), some < len(events) - _CLOSED) for some in slices]

    def apply() -> None:
        for sources, targets, weights, inserts in batches:
            oracle.apply(sources, targets, inserts, weights)

    return timed(apply).seconds / len(events), replace(case, rows=np.r_[new, rows[:-_CLOSED]])


def _set_weights(oracle: Oracle, rows: AnyArray) -> float:
    """Insert these edges in one call, and return the seconds that it took."""
    sources, targets, weights = columns(rows)
    return timed(partial(oracle.apply, sources, targets, np.ones(len(rows), bool), weights)).seconds


def _in_traffic(case: Case) -> Case:
    """Return the map with each weight two, three or four times as large."""
    rows = _weighted(case).rows
    rows[:, 2] *= np.random.default_rng(0).integers(2, 5, len(rows))
    return replace(case, rows=rows)


def _every_weight(oracle: Oracle, case: Case) -> float:
    """Return the seconds in which all weights change."""
    busy = _in_traffic(case)
    seconds = min(_set_weights(oracle, one.rows) for one in (busy, _weighted(case), busy))
    _speed(oracle, busy, _DETOURS, rounds=1)
    return seconds


def _judge(found: dict[str, Figures], report: Report) -> None:
    def of_all(row: str) -> list[float]:
        return [figures[row] for figures in found.values()]

    def gain(row: str, goal: int, *, on_each: bool = False) -> None:
        gains = of_all(f"{row}, times the baseline's speed")
        mean, least = geometric_mean(gains), min(gains)
        report.target(
            f"Roads: {row}",
            f"{'none under' if on_each else 'mean'} {goal}x the baseline",
            f"mean {figure(mean)}x, least {figure(least)}x",
            (least if on_each else mean) >= goal,
        )

    def cost(row: str, goal: float, costs: list[float]) -> None:
        measured = f"at most {figure(max(costs))}"
        report.target(f"Roads: {row}", f"under {figure(goal)}", measured, max(costs) < goal)

    gain("EXACT", 500)
    for new_roads in _NEW_ROADS:
        gain(f"EXACT after {new_roads} new roads", 200)
        row = f"An event, {new_roads} new roads, in baseline queries"
        cost(row, 2, of_all(row))
    gain("A path", 30, on_each=True)
    for row in ("New weights for every edge, in builds", "A matrix, in as many random pairs"):
        cost(row, 1 / 3, of_all(row))
    name, first = next(iter(found.items()))  # bay, if it is there
    for row, goal in (
        ("Build, in builds of trees", 10),
        ("Labels and shortcuts, B a vertex", 1000),
    ):
        cost(f"{row}, {name}", goal, [first[row]])


def _through_a_day(hours: list[Case], report: Report) -> None:
    oracle, passes, gains = hours[-1].build(hours[-1].rows), [], []
    for hour in hours:
        passes.append(1e3 * _set_weights(oracle, _weighted(hour).rows))
        speed = _speed(oracle, hour, 5 * _DETOURS)
        gains.append(speed.baseline / speed.exact)
    rows = {"New weights, ms": passes, "EXACT, times the baseline's speed": gains}
    report.table(
        f"{len(hours)} hours of {hours[0].name}",
        ("", "Least", "Mean", "Most"),
        ([name, *(figure(f(x)) for f in (min, geometric_mean, max))] for name, x in rows.items()),
    )
    what = f"Roads: EXACT after each hour, {hours[0].name}"
    report.target(what, "100x the baseline", f"least {figure(min(gains))}x", min(gains) >= 100)


def _beside_routingkit(case: Case) -> Figures:
    """Both are called from Python, once for each pair and for each changed weight."""
    case, busy = _weighted(case), _in_traffic(case)
    ours, theirs = case.build(case.rows), Hierarchy(case)
    pairs = baseline.random_pairs(case.graph, _CALLS)
    ids, indices, found = case.graph.ids[pairs].T.tolist(), pairs.T.tolist(), {}

    def ask_both() -> list[float]:
        one, other = side_by_side(
            {
                "ours": lambda: [ours.distance(*pair).distance for pair in ids],
                "theirs": lambda: theirs.distances(indices),
            }
        ).values()
        _require_same(one.result, other.result, f"RoutingKit on {case.name}")
        return [one.seconds, other.seconds]

    def note(what: str, unit: float, seconds: list[float]) -> None:
        for name, each in zip(("livepath", "RoutingKit"), seconds, strict=True):
            found[f"{what}: {name}"] = unit * each

    note("A distance, µs", 1e6 / _CALLS, ask_both())
    edges = np.random.default_rng(0).choice(len(case.rows), _SINGLE_EVENTS, replace=False).tolist()
    changes = [(edge, rows) for rows in (busy.rows, case.rows) for edge in edges]  # up, then down
    seconds = np.zeros(2)
    for number, (edge, rows) in enumerate(changes, 1):
        event = rows[edge : edge + 1]
        seconds += _set_weights(ours, event), timed(theirs.one_change(edge, event[0, 2])).seconds
        if number % _SINGLE_EVENTS == 0:
            ask_both()
    note("One weight, µs", 1e6 / len(changes), seconds.tolist())
    rounds = [
        (_set_weights(ours, one.rows), timed(theirs.all_changes(one.rows[:, 2])).seconds)
        for one in (busy, case, busy)
    ]
    note("Every weight, ms", 1e3, np.min(rounds, axis=0).tolist())
    ask_both()
    return found


def _growth(report: Report) -> None:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh_process:
        sizes = {"The size of bay": _BAY_VERTICES, "Ten times that": 10 * _BAY_VERTICES}
        found = dict(zip(sizes, fresh_process.map(_at_size, sizes.values()), strict=True))
    _table(report, "Growth of a generated map", found)


def _at_size(vertices: int) -> Figures:
    _warm_up()
    before, case = peak_bytes(), generated_map(vertices)
    build, oracle = timed(lambda: case.build(case.rows))
    found = {
        "Vertices": oracle.vertex_count,
        "Edges": oracle.edge_count,
        "Build, s": build,
        "Peak of the build, MB": (peak_bytes() - before) / 1e6,
        **_sizes(oracle),
    }
    speed = _speed(oracle, case, _GROWTH_BASELINE_PAIRS, rounds=1)
    event, changed = _change(oracle, case, "nearby")
    _speed(oracle, changed, _NEW, rounds=1)
    return found | {
        "Baseline, µs": 1e6 * speed.baseline,
        "EXACT in a batch, µs": 1e6 * speed.exact,
        "An event, nearby new roads, µs": 1e6 * event,
    }
