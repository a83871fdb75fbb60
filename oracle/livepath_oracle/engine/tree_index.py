"""The index of any graph without road labels: trees, and what else the memory budget affords.

That is sketches, and in a small world also transit lists, or lists by weight in place of both.
"""

import copy
from typing import Self

import numpy as np

from livepath_oracle.engine.live_index import LiveIndex, switched_off, without_search_lists
from livepath_oracle.graph.adjacency import DEGREE, Graph
from livepath_oracle.graph.by_weight import repair_by_weight
from livepath_oracle.graph.lists import empty_lists
from livepath_oracle.graph.mutate import Changes
from livepath_oracle.graph.names import Names, stable_hashes
from livepath_oracle.graph.transit import repair_transit
from livepath_oracle.kernels.instructions import LANES
from livepath_oracle.memory.arrays import SPARE_PART, Resize, is_on_disk, mapped
from livepath_oracle.query.view import View
from livepath_oracle.sketches.repair import repair_sketches
from livepath_oracle.sketches.sketch import Upkeep, sample_boundary
from livepath_oracle.trees.labels import flag_stale_labels, is_interleaved
from livepath_oracle.trees.repair import repair_depths
from livepath_oracle.trees.workspace import empty_workspace

# What the repair of one slice may cost before parts of the index are switched off: some tens of
# milliseconds, and several times the usual cost of each event.
ARCS_PER_SLICE, ARCS_PER_EVENT = 1_000_000, 20_000
SKETCHES_PER_SLICE, SKETCHES_PER_EVENT = 4_000, 100
# A graph of more edges gets more arcs in proportion. A rare event at a hub moves a part of all its
# depths, and to lose the trees over that would cost a whole rebuild.
_EDGES_OF_A_SMALL_GRAPH = 2_000_000


class TreeIndex(LiveIndex):
    def __init__(self, view: View, upkeep: Upkeep, *, has_sketches: bool, affords: bool) -> None:
        """`affords` says whether today's budget has room for more than the trees."""
        self.has_lists_by_weight = len(view.by_weight.span) > 0  # until it is switched off
        wants_sketches = affords and not self.has_lists_by_weight
        self.sketched = wants_sketches and has_sketches
        self._lacks_sketches = wants_sketches and not has_sketches
        if not self.sketched:
            upkeep = upkeep._replace(inverses=empty_lists(np.zeros(0, np.uint32)))
        self.upkeep, self.workspace = upkeep, empty_workspace(0, with_heap=False)
        self._is_on = True  # until a slice goes unrepaired

    def copy_view(self, view: View, graph: Graph, spare: float, resize: Resize) -> View:
        vertices, rows = len(graph.vertex), len(graph.arcs.span)
        trees = view.trees.copy(rows, spare, resize)
        copied = without_search_lists(view)._replace(
            graph=graph,
            trees=trees,
            labels=view.labels.copy(trees.depth, resize),
            sketches=view.sketches.copy(rows, resize if self.sketched else switched_off),
        )
        if len(view.by_weight.span):
            return copied._replace(by_weight=view.by_weight.copy(rows, spare, resize))
        if len(view.transit.lists.span):
            return copied._replace(transit=view.transit.copy(vertices, rows, spare, resize))
        return copied

    def with_room(self, view: View, resize: Resize) -> Self:
        index, vertices, depth = copy.copy(self), len(view.graph.vertex), view.trees.depth
        sketched = vertices * self.sketched
        index.upkeep = self.upkeep.copy(
            sketched, sketched << view.graph.directed, SPARE_PART, resize
        )
        on_disk = is_on_disk(depth) and resize is not mapped
        if not on_disk or len(self.workspace.losers) < vertices:  # to free a file can take a second
            with_heap = depth.dtype != np.uint8
            index.workspace = empty_workspace(vertices, with_heap=with_heap, on_disk=on_disk)
        return index

    def set_up_vertices(self, view: View, names: Names, begin: int, end: int) -> None:
        graph = view.graph
        view.trees.set_up_rows(begin << graph.directed, end << graph.directed)
        if self.sketched:
            hashes = stable_hashes(names.ids.part(begin, end))
            self.upkeep.boundary[begin:end] = sample_boundary(
                hashes, np.ones(1), graph.vertex_count, graph.edge_count
            )

    def follow(
        self, view: View, changes: Changes, events: int, *, repair: bool
    ) -> tuple[View, int]:
        graph, trees, labels, sketches, by_weight, transit, *_ = view
        if not self._is_on:
            return view, 0
        if not repair and len(changes.after):
            return self.switch_off(view), 0
        scale = max(1, graph.edge_count / _EDGES_OF_A_SMALL_GRAPH)
        arcs = int(scale * ARCS_PER_SLICE) + ARCS_PER_EVENT * events
        repair_depths(graph, trees, self.workspace, changes, arcs)
        flag_stale_labels(graph, labels, self.workspace, changes, arcs)
        if len(by_weight.span):
            by_weight = repair_by_weight(graph, by_weight, changes)
        if len(transit.lists.span):
            transit = repair_transit(graph, transit, changes)
        if by_weight is not view.by_weight or transit is not view.transit:
            view = view._replace(by_weight=by_weight, transit=transit)
        if not self.sketched:
            return view, 0
        most = SKETCHES_PER_SLICE + SKETCHES_PER_EVENT * events
        self.upkeep, repaired = repair_sketches(graph, sketches, self.upkeep, changes, most)
        return view, repaired

    def switch_off(self, view: View) -> View:
        self._is_on = False
        view.trees.scalars["live_lanes"][0] = 0
        view.labels.off[0] = -1
        if self.sketched:
            view.sketches.radius[:] = view.sketches.near[:] = 0
        return without_search_lists(view)

    def needs_rebuild(self, view: View) -> bool:
        roots = view.trees.roots
        bare_roots = len(roots) - np.count_nonzero(view.graph.vertex[roots, DEGREE])
        is_worn = 4 * view.trees.lanes_off > len(roots) or 2 * bare_roots > len(roots)
        return bool(is_worn or not self._is_on or self._lacks_sketches)

    def sketches_off(self, view: View, size: int) -> int:
        rows = size * self.sketched << view.graph.directed
        return self.upkeep.queue_size if self._is_on else rows

    def size_bytes(self, view: View, size: int) -> dict[str, int]:
        """The lists by weight and the transit lists count as graph. The labels lie on disk."""
        graph, trees, labels, sketches, by_weight, transit, *_ = view
        rows, share = size << graph.directed, size / len(graph.vertex)
        depth_bytes = LANES[trees.depth.dtype.name] * trees.depth.itemsize
        changed_bytes = trees.side_table.place.nbytes + depth_bytes * int(trees.side_table.used[0])
        record_bytes = labels.branches.nbytes
        if is_interleaved(trees.depth):
            record_bytes = size * (trees.depth.strides[0] - depth_bytes)
        inverses, *flags, _ = self.upkeep
        stand_in_bytes = round(share * (transit.stand_in.nbytes + transit.has_stood_in.nbytes))
        return {
            "graph": by_weight.size_bytes(share) + transit.lists.size_bytes(share) + stand_in_bytes,
            "depths": rows * depth_bytes + changed_bytes + labels.stale.nbytes,
            "sketches": round(share * sum(a.nbytes for a in (*sketches, *flags))) * self.sketched,
            "inverses": inverses.size_bytes(share),
            "labels": record_bytes + labels.parents.nbytes,
        }
