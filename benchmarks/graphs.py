"""The graphs to measure on, and the pairs and events to measure with."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import triu

from benchmarks import baseline
from benchmarks.timing import timed
from livepath_oracle import Oracle
from livepath_oracle.generate import social_graph
from livepath_oracle.memory.arrays import AnyArray, BoolArray

# A file's stem -> each way in which it is measured: (directed, social). Others are social.
_KNOWN = {
    "bay": [(False, False)],
    "bremen": [(True, False)],
    "gnutella": [(True, False)],
    "notredame": [(False, True), (True, False)],
}
_BASELINE_SECONDS = 0.5
_LEAST_PAIRS, _MOST_PAIRS = 300, 200_000
_TOWN_SIDE, _VERTICES_A_JUNCTION = 16, 3.14
# For each street of a town, the chance that it goes on to the next town.
_WAYS_OUT_OF_TOWN = np.bincount([4, 11], [1, 0.4], _TOWN_SIDE)


@dataclass
class Case:
    name: str
    rows: AnyArray  # source, target and perhaps weight
    directed: bool
    social: bool
    generated: bool = False

    @cached_property
    def graph(self) -> baseline.Graph:
        return baseline.from_rows(self.rows, self.directed)

    @cached_property
    def oracle(self) -> Oracle:
        return self.build(self.rows)

    @cached_property
    def pair_count(self) -> int:
        """Enough to keep the baseline busy for half a second."""
        pairs = baseline.random_pairs(self.graph, _LEAST_PAIRS, seed=1)
        baseline.distances(self.graph, *pairs[:, :1].copy())  # compiles it
        seconds = timed(lambda: baseline.distances(self.graph, *pairs)).seconds / _LEAST_PAIRS
        return int(np.clip(_BASELINE_SECONDS / seconds, _LEAST_PAIRS, _MOST_PAIRS))

    def build(self, rows: AnyArray) -> Oracle:
        return Oracle.from_edges(*columns(rows), directed=self.directed)


class Churn(NamedTuple):
    """A graph before and after, and the events between: half inserts, half deletes."""

    before: AnyArray
    after: AnyArray
    events: AnyArray
    inserts: BoolArray


def columns(rows: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray | None]:
    weights = rows[:, 2] if rows.shape[1] > 2 else None
    return rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), weights


def from_folder(folder: Path) -> list[Case]:
    """dblp comes first: the first graph stands in for all where only one is measured."""
    cases = []
    for path in sorted(folder.iterdir(), key=lambda path: ("dblp" not in path.name, path.name)):
        stem, rows = path.name.partition(".")[0], np.loadtxt(path, ndmin=2)
        for directed, social in _KNOWN.get(stem, [(False, True)]):
            cases.append(Case(f"{stem}, directed" if directed else stem, rows, directed, social))
    return sorted(cases, key=lambda case: not case.social)


def generated() -> list[Case]:
    return [generated_social(1_000_000), generated_map(65_000)]


def generated_map(vertices: int) -> Case:
    """Return a square of towns with about so many vertices, each with a road or two to the next.

    A town is a grid of streets with gaps. Its bends and dead ends are about as common as bay's.
    """
    random = np.random.default_rng(0)
    side = _TOWN_SIDE * round((vertices / _VERTICES_A_JUNCTION) ** 0.5 / _TOWN_SIDE)
    grid, (along, across) = np.arange(side * side).reshape(side, side), np.ogrid[:side, 1:side]
    chances = np.where(across % _TOWN_SIDE, 0.9, _WAYS_OUT_OF_TOWN[along % _TOWN_SIDE])
    lines = []
    for way in (grid, grid.T):
        is_there = random.random(chances.shape) < chances
        lines.append(np.c_[way[:, :-1][is_there], way[:, 1:][is_there]])
    roads, count = np.concatenate(lines), grid.size
    for _ in range(2):
        bent = np.flatnonzero(random.random(len(roads)) < 0.34)
        bends = count + np.arange(len(bent))
        roads, count = np.r_[roads, np.c_[bends, roads[bent, 1]]], count + len(bent)
        roads[bent, 1] = bends
    dead_ends = count + np.arange(count // 3)
    roads = np.r_[roads, np.c_[random.integers(dead_ends), dead_ends]]
    rows = np.c_[roads, random.integers(10, 100, len(roads))]
    return Case("generated roads", rows, False, False, True)


def generated_social(edges: int) -> Case:
    return Case(
        "generated social", np.stack(social_graph(edges * 2 // 7, seed=1), 1), False, True, True
    )


def near_pairs(graph: baseline.Graph, count: int, hops: int) -> AnyArray:
    """The ends of random walks, where no way with fewer hops joins them."""
    random, arcs = np.random.default_rng(hops), graph.forward
    sources = ends = baseline.random_pairs(graph, count, seed=hops)[0]
    for _ in range(hops):
        degrees = np.diff(arcs.indptr)[ends]
        sources, ends, degrees = sources[degrees > 0], ends[degrees > 0], degrees[degrees > 0]
        ends = arcs.indices[arcs.indptr[ends] + random.integers(degrees)].astype(np.int32)
    exact = baseline.distances(graph._replace(weighted=False), sources, ends) == hops
    return np.stack((sources[exact], ends[exact]))


def edges_of(case: Case) -> AnyArray:
    """Each edge once, by the baseline's indices."""
    arcs = (case.graph.forward if case.directed else triu(case.graph.forward)).tocoo()
    return np.c_[arcs.row, arcs.col, arcs.data][:, : 2 + case.graph.weighted]


def churn(case: Case, count: int | None = None) -> Churn:
    """Real edges, by default a tenth of all. Those to be inserted are held back at first."""
    random = np.random.default_rng(0)
    rows = edges_of(case)
    rows[:, :2] = case.graph.ids[rows[:, :2].astype(np.int64)]
    rows = rows[random.permutation(len(rows))]
    half = (count or len(rows) // 10) // 2
    order = random.permutation(2 * half)
    return Churn(rows[half:], np.r_[rows[:half], rows[2 * half :]], rows[order], order < half)
