"""The engine's writing side: it applies slices of events, and rebuilds the index beside them.

Its reading side is the base class, in queries.py. The caller names each state of the graph, for
example by a position in a log, and every answer comes with the one state that it describes.

That holds after any exception too, wherever it was raised. Locks are given back through cleanup.py,
and the fields that must agree are set in one statement, or else by a cleanup.
"""

import time
from collections.abc import Callable
from typing import Generic, NamedTuple

from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.cleanup import Mutex, with_cleanup
from livepath_oracle.engine.journal import Journal
from livepath_oracle.engine.live_graph import Applied, LiveGraph
from livepath_oracle.engine.queries import QueryEngine, Result, State
from livepath_oracle.engine.roadworks import Roadworks
from livepath_oracle.engine.snapshot import build_snapshot, model_of
from livepath_oracle.graph.assemble import EdgeList, list_edges
from livepath_oracle.graph.columns import (
    Events,
    Ids,
    as_edges,
)
from livepath_oracle.graph.incident_edges import deletes_for
from livepath_oracle.graph.table_building import list_records
from livepath_oracle.graph.table_changes import EDGES_BUILT_PER_REPAIR
from livepath_oracle.memory.arrays import Progress, Snapshot
from livepath_oracle.query.searcher import SearcherPool
from livepath_oracle.roads.hierarchy import BEHIND

_LEAST_PATIENCE_SECONDS = 0.25
_COPY_BYTES_PER_SECOND = 1e9
_ROAD_EVENTS_PER_PASS = 1000  # one pass over the labels of a large map costs about so many repairs


class Stats(NamedTuple, Generic[State]):
    state: State
    vertices: int
    edges: int
    buffered_events: int  # since the snapshot that the index was built from
    trees: int
    trees_off: int
    sketches_off: int
    size_bytes: dict[str, int]
    needs_rebuild: bool
    sketched: bool  # False if the budget left the sketches out
    on_disk: bool  # the graph and its index are served from files
    whole_budget_bytes: int  # about the least budget that would hold them in memory
    has_lists_by_weight: bool = False  # in place of sketches
    has_road_labels: bool = False  # in place of trees and sketches
    why_no_road_labels: str = ""  # empty while they answer, or if the graph is no road map
    types: tuple[str, ...] = ()  # those that edges have now, sorted; at most MAX_LISTED_TYPES
    clock_ms: int | None = None  # None without a window, or before any event has had a time

    @property
    def road_labels_answer(self) -> bool:
        """Whether the graph has road labels, and they are on."""
        return self.has_road_labels and not self.why_no_road_labels


