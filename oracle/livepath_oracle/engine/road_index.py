"""The index of a road map: labels that may fall behind the graph, and catch up beside readers."""

from typing import Self

from livepath_oracle.engine.live_index import LiveIndex, switched_off, without_search_lists
from livepath_oracle.graph.adjacency import Graph
from livepath_oracle.graph.mutate import Changes
from livepath_oracle.graph.names import Names
from livepath_oracle.memory.arrays import SPARE_PART, Resize
from livepath_oracle.query.view import View
from livepath_oracle.roads.changes import follow_changes
from livepath_oracle.roads.hierarchy import BEHIND, OFF, ON
from livepath_oracle.roads.repair import RoadUpkeep, repair_roads, road_bytes

ROAD_STEPS = 4_000_000  # the labels take what is left of a longer repair while readers go on
_LAST_SPARE_RANKS = 8  # a rebuild is due when the labels have no more


class RoadIndex(LiveIndex):
    has_road_labels = True

    def __init__(self, upkeep: RoadUpkeep) -> None:
        self._upkeep = upkeep

    def copy_view(self, view: View, graph: Graph, spare: float, resize: Resize) -> View:
        rows = len(graph.arcs.span)
        trees = view.trees.copy(rows, spare, switched_off)
        return without_search_lists(view)._replace(
            graph=graph,
            trees=trees,
            labels=view.labels.copy(trees.depth, resize),
            sketches=view.sketches.copy(rows, switched_off),
            roads=view.roads.copy(len(graph.vertex), spare, resize),
        )

    def with_room(self, view: View, resize: Resize) -> Self:
        return type(self)(self._upkeep.copy(len(view.graph.vertex), SPARE_PART, resize))

    def set_up_vertices(self, view: View, names: Names, begin: int, end: int) -> None:
        """A vertex gets its rank with its first road."""

    def follow(
        self, view: View, changes: Changes, events: int, *, repair: bool
    ) -> tuple[View, int]:
        """Leave the labels BEHIND unless a short repair is asked for, and is enough."""
        if view.roads.state == OFF or not len(changes.after):
            return view, 0
        was_on = view.roads.state == ON
        roads, self._upkeep = follow_changes(view.graph, view.roads, self._upkeep, changes)
        is_tried = repair and was_on and roads.state == BEHIND
        if is_tried and repair_roads(view.graph, roads, self._upkeep, ROAD_STEPS):
            roads.scalars["state"][0] = ON
        return view if roads is view.roads else view._replace(roads=roads), 0

    def catch_up(self, view: View) -> None:
        """Repair labels that are behind. Readers do not use them, and may go on meanwhile."""
        while view.roads.state == BEHIND:
            if repair_roads(view.graph, view.roads, self._upkeep, ROAD_STEPS):
                break

    def switch_off(self, view: View) -> View:
        view.roads.scalars["state"][0] = OFF
        return view

    def needs_rebuild(self, view: View) -> bool:
        return bool(view.roads.state == OFF or view.roads.scalars["top"][0] <= _LAST_SPARE_RANKS)

    def size_bytes(self, view: View, size: int) -> dict[str, int]:
        return {"roads": road_bytes(view.roads, self._upkeep)}
