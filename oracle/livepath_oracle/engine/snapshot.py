"""Build a snapshot, which is a graph and its index as named arrays, and take one apart."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.flattening import flatten, unflatten
from livepath_oracle.engine.index_plan import Plan, Sizes, estimate_sizes, fits_beside, plan_for
from livepath_oracle.graph.adjacency import Graph
from livepath_oracle.graph.assemble import EdgeList, assemble, index_edges
from livepath_oracle.graph.by_weight import no_lists, sort_by_weight
from livepath_oracle.graph.columns import Edges
from livepath_oracle.graph.edge_model import PLAIN, EdgeModel
from livepath_oracle.graph.edge_table import EdgeTable
from livepath_oracle.graph.lists import Lists
from livepath_oracle.graph.names import Names
from livepath_oracle.graph.table_building import assemble_with_table
from livepath_oracle.graph.transit import Transit, build_transit, no_transit
from livepath_oracle.memory.arrays import Progress, Snapshot
from livepath_oracle.query.view import View
from livepath_oracle.roads.build import NoRoadLabelsError, build_roads
from livepath_oracle.roads.hierarchy import Roads, no_roads
from livepath_oracle.roads.repair import RoadUpkeep, new_upkeep
from livepath_oracle.sketches.build import build_sketches
from livepath_oracle.sketches.sketch import Upkeep
from livepath_oracle.trees.label_building import build_labels
from livepath_oracle.trees.roots import build_trees, no_trees
from livepath_oracle.trees.side_table import no_side_table

# A generation of format 1 may also hold a static oracle, which nothing reads.
_NEVER_WRITTEN = ("view.labels.branches", "view.labels.parents", "static.")
# The first is the records again, under another type. The second is empty in a new generation.
_NEVER_STORED = ("view.labels.depths", "view.trees.side_table.")
_TOWN_HOPS = 12  # a graph that is mostly nearer than this to its largest hub is no road map


class Parts(NamedTuple):
    names: Names
    view: View
    upkeep: Upkeep


def build_snapshot(
    edges: Edges | EdgeList,
    progress: Progress | None = None,
    cancellation: Cancellation | None = None,
    *,
    directed: bool,
    sketched: bool = True,
    search_lists: bool = True,
    road_labels: bool | None = None,
    was_map_like: bool = False,
    model: EdgeModel = PLAIN,
    clock_ms: int | None = None,
) -> Snapshot:
    """Return the graph of these edges with a new index. Raises StoppedError if cancelled.

    Road labels are tried if `road_labels` is True, or if it is None and the graph looks like a map.
    A graph that `was_map_like` has to change a lot before it no longer does.

    Without those labels it gets trees, and if `sketched`, sketches too. Unless `search_lists` is
    False, a small world also gets transit lists, or with weights, lists by weight and no sketches.

    With a window, the clock is the latest of `clock_ms` and the edges' times.
    """

    def report(stage: str, share: float) -> None:
        if cancellation:
            cancellation.check()
        if progress:
            progress(stage, round(100 * share), 100)

    edges = index_edges(edges) if isinstance(edges, Edges) else edges
    weighted = edges.weights is not None
    laying_out = partial(report, "laying out the graph")
    laying_out(0)
    if model.is_plain:
        layout, table = assemble(edges, laying_out, directed=directed), None
    else:
        layout, table = assemble_with_table(edges, model, clock_ms, laying_out, directed=directed)
    del edges
    facts: dict[str, Any] = {
        "directed": directed,
        "weighted": weighted,
        "road_like": layout.road_like,
        "map_like": layout.median_hops > (_TOWN_HOPS // 2 if was_map_like else _TOWN_HOPS),
        "vertices": layout.graph.vertex_count,
        "edges": layout.graph.edge_count,
    }
    if not model.is_plain:
        facts["model"] = model._asdict()
    roads, lows, sizes = None, None, partial(_estimate_sizes, facts, table)
    if facts["map_like"] if road_labels is None else road_labels:
        fits, stage = partial(fits_beside, sizes(float_depths=False)), "labelling roads"
        try:
            roads, lows = build_roads(layout.graph, layout.core, fits, partial(report, stage))
        except NoRoadLabelsError as error:
            facts["roads_unfit"] = str(error)
    if roads:
        trees, plan, labelled = no_trees(), Plan(sketches=False, interleaved=False), 0
    else:
        trees, stage = build_trees(layout, partial(report, "growing trees")), "growing sketches"
        plan, labelled = plan_for(sizes(float_depths=trees.depth.dtype != np.uint8)), layout.core
    sketched, road_like = sketched and plan.sketches, layout.road_like or bool(roads)
    labelling, growing = partial(report, "labelling trees"), partial(report, "growing sketches")
    trees, labels = build_labels(
        layout.graph, trees, labelled, labelling, interleaved=plan.interleaved
    )
    wants_lists = sketched and search_lists and not road_like
    by_weight = _by_weight(layout.graph, wanted=wants_lists)
    transit = _transit(layout.graph, wanted=wants_lists)
    sketched = sketched and not len(by_weight.span)
    sketches, upkeep = build_sketches(layout, trees.depth.dtype, growing, wanted=sketched)
    stored_roads = roads or no_roads(counts_hops=True)  # so that no arrays stand for none
    view = View(layout.graph, trees, labels, sketches, by_weight, transit, stored_roads, road_like)
    parts = {"names": layout.names, "view": view, "upkeep": upkeep, "table": table, "lows": lows}
    arrays = {
        name: part
        for name, part in flatten(parts)
        if isinstance(part, np.ndarray) and not name.startswith(_NEVER_STORED)
    }
    if not roads:
        del arrays["view.roads.facts"]
    report(stage, 1)
    facts |= {"road_like": road_like, "sketches": sketched, "roads": bool(roads)}
    return Snapshot(arrays, facts)


def parts_of(snapshot: Snapshot) -> Parts:
    """Return the parts on the snapshot's own arrays, which nothing may write to."""
    named: dict[str, Any] = dict(snapshot.arrays)
    named["view.labels.depths"] = records = named["view.labels.branches"]
    named["view.labels.parents"] = parents = named["view.labels.parents"].view()
    parents.flags.writeable = False  # one type for the kernels, mapped or not
    named["view.graph.directed"] = int(snapshot.facts["directed"])
    named["view.road_like"] = snapshot.facts["road_like"]
    graph, facts = unflatten(Graph, named, "view.graph."), snapshot.facts
    for prefix, build in (("view.by_weight.", _by_weight), ("view.transit.", _transit)):
        if not any(name.startswith(prefix) for name in named):  # an older release stored neither
            lists = build(graph, wanted=facts["sketches"] and not facts["road_like"])
            named.update(flatten(lists, prefix))
    if not has_road_labels(snapshot):
        named.update(flatten(no_roads(counts_hops=not has_float_depths(snapshot)), "view.roads."))
    side_table = no_side_table(named["view.trees.depth"].dtype)
    named.update(flatten(side_table, "view.trees.side_table."))
    names, view, upkeep = unflatten(Parts, named)
    labels = view.labels.with_records(records, view.trees.depth.dtype)
    return Parts(names, view._replace(labels=labels), upkeep)