class Engine(QueryEngine[State]):
    def __init__(
        self,
        snapshot: Snapshot,
        state: State,
        *,
        mapped: bool = False,
        take_over: bool = False,
        road_labels: bool | None = None,
    ) -> None:
        """If `mapped`, a generation's arrays are not copied, so processes share their pages.

        With `take_over`, those of a new build are not copied, and nobody else may use them.
        Each rebuild passes `road_labels` to `build_snapshot`.
        """
        self._road_labels, self._roadworks = road_labels, Roadworks()
        super().__init__(self._live_graph_of(snapshot, mapped=mapped, take_over=take_over), state)
        self.directed: bool = snapshot.facts["directed"]
        self.weighted: bool = snapshot.facts["weighted"]
        self.model = model_of(snapshot)
        self._buffered = 0
        self._journal: Journal | None = None  # kept while a rebuild runs
        self._writer = Mutex()  # held to change the live graph, or to keep it from changing
        self._rebuilder = Mutex()
        self._stats = _stats_of(self._live, state, 0)

    def stats(self) -> Stats[State]:
        """Return the counts and sizes as of the last slice. This never waits."""
        return self._stats

    def edges(self) -> tuple[EdgeList, State]:
        """Return every edge once, and the state that they belong to."""
        list_them, state = self._writer.run(lambda: (self._take_edges(), self._state))
        return list_them(), state

    def edges_of(self, ids: Ids) -> Events:
        """Return a delete, without a time, for every edge that these vertices have now."""

        def find() -> Events:
            return deletes_for(ids, self._live.names, self._live.view.graph, self._live.table)

        return self._writer.run(find)

    def apply(self, events: Events, state: State, *, repair: bool = True) -> Applied:
        """Apply one slice, and return what it changed. Readers see all of it or none.

        Without `repair`, the index is switched off until the next rebuild. So it is if an exception
        cuts its repair short; the graph and the state then both have the slice, or neither has.
        Road labels need no rebuild: a later slice with `repair` catches up, as does `catch_up`.
        """
        if journal := self._journal:
            journal.wait_for_room()
        applied = self._writer.run(lambda: self._apply(events, state, repair=repair))
        if repair:
            self.catch_up()
        return applied

    def catch_up(self) -> None:
        """Repair road labels that are behind, while queries go on, and switch them on."""

        def repair() -> None:
            self._live.catch_up_roads()
            self._write(self._live.switch_roads_on)
            self._stats = _stats_of(self._live, self._state, self._buffered)

        if self.is_behind:
            self._writer.run(repair)

    @property
    def is_behind(self) -> bool:
        """Whether the road labels are off until `catch_up`."""
        return self._live.view.roads.state == BEHIND

    def most_events_to_repair(self, least: int) -> int:
        """Return how many events may wait before it is cheaper to apply them without `repair`.

        Only road labels, which then need no rebuild, give fewer than `least`.
        """
        if self._live.index.has_road_labels:
            return min(least, _ROAD_EVENTS_PER_PASS)
        return max(least, self._stats.edges // EDGES_BUILT_PER_REPAIR)

    def inspect(self, look: Callable[[LiveGraph], Result]) -> Result:
        """Return what `look` makes of the graph. No slice is applied meanwhile; queries go on."""
        return self._writer.run(lambda: look(self._live))

    def inspect_and_apply(
        self, look: Callable[[LiveGraph], Result], events: Events, state: State, *, repair: bool
    ) -> Result:
        """Do as `inspect` and then as `apply` does, with no other slice in between."""

        def both() -> Result:
            seen = look(self._live)
            self._apply(events, state, repair=repair)
            return seen

        if journal := self._journal:
            journal.wait_for_room()
        return self._writer.run(both)

    def _apply(self, events: Events, state: State, *, repair: bool) -> Applied:
        """The caller holds `_writer`."""
        live, count = self._live, len(events.inserts)
        number, buffered = live.slices + 1, self._buffered + count

        def apply() -> Applied:
            self._move_into_memory()  # in case a reader kept the old graph past a rebuild
            return self._write(
                lambda: with_cleanup(lambda: live.apply(events, repair=repair), move_state)
            )

        def move_state() -> None:
            if live.slices == number:
                self._state, self._buffered = state, buffered

        def record() -> None:
            if live.slices == number and count and (journal := self._journal):
                journal.add(number, events, repair=repair)
            self._stats = _stats_of(live, self._state, self._buffered)

        return with_cleanup(apply, record)

    def clear(self, state: State) -> int:
        """Delete every edge at once, after any rebuild that is running. Return how many.

        The clock stays where it is.
        """
        nothing = as_edges([], [], [] if self.weighted else None)
        live = self._live_graph_of(
            build_snapshot(nothing, directed=self.directed, model=self.model)
        )

        def swap() -> int:
            if live.table and self._live.table:
                live.table.scalars["clock_ms"] = self._live.table.scalar("clock_ms")
            deleted = self._stats.edges
            self._swap(live, SearcherPool(), state, self._buffered + deleted)
            return deleted

        return self._rebuilder.run(lambda: self._writer.run(swap))

    def rebuild(
        self,
        persist: Callable[[Snapshot, State], Snapshot],
        progress: Progress | None = None,
        cancellation: Cancellation | None = None,
    ) -> None:
        """Build a new index from a copy of the graph, persist it, catch up, and swap it in.

        `persist` returns the snapshot to go on from, and keeps no use of the one that it is given.
        Raises StoppedError if cancelled. If anything raises, the engine keeps its index, unless
        the new one was in place by then.
        """
        journal = Journal()

        def begin() -> tuple[Callable[[], EdgeList], State, int, int | None]:
            self._journal = journal
            return self._take_edges(), self._state, self._buffered, self._live.clock_ms

        def build() -> None:
            list_them, state, covered, clock_ms = self._writer.run(begin)
            began, is_outgrown = time.monotonic(), self._live.has_outgrown_roads
            edges = list_them()
            del list_them
            snapshot = build_snapshot(
                edges,
                progress,
                cancellation,
                directed=self.directed,
                road_labels=False if self._roadworks.are_labels_paused else self._road_labels,
                was_map_like=self._live.built.get("map_like", False),
                model=self.model,
                clock_ms=clock_ms,
            )
            del edges
            if is_outgrown:
                self._roadworks.charge(time.monotonic() - began)
            snapshot = persist(snapshot, state)
            if progress:
                progress("applying the events that came meanwhile", 0, 0)
            live = self._live_graph_of(snapshot, take_over=True)
            del snapshot
            self._catch_up_and_swap(live, journal, covered, cancellation or Cancellation())

        def end() -> None:
            self._journal = None
            journal.close()

        self._rebuilder.run(lambda: with_cleanup(build, end))

    def _catch_up_and_swap(
        self, live: LiveGraph, journal: Journal, covered: int, cancellation: Cancellation
    ) -> None:
        journal.nearly_catch_up(live, cancellation)
        live.catch_up_roads()
        searchers = SearcherPool()
        if not live.on_disk:  # else no query runs where making a searcher would hold others up
            searchers.give_back(searchers.take(live.names, live.view))

        def finish() -> LiveGraph:
            journal.replay(live, cancellation)
            live.catch_up_roads()
            live.switch_roads_on()
            self._journal = None
            return self._swap(live, searchers, self._state, self._buffered - covered)

        self._writer.run(finish)  # the old graph is freed here, with the lock given back
        self._writer.run(self._move_into_memory)

    def _move_into_memory(self) -> None:
        """Give the live graph the memory that the last one has left. The caller holds `_writer`."""
        if self._live.move_into_memory():
            self._searchers = SearcherPool()  # the old ones would keep the scratch files
            self._stats = _stats_of(self._live, self._state, self._buffered)

    def _swap(
        self, live: LiveGraph, searchers: SearcherPool, state: State, buffered: int
    ) -> LiveGraph:
        """Put `live` in place, and return the old graph. The caller holds `_writer`."""
        old, new = self._live, (live, searchers, state, buffered, _stats_of(live, state, buffered))

        def swap() -> None:
            self._live, self._searchers, self._state, self._buffered, self._stats = new

        self._write(swap)
        return old

    def _write(self, change: Callable[[], Result]) -> Result:
        """Make a change while nobody reads. The caller holds `_writer`."""
        copied = "graph", "depths", "sketches", "roads"
        size_bytes = sum(self._stats.size_bytes.get(part, 0) for part in copied)
        patience = max(_LEAST_PATIENCE_SECONDS, size_bytes / _COPY_BYTES_PER_SECOND)
        return self._while_nobody_reads(change, patience)

    def _live_graph_of(self, snapshot: Snapshot, **options: bool) -> LiveGraph:
        """Return a live graph that knows when to ask for road labels that it lacks."""
        live, facts = LiveGraph(snapshot, **options), snapshot.facts
        is_map = facts.get("map_like", facts["road_like"])  # format 1 has only the second
        is_wanted = is_map if self._road_labels is None else self._road_labels
        if is_wanted and not live.index.has_road_labels and "roads_unfit" not in facts:
            live.rebuild_at = self._roadworks.paused_until
        return live

    def _take_edges(self) -> Callable[[], EdgeList]:
        """Return a function that lists today's edges. Only this call needs `_writer`.

        Ids are only ever added, so they need no copy.
        """
        live = self._live
        ids = live.names.ids.part(0, live.size)
        if live.table:
            edges = list_records(ids, live.table)
            return lambda: edges
        graph = live.view.graph.copy(live.size, 0)
        return lambda: list_edges(ids, graph)


def _stats_of(live: LiveGraph, state: State, buffered_events: int) -> Stats[State]:
    return Stats(
        state=state,
        vertices=live.view.graph.vertex_count,
        edges=live.edge_count,
        buffered_events=buffered_events,
        trees=len(live.view.trees.roots),
        trees_off=live.view.trees.lanes_off,
        sketches_off=live.index.sketches_off(live.view, live.size),
        size_bytes=live.size_bytes(),
        needs_rebuild=live.needs_rebuild,
        sketched=live.index.sketched,
        on_disk=live.on_disk,
        whole_budget_bytes=live.whole_budget_bytes,
        has_lists_by_weight=live.index.has_lists_by_weight,
        has_road_labels=live.index.has_road_labels,
        why_no_road_labels=live.why_no_road_labels,
        types=live.types,
        clock_ms=live.clock_ms,
    )
