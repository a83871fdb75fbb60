"""A graph with its index, to which slices of events are applied. Nothing here takes a lock.

It takes the arrays of its snapshot that repair writes to, with a little room, and they grow where
they lie. Those that do not fit the memory budget lie in scratch files, except for the depths, which
stay in the generation and get a side table. The generation is never written.
"""

import itertools
import math
import time
from collections import deque
from typing import NamedTuple

import numpy as np

from livepath_oracle.engine.cleanup import with_cleanup
from livepath_oracle.engine.index_plan import least_budget_in_memory, plan_for
from livepath_oracle.engine.live_index import LiveIndex, without_search_lists
from livepath_oracle.engine.road_index import RoadIndex
from livepath_oracle.engine.snapshot import (
    model_of,
    parts_of,
    road_upkeep_of,
    sizes_of,
    table_of,
    written_bytes,
)
from livepath_oracle.engine.tree_index import TreeIndex
from livepath_oracle.graph.adjacency import ANCHOR
from livepath_oracle.graph.columns import Events, as_events
from livepath_oracle.graph.edge_model import MAX_LISTED_TYPES, NO_TIME, Attributes
from livepath_oracle.graph.edge_table import ALL_TYPES, EdgeTable, type_ids
from livepath_oracle.graph.mutate import Changes, mutate
from livepath_oracle.graph.names import add_all, find_all
from livepath_oracle.graph.table_building import no_texts
from livepath_oracle.graph.table_changes import (
    Slice,
    compile_settling,
    find_records,
    new_slice,
    settle,
    write,
)
from livepath_oracle.graph.table_records import copy_table, table_bytes, with_room
from livepath_oracle.memory import maps
from livepath_oracle.memory.arrays import (
    SPARE_PART,
    AnyArray,
    FloatArray,
    Int64Array,
    Resize,
    Snapshot,
    extended,
    is_in_generation,
    is_on_disk,
    mapped,
    resized,
    with_spare,
)
from livepath_oracle.memory.placement import Placement
from livepath_oracle.query.view import View
from livepath_oracle.roads.hierarchy import BEHIND, OFF, ON

# Kept for watches. Testing a pair against more changes than this costs more than answering it.
_RECENT_SLICES, _RECENT_CHANGES = 256, 512
# An edge that has gone may leave its ids and its key. A rebuild is due once they outnumber the
# edges by this many.
_SPENT_EDGES = 4096
_PARTS = ("ids", "graph", "depths", "sketches", "inverses", "labels")  # every graph reports these
_VERSIONS = itertools.count()  # no two states of any live graphs share one


class Applied(NamedTuple):
    inserted: int
    deleted: int
    reweighted: int
    unchanged: int
    loops: int
    sketches_repaired: int
    expired: int = 0  # edges that the window ended
    late: int = 0  # inserts that were expired on arrival, or older than their edge


