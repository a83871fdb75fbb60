"""The graph of the demo, and a sample of its edges to ask about and to change."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from livepath_oracle.errors import InvalidInputError
from livepath_oracle.generate import social_graph
from livepath_oracle.graph.assemble import EdgeList
from livepath_oracle.graph.columns import Ids
from livepath_oracle.memory.arrays import AnyArray

GENERATED_VERTICES = 100_000
SAMPLE_EDGES = 50_000
SEED = 1

_NAMES = "ada ben cleo dev eli fay gus hana ivo jun kai lea max nia omar pia raj sam tess uma"
_TYPES = ("paid", "lent", "gave")
_PAYMENTS_DEGREE = 12  # an edge leads only one way, so more are needed for paths as short


class Sample(NamedTuple):
    """Edges in random order, without loops. Ids are int64 where all are numbers, else objects."""

    sources: AnyArray
    targets: AnyArray
    weights: list[float] | list[None]
    types: list[str] | None = None

    def pairs(self, count: int, random: np.random.Generator) -> tuple[AnyArray, AnyArray]:
        """Vertices drawn evenly: were ends of edges drawn, most would be hubs, which are easy."""
        vertices = np.unique(np.concatenate([self.sources, self.targets]))
        return random.choice(vertices, count), random.choice(vertices, count)


def write_social_graph(path: Path, *, directed: bool, weighted: bool) -> None:
    edges = np.column_stack(social_graph(GENERATED_VERTICES, SEED))
    random = np.random.default_rng(SEED)
    if directed:  # every edge points at an older vertex, so some must be returned
        edges = np.vstack([edges, edges[random.random(len(edges)) < 0.6, ::-1]])
    if weighted:
        edges = np.column_stack([edges, random.integers(1, 10, len(edges))])
    np.savetxt(path, edges, "%d")


def write_payments(path: Path, *, weighted: bool) -> Sample:
    """Write a social graph with names, types and random directions, and return a sample of it."""
    ends = np.column_stack(social_graph(GENERATED_VERTICES, SEED, _PAYMENTS_DEGREE))
    random = np.random.default_rng(SEED)
    ends = random.permuted(random.permutation(ends), axis=1)
    names = np.array(_NAMES.split())
    numbers, firsts = np.divmod(np.arange(GENERATED_VERTICES), len(names))
    ids = np.strings.add(names[firsts], (numbers + 1).astype(str)).astype(object)
    columns = {"source": ids[ends[:, 0]], "target": ids[ends[:, 1]]}
    columns["type"] = random.choice(_TYPES, len(ends), p=(0.6, 0.25, 0.15))
    weights = random.integers(3, 10, len(ends))
    csv.write_csv(pa.table(columns | ({"weight": weights} if weighted else {})), path)
    sources, targets, types = (column[:SAMPLE_EDGES] for column in columns.values())
    some_weights = weights[:SAMPLE_EDGES].tolist() if weighted else [None] * len(sources)
    return Sample(sources, targets, some_weights, types.tolist())


def sample_edges(edges: EdgeList, name: str) -> Sample:
    count = len(edges.sources)
    rows = np.random.default_rng(SEED).choice(count, min(count, SAMPLE_EDGES), replace=False)
    as_text = bool(edges.ids.sizes.any())
    ends = edges.sources[rows], edges.targets[rows]
    sources, targets = (_ids(edges.ids.pick(indices), as_text=as_text) for indices in ends)
    kept = sources != targets
    if not kept.any():
        raise InvalidInputError(f"{name} has no edges but loops, so there is no path to show")
    rows = rows[kept]
    weights = [None] * len(rows) if edges.weights is None else edges.weights[rows].tolist()
    return Sample(sources[kept], targets[kept], weights)


def _ids(ids: Ids, *, as_text: bool) -> AnyArray:
    if not as_text:
        return ids.values
    spans = zip(ids.values.tolist(), ids.sizes.tolist(), strict=True)
    texts = [ids.text[at : at + size].tobytes().decode() if size else str(at) for at, size in spans]
    return np.array(texts, object)
