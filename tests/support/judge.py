"""NetworkX as the judge of an engine's answers and of its index."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from livepath_oracle import Outcome
from livepath_oracle.answers import Mode
from livepath_oracle.graph.adjacency import ANCHOR, check_graph
from livepath_oracle.graph.by_weight import check_by_weight
from livepath_oracle.graph.columns import as_pairs
from livepath_oracle.graph.names import check_names
from livepath_oracle.graph.table_records import check_table
from livepath_oracle.graph.transit import check_transit
from livepath_oracle.query.view import check_scratch
from livepath_oracle.roads.hierarchy import ON, check_roads
from livepath_oracle.sketches.sketch import (
    check_inverses,
    check_sketches,
)
from livepath_oracle.trees.depths import all_depths, check_depths, no_path
from livepath_oracle.trees.labels import check_labels
from livepath_oracle.trees.workspace import check_workspace

ROUNDING = 1e-12


def close(value):
    return pytest.approx(value, rel=ROUNDING, abs=0)


def at_most(a, b):
    return a <= b * (1 + ROUNDING)


def is_within(length, limit):
    return length < math.inf and at_most(length, limit)


def follow(truth, events):
    """Apply (source, target, insert, weight) tuples to a NetworkX graph, by the contract."""
    for source, target, insert, weight in events:
        if insert and source != target:
            truth.add_edge(source, target, weight=weight)
        elif truth.has_edge(source, target):
            truth.remove_edge(source, target)
            truth.remove_nodes_from([end for end in (source, target) if not truth.degree(end)])


def check_answers(engine, truth, sources, targets, paths=8):
    """Every pair of a source and a target in every mode, and the paths of a few of them."""
    pairs = list(itertools.product(sources, targets))
    reach = {s: nx.single_source_dijkstra_path_length(truth, s) for s in sources if s in truth}
    lengths = [reach[s].get(t, math.inf) if s in truth and t in truth else None for s, t in pairs]
    for mode in Mode:
        answers, _ = engine.answers(*as_pairs(*zip(*pairs, strict=True)), mode)
        for pair, length, *answer in zip(pairs, lengths, *answers[:3], strict=True):
            check_answer(mode, length, *answer, pair)
        for pair, length in list(zip(pairs, lengths, strict=True))[:: len(pairs) // paths + 1]:
            answer, _ = engine.answer(*pair, mode, with_path=True)
            check_answer(mode, length, *answer[:3], pair)
            check_path(truth, pair, answer)


def check_answer(mode, length, outcome, distance, lower, pair, limit=math.inf, hops=None):
    """`hops` is the limit on edges in a weighted graph. `length` keeps to it."""
    told = f"{mode.name} {pair} in {limit}: outcome {outcome}, {lower} to {distance}, not {length}"
    assert (outcome == Outcome.UNKNOWN_VERTEX) == (length is None), told
    assert (outcome == Outcome.REACHABLE) == (distance < math.inf), told
    if length is not None:
        assert at_most(lower, length), told
        assert at_most(length, distance), told
        assert lower <= distance, told
        assert (outcome == Outcome.UNREACHABLE) == (lower == math.inf), told
        is_cut = hops is not None and outcome == Outcome.BEYOND_LIMIT and length == math.inf
        assert is_cut or (outcome == Outcome.BEYOND_LIMIT) == (limit < lower < math.inf), told
        assert distance <= limit or distance == math.inf, told
        if mode == Mode.EXACT:
            assert outcome != Outcome.UNDECIDED, told
            assert (outcome == Outcome.REACHABLE) == is_within(length, limit), told
            assert lower == distance or outcome == Outcome.BEYOND_LIMIT, told


def check_path(truth, pair, answer):
    path = answer.vertices
    if answer.outcome != Outcome.REACHABLE:
        assert path == []
        return
    assert (path[0], path[-1]) == pair
    assert len(set(path)) == len(path)
    assert nx.path_weight(truth, path, "weight") == close(answer.distance)


def check_invariants(live):
    graph, trees, labels, sketches, by_weight, transit, roads, _ = live.view
    check_names(live.names)
    check_graph(graph, live.size)
    if live.table:
        check_table(graph, live.table)
    if live.index.has_road_labels:
        if roads.state == ON:
            check_roads(graph, roads)
        return
    check_by_weight(graph, by_weight)
    check_transit(graph, transit)
    check_depths(graph, trees, live.size)
    check_labels(graph, labels)
    check_sketches(graph, sketches)
    check_inverses(graph, sketches, live.index.upkeep)


def check_scratch_space(engine):
    if not engine._live.index.has_road_labels:
        check_workspace(engine._live.index.workspace)
    for searcher in engine._searchers._free:
        check_scratch(searcher.scratch)


def check_index(engine, truth):
    """Every invariant holds, and the distances in the depths and the sketches are true."""
    live = engine._live
    check_invariants(live)
    graph = live.view.graph
    index = {name: at for at, name in enumerate(live.names.ids_of(np.arange(live.size)))}
    core = nx.relabel_nodes(truth, index)
    core.add_nodes_from(range(live.size))
    leaves = [at for at in range(live.size) if graph.vertex[at, ANCHOR] != at]
    for leaf in leaves:
        assert set(nx.all_neighbors(core, leaf)) == {graph.vertex[leaf, ANCHOR]}
    core.remove_nodes_from(leaves)
    for side, way in enumerate((core, core.reverse()) if graph.directed else (core,)):
        rows = slice(side, None, 1 + graph.directed)
        depth = all_depths(live.view.trees, live.size << graph.directed)
        _check_depths(live.view.trees, depth[rows], way)
        sketches = type(live.view.sketches)(*(array[rows] for array in live.view.sketches))
        assert not sketches.size[leaves].any()
        for owner in way:
            _check_sketch(sketches, owner, way)


def _check_depths(trees, depth, way):
    for lane, root in enumerate(trees.roots.tolist()):
        if trees.live_lanes >> lane & 1:
            true = nx.single_source_dijkstra_path_length(way, root)
            expected = [min(true.get(v, math.inf), no_path(depth.dtype)) for v in way]
            assert depth[list(way), lane].tolist() == expected, f"lane {lane}"


def _check_sketch(sketches, owner, way):
    size, radius = sketches.size[owner], float(sketches.radius[owner])
    if radius:
        members = sketches.members[owner, :size].tolist()
        radius = math.inf if radius == no_path(sketches.radius.dtype) else radius
        true = nx.single_source_dijkstra_path_length(way, owner, cutoff=radius)
        assert {v for v, length in true.items() if length < radius} <= set(members)
        assert sketches.distances[owner, :size].tolist() == [true[member] for member in members]