def _by_weight(graph: Graph, *, wanted: bool) -> Lists:
    return sort_by_weight(graph.arcs) if wanted and len(graph.arcs.weights) else no_lists()


def _transit(graph: Graph, *, wanted: bool) -> Transit:
    has_plain_edges = graph.edge_count and not len(graph.arcs.weights)
    return build_transit(graph) if wanted and has_plain_edges else no_transit()


def has_road_labels(snapshot: Snapshot) -> bool:
    return bool(snapshot.facts.get("roads"))


def road_upkeep_of(snapshot: Snapshot, roads: Roads) -> RoadUpkeep | None:
    """Return what a repair of the snapshot's road labels needs, or None if it has none."""
    if not has_road_labels(snapshot):
        return None
    return new_upkeep(roads, unflatten(Lists, snapshot.arrays, "lows."))


def table_of(snapshot: Snapshot) -> EdgeTable | None:
    """Return the table of edges on the snapshot's own arrays, or None for a plain graph."""
    if model_of(snapshot).is_plain:
        return None
    named = snapshot.arrays | {"table.directed": int(snapshot.facts["directed"])}
    table: EdgeTable = unflatten(EdgeTable, named, "table.")
    return table


def model_of(snapshot: Snapshot) -> EdgeModel:
    return EdgeModel(**snapshot.facts.get("model", {}))


def written_bytes(snapshot: Snapshot) -> int:
    """Return the bytes of the arrays that repair writes to."""
    arrays = snapshot.arrays.items()
    return sum(array.nbytes for name, array in arrays if not name.startswith(_NEVER_WRITTEN))


def sizes_of(snapshot: Snapshot) -> Sizes:
    float_depths = has_float_depths(snapshot)
    return _estimate_sizes(snapshot.facts, table_of(snapshot), float_depths=float_depths)


def _estimate_sizes(facts: dict[str, Any], table: EdgeTable | None, *, float_depths: bool) -> Sizes:
    return estimate_sizes(
        facts["vertices"],
        facts["edges"],
        directed=facts["directed"],
        weighted=facts["weighted"],
        float_depths=float_depths,
        road_like=facts["road_like"],
    ).with_table(_bytes_of(table))


def _bytes_of(table: EdgeTable | None) -> int:
    return sum(getattr(part, "nbytes", 0) for _, part in flatten(table or {}))


def has_float_depths(snapshot: Snapshot) -> bool:
    return bool(snapshot.arrays["view.trees.depth"].dtype != np.uint8)
