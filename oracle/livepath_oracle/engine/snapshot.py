"""Build a snapshot, which is a graph and its index as named arrays, and take one apart."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.flattening import flatten, unflatten
from livepath_oracle.engine.index_plan import Sizes, estimate_sizes, plan_for
from livepath_oracle.graph.assemble import EdgeList, assemble, index_edges
from livepath_oracle.graph.by_weight import no_lists, sort_by_weight
from livepath_oracle.graph.columns import Edges
from livepath_oracle.graph.edge_model import PLAIN, EdgeModel
from livepath_oracle.graph.edge_table import EdgeTable
from livepath_oracle.graph.lists import Lists
from livepath_oracle.graph.names import Names
from livepath_oracle.graph.table_building import assemble_with_table
from livepath_oracle.memory.arrays import AnyArray, Progress, Snapshot
from livepath_oracle.query.view import View
from livepath_oracle.sketches.build import build_sketches
from livepath_oracle.sketches.sketch import Upkeep
from livepath_oracle.trees.label_building import build_labels
from livepath_oracle.trees.roots import build_trees

STATIC_PREFIX = "static."  # of the arrays of a static oracle, which a snapshot may carry too
_NEVER_WRITTEN = ("view.labels.branches", "view.labels.parents", STATIC_PREFIX)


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
    model: EdgeModel = PLAIN,
    clock_ms: int | None = None,
) -> Snapshot:
    """Return the graph of these edges with a new index. Raises StoppedError if cancelled.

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
    graph, trees = layout.graph, build_trees(layout, partial(report, "growing trees"))
    counts, dtype = (graph.vertex_count, graph.edge_count), trees.depth.dtype
    plan = plan_for(
        estimate_sizes(
            *counts, directed=directed, weighted=weighted, float_depths=dtype != np.uint8
        ).with_table(_bytes_of(table))
    )
    plan = plan._replace(sketches=plan.sketches and sketched)
    trees, labels = build_labels(
        graph, trees, layout.core, partial(report, "labelling trees"), interleaved=plan.interleaved
    )
    sketches, upkeep = build_sketches(
        layout, dtype, partial(report, "growing sketches"), wanted=plan.sketches
    )
    by_weight = _by_weight(graph.arcs, wanted=plan.sketches and not layout.road_like)
    view = View(graph, trees, labels, sketches, by_weight, layout.road_like)
    arrays = dict(arrays_of(Parts(layout.names, view, upkeep), table))
    del arrays["view.labels.depths"]  # the records again, under another type
    facts: dict[str, Any] = {
        "directed": directed,
        "weighted": weighted,
        "road_like": layout.road_like,
        "sketches": plan.sketches,
        "vertices": counts[0],
        "edges": counts[1],
    }
    if not model.is_plain:
        facts["model"] = model._asdict()
    report("growing sketches", 1)
    return Snapshot(arrays, facts)


def parts_of(snapshot: Snapshot) -> Parts:
    """Return the parts on the snapshot's own arrays, which nothing may write to."""
    named: dict[str, Any] = dict(snapshot.arrays)
    named["view.labels.depths"] = records = named["view.labels.branches"]
    named["view.labels.parents"] = parents = named["view.labels.parents"].view()
    parents.flags.writeable = False  # one type for the kernels, mapped or not
    named["view.graph.directed"] = int(snapshot.facts["directed"])
    named["view.road_like"] = snapshot.facts["road_like"]
    if "view.by_weight.span" not in named:  # an older release did not store them
        arcs, facts = unflatten(Lists, named, "view.graph.arcs."), snapshot.facts
        by_weight = _by_weight(arcs, wanted=facts["sketches"] and not facts["road_like"])
        named.update(flatten(by_weight, "view.by_weight."))
    names, view, upkeep = unflatten(Parts, named)
    labels = view.labels.with_records(records, view.trees.depth.dtype)
    return Parts(names, view._replace(labels=labels), upkeep)


def _by_weight(arcs: Lists, *, wanted: bool) -> Lists:
    return sort_by_weight(arcs) if wanted and len(arcs.weights) else no_lists()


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
    facts, float_depths = snapshot.facts, has_float_depths(snapshot)
    return estimate_sizes(
        facts["vertices"],
        facts["edges"],
        directed=facts["directed"],
        weighted=facts["weighted"],
        float_depths=float_depths,
    ).with_table(_bytes_of(table_of(snapshot)))


def _bytes_of(table: EdgeTable | None) -> int:
    return sum(getattr(part, "nbytes", 0) for _, part in flatten(table or {}))


def has_float_depths(snapshot: Snapshot) -> bool:
    return bool(snapshot.arrays["view.trees.depth"].dtype != np.uint8)


def arrays_of(parts: Parts, table: EdgeTable | None = None) -> Iterator[tuple[str, AnyArray]]:
    """Yield each array of these parts, with the name that a generation stores it under."""
    named = flatten(parts._asdict() | {"table": table})
    return ((name, part) for name, part in named if isinstance(part, np.ndarray))