class LiveGraph:
    def __init__(
        self, snapshot: Snapshot, *, mapped: bool = False, take_over: bool = False
    ) -> None:
        """Copy the arrays that repair writes to, unless one of the two options says otherwise.

        If `mapped`, those of a generation are mapped copy-on-write, outside the memory budget.
        With `take_over`, those of a new build are used as they are, and nobody else may use them.
        """
        self.names, view, upkeep = parts_of(snapshot)
        self.built = snapshot.facts
        self.model, self.table = model_of(snapshot), table_of(snapshot)  # no table if it is plain
        self._types: tuple[int, tuple[str, ...]] = -1, ()  # `types`, as of so many changes
        sizes, written = sizes_of(snapshot), written_bytes(snapshot)
        affords = plan_for(sizes).sketches  # it may have been built under another budget
        self.view = view if affords else without_search_lists(view)
        self.index: LiveIndex
        if road_upkeep := road_upkeep_of(snapshot, view.roads):
            self.index = RoadIndex(road_upkeep)
        else:
            has_sketches, written = snapshot.facts["sketches"], max(sizes.written, written)
            self.index = TreeIndex(self.view, upkeep, has_sketches=has_sketches, affords=affords)
        self.whole_budget_bytes = least_budget_in_memory(written)
        self.rebuild_at = math.inf  # by time.monotonic: when it is to get the road labels it lacks
        self.version = next(_VERSIONS)
        self._recent: deque[tuple[int, Changes]] = deque(maxlen=_RECENT_SLICES)
        self._slices = np.zeros(1, np.int64)  # an array, so that the kernel can count
        self._settled_slices = 0  # those that the index and the version take account of
        self._set_up_size = self.size  # the indices that are set up
        self._place_first(Placement(take_over=take_over), as_maps=mapped)
        if self.table:
            nothing = self._slice_for(as_events([], [], [], None, weighted=False))
            compile_settling(self.view.graph, self.table, nothing)

    def move_into_memory(self) -> bool:
        """Give memory to the arrays that wait for it, and return whether the budget had any.

        Readers may go on meanwhile: they keep the arrays that they began with.
        """
        if moves := self._placement.can_be_improved:
            self._place(Placement(take_over=True), len(self.view.graph.vertex), as_maps=False)
        return moves

    @property
    def size(self) -> int:
        """The indices in use, also those of vertices that have lost their last edge."""
        return self.names.id_count

    @property
    def edge_count(self) -> int:
        """The number of edges. Those that differ only in type or key count each."""
        return self.table.scalar("edges") if self.table else self.view.graph.edge_count

    @property
    def clock_ms(self) -> int | None:
        """The latest time so far, or None if there is no window or has been no time."""
        clock_ms = self.table.scalar("clock_ms") if self.table else NO_TIME
        return None if clock_ms == NO_TIME else clock_ms

    @property
    def types(self) -> tuple[str, ...]:
        """The types that edges have, sorted. If there are too many, some are left out."""
        if (table := self.table) and self._types[0] != table.scalar("type_changes"):
            codes = np.flatnonzero(table.type_counts)[:MAX_LISTED_TYPES]
            types = sorted(str(name or "") for name in table.type_names.ids_of(codes))
            self._types = table.scalar("type_changes"), tuple(types)
        return self._types[1]

    @property
    def slices(self) -> int:
        """The number of slices that have reached the graph."""
        return int(self._slices[0])

    def apply(self, events: Events, *, repair: bool) -> Applied:
        """Apply one slice and repair the index.

        If anything raises, the graph has the whole slice or none of it, and `slices` tells which.
        An index that was not repaired to the end is switched off.
        """
        return with_cleanup(lambda: self._apply(events, repair=repair), self._settle)

    def catch_up_roads(self) -> None:
        """Repair road labels that are behind. Readers do not use them, and may go on meanwhile."""
        if isinstance(self.index, RoadIndex):
            self.index.catch_up(self.view)

    def switch_roads_on(self) -> None:
        """Let readers use road labels that were behind. Call `catch_up_roads` first."""
        if self.view.roads.state == BEHIND:
            self.view.roads.scalars["state"][0] = ON

    def lighter_since(self, version: int) -> Changes | None:
        """Return the edges that came or grew lighter, or None if they are many or forgotten."""
        found = []
        for before, changes in reversed(self._recent):
            found.append(changes)
            if before == version:
                lighter = Changes._make(map(np.concatenate, zip(*found, strict=True)))
                return lighter if len(lighter.after) <= _RECENT_CHANGES else None
        return None

    def copy_view(self, capacity: int, spare: float, resize: Resize = resized) -> View:
        """Return a copy of all that queries read, with room for `capacity` vertices."""
        graph = self.view.graph.copy(capacity, spare, resize)
        return self.index.copy_view(self.view, graph, spare, resize)

    @property
    def has_outgrown_roads(self) -> bool:
        """Whether new roads have left the labels few spare ranks, or none."""
        return self.index.has_road_labels and self.index.needs_rebuild(self.view)

    @property
    def why_no_road_labels(self) -> str:
        """Why no road labels answer, in words. Empty if they do, or the graph is no road map."""
        if self.index.has_road_labels:
            reasons = {OFF: "they wait for the next rebuild", BEHIND: "they are being repaired"}
            return reasons.get(self.view.roads.state, "")
        waits = "they wait for a later rebuild" if self.rebuild_at < math.inf else ""
        return str(self.built.get("roads_unfit", waits))

    @property
    def needs_rebuild(self) -> bool:
        """Whether the graph has outgrown its index, or much of that is off or used up."""
        graph = self.view.graph
        return bool(
            self.index.needs_rebuild(self.view)
            or time.monotonic() >= self.rebuild_at
            or graph.vertex_count > 2 * self.built["vertices"]
            or graph.edge_count > 4 * self.built["edges"]
            or (self.table and self.table.scalar("spent") > self.edge_count + _SPENT_EDGES)
        )

    def size_bytes(self) -> dict[str, int]:
        """Return the bytes in use of each part."""
        graph, size, names = self.view.graph, self.size, self.names
        sizes = dict.fromkeys(_PARTS, 0) | self.index.size_bytes(self.view, size)
        sizes["ids"] = 16 * size + names.ids.text.nbytes + names.table.nbytes
        sizes["graph"] += 8 * size + graph.arcs.size_bytes(size / len(graph.vertex))
        if table := self.table:
            sizes |= {
                "edges": table_bytes(table, graph, self.size),
                "keys": table.scalar("key_bytes"),
            }
        return sizes

    def _apply(self, events: Events, *, repair: bool) -> Applied:
        if self.table:
            return self._apply_through_table(events, repair=repair)
        weights = np.where(events.inserts, events.weights, np.inf)
        changes, counts = self._mutate(self._indices_of(events), weights)
        repaired = self._follow(changes, len(weights), repair=repair)
        return Applied._make([*counts, repaired, 0, 0])

    def _apply_through_table(self, events: Events, *, repair: bool) -> Applied:
        slice_, number = self._slice_for(events), self.slices + 1

        def change() -> Changes:
            while not find_records(table := self._table, slice_):
                self.table = table._replace(owned=table.owned.grown())
            write(self.view.graph, table, slice_, ALL_TYPES)
            pairs = slice_.scalar("pairs")
            return self._mutate(slice_.pair_ends[:, :pairs].copy(), slice_.pair_weights[:pairs])[0]

        def end() -> None:
            settle(self.view.graph, self._table, slice_, self.size, applied=self.slices == number)

        changes, repaired = with_cleanup(change, end), 0
        if slice_.scalar("sweep_to_ms") == NO_TIME:  # else `_settle` switches the index off
            repaired = self._follow(changes, len(slice_.edges), repair=repair)
        counts = (
            repaired if f == "sketches_repaired" else slice_.scalar(f) for f in Applied._fields
        )
        return Applied._make(counts)

    @property
    def _table(self) -> EdgeTable:
        assert self.table
        return self.table

    def _slice_for(self, events: Events) -> Slice:
        """Give the events' ids and types their numbers, and make room in the table for inserts."""
        ends, count = self._indices_of(events), len(events.inserts)
        (types, keys, _, _), codes = events.attributes or Attributes(), np.zeros(count, np.int64)
        if self.model.typed:
            ids = type_ids(types or no_texts(count))
            find_all(self._table.type_names, ids, codes)
            if (is_new := (codes < 0) & events.inserts).any():
                names = self._table.type_names.with_room(ids.pick(is_new))
                self.table = self._table._replace(type_names=names)
                add_all(names, ids.pick(is_new))
                find_all(names, ids, codes)
        key_bytes = int(keys.sizes[events.inserts].sum()) if keys and self.model.parallel else 0
        self.table = with_room(self._table, int(np.count_nonzero(events.inserts)), key_bytes)
        return new_slice(self.table, events, ends, codes, self.model.window_ms)

    def _mutate(self, ends: Int64Array, weights: FloatArray) -> tuple[Changes, list[int]]:
        while True:
            graph, table = self.view.graph, self.table
            arc_types = table.arc_types if table and self.model.typed else None
            if mutated := mutate(graph, arc_types, ends, weights, self._slices):
                return mutated
            arcs = graph.arcs.grown()
            if table and arc_types is not None:
                table = table._replace(arc_types=extended(arc_types, len(arcs.items)))
            self.view, self.table = self.view._replace(graph=graph._replace(arcs=arcs)), table

    def _follow(self, changes: Changes, events: int, *, repair: bool) -> int:
        """Bring the version and the index up to date, and return how many sketches that took."""
        self._remember(changes)
        self.view, repaired = self.index.follow(self.view, changes, events, repair=repair)
        self._settled_slices = self.slices
        return repaired

    def _settle(self) -> None:
        """After a sweep or a slice that was cut short, trust nothing derived from the graph."""
        if self._settled_slices != self.slices:
            self.view = self.index.switch_off(self.view)
            self._recent.clear()
            self.version, self._settled_slices = next(_VERSIONS), self.slices

    def _indices_of(self, events: Events) -> Int64Array:
        """Return a row of sources and one of targets. The new ids of inserts get an index.

        Room is made before an id is added, so a failure leaves at worst ids without an edge.
        """
        columns, ends = (
            (events.sources, events.targets),
            np.empty((2, len(events.inserts)), np.int64),
        )

        def find() -> None:
            for ids, indices in zip(columns, ends, strict=True):
                find_all(self.names, ids, indices)

        find()
        is_new = (ends < 0) & events.inserts
        if count := int(np.count_nonzero(is_new)):
            if self.size + count > len(self.view.graph.vertex):
                self._make_room(_capacity_for(self.size + count), extended)
                self._note_disk()
            for ids, rows in zip(columns, is_new, strict=True):
                new = ids.pick(rows)
                self.names = self.names.with_room(new)
                add_all(self.names, new)
            find()
        if self._set_up_size < self.size:
            self._set_up_vertices(self._set_up_size, self.size)
            self._set_up_size = self.size
        return ends

    def _remember(self, changes: Changes) -> None:
        if len(changes.after):
            lighter = np.flatnonzero(changes.after < changes.before)[: _RECENT_CHANGES + 1]
            self._recent.append(
                (self.version, Changes._make(column[lighter] for column in changes))
            )
            self.version = next(_VERSIONS)

    def _place_first(self, placement: Placement, *, as_maps: bool) -> None:
        """Do as `_place` does, but leave depths that would get no memory in their generation."""
        graph, trees, labels, *_ = self.view
        fits = as_maps or placement.has_room(*graph.arcs, graph.vertex, trees.depth)
        if not fits and is_in_generation(trees.depth):
            self.view = self.view._replace(trees=trees.with_side_table())
        self._place(placement, _capacity_for(self.size), as_maps=as_maps)
        if not as_maps:
            maps.expect_scattered_reads(labels.parents)
        if self.view.trees.has_side_table:
            maps.expect_scattered_reads(self.view.trees.depth)

    def _place(self, placement: Placement, capacity: int, *, as_maps: bool) -> None:
        """Take writable arrays of our own, with room to grow."""
        resize = mapped if as_maps else placement
        self._make_room(capacity, resize)
        self.names, self._placement = self.names.copy(SPARE_PART, resize), placement
        self._note_disk()

    def _make_room(self, capacity: int, resize: Resize) -> None:
        view = self.copy_view(capacity, SPARE_PART, resize)
        table = self.table and copy_table(self.table, view.graph, SPARE_PART, resize)
        self.view, self.table, self.index = view, table, self.index.with_room(view, resize)

    def _note_disk(self) -> None:
        """Note whether any step of a query may have to wait for the disk."""
        read: list[AnyArray] = [self.names.table, self.view.graph.arcs.items, self.view.trees.depth]
        read += [self.view.roads.blocks] * self.index.has_road_labels
        self.on_disk = any(map(is_on_disk, read)) and not self._placement.is_on_its_way_to_memory

    def _set_up_vertices(self, begin: int, end: int) -> None:
        """Set up new indices as vertices of the core that have no edge yet."""
        self.view.graph.vertex[begin:end, ANCHOR] = np.arange(begin, end)
        self.index.set_up_vertices(self.view, self.names, begin, end)


def _capacity_for(vertices: int) -> int:
    return with_spare(vertices) + 16
