"""Find the cycles that some events will close, before they are applied.

This only reads the graph, so queries go on meanwhile, and a caller can store the cycles first.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from livepath_oracle.cycles.columns import Cycles, merged, read_only
from livepath_oracle.cycles.overlay import (
    KEYS_PER_EVENT,
    LINKS_PER_EVENT,
    NONE,
    OVERLAY_SCALARS,
    Overlay,
)
from livepath_oracle.cycles.search import SEARCH_SCALARS, Found, Search, find_cycles
from livepath_oracle.errors import InvalidInputError
from livepath_oracle.graph.columns import Events, Ids
from livepath_oracle.graph.edge_model import (
    MAX_TYPE_BYTES,
    NO_TIME,
    Attributes,
    EdgeModel,
    Texts,
    as_texts,
)
from livepath_oracle.graph.edge_table import ALL_TYPES, EdgeTable, codes_of, type_filter, type_ids
from livepath_oracle.graph.names import Names, add_all, find_all, no_names
from livepath_oracle.graph.table_building import no_texts
from livepath_oracle.memory.arrays import ByteArray, Int64Array, Uint32Array, allocate, new_scalars
from livepath_oracle.query.view import View

MIN_CYCLE_EDGES, MAX_CYCLE_EDGES = 2, 12
# Some tens of milliseconds. A step is about one arc, and few graphs have so many within reach.
SEARCH_STEPS = 10_000_000


class Searched(Protocol):
    """The parts of a live graph that a search reads. Nothing may change them meanwhile."""

    names: Names
    view: View
    table: EdgeTable | None


class _Scratch(NamedTuple):
    marks: ByteArray
    queues: Uint32Array
    parents: Uint32Array


class CycleFinder:
    """Finds cycles of at most `max_edges` edges, all of these `types` unless that is empty.

    It takes over the scratch space of `earlier`, and only one thread at a time may use either.
    Raises InvalidInputError for a bad argument.
    """

    def __init__(
        self,
        model: EdgeModel,
        max_edges: int,
        types: Sequence[str] = (),
        search_steps: int = SEARCH_STEPS,
        earlier: "CycleFinder | None" = None,
    ) -> None:
        if not _is_whole(max_edges, MIN_CYCLE_EDGES, MAX_CYCLE_EDGES):
            raise InvalidInputError(
                f"max_edges must be a whole number from {MIN_CYCLE_EDGES} to {MAX_CYCLE_EDGES}, "
                f"not {max_edges!r}"
            )
        if not _is_whole(search_steps, 1, 2**62):
            raise InvalidInputError(
                f"search_steps must be a whole number of 1 or more, not {search_steps!r}"
            )
        wanted = type_ids(as_texts(types, "cycle_types", MAX_TYPE_BYTES))
        if len(types) and not model.typed:
            raise InvalidInputError("cycle_types need an oracle that was made with typed=True")
        self._model, self._types, self._type_names = model, types, add_all(no_names(), wanted)[0]
        self._max_edges, self._search_steps = int(max_edges), int(search_steps)
        self.scratch: _Scratch = earlier.scratch if earlier else _scratch(0)

    def find(self, searched: Searched, events: Events, first_event: int = 0) -> Cycles | None:
        """Return the cycles of the events from `first_event` on, or None if there are none.

        Each insert is judged in the graph as it will be just after it.
        """
        ends, new_names = _indices_of(searched.names, events)
        if (vertices := searched.names.id_count + new_names.id_count) > len(self.scratch.marks):
            self.scratch = _scratch(vertices + vertices // 2)
        overlay, count = self._overlay(searched, events, ends), len(events.inserts)
        limits = {"most_edges": self._max_edges, "most_steps": self._search_steps}
        way = np.empty(self._max_edges, np.int64)
        search = Search(
            self.scratch.queues, self.scratch.parents, way, new_scalars(SEARCH_SCALARS, **limits)
        )
        by_edge = np.empty((3, count * self._max_edges), np.int64)
        found = Found._make((*np.empty((2, count), np.int64), *by_edge, np.empty(by_edge.shape[1])))
        find_cycles(searched.view.graph, searched.table, overlay, search, first_event, found)
        cycles, edges = (int(search.scalars[name][0]) for name in ("cycles", "edges"))
        if not cycles:
            return None
        sizes = (cycles, cycles, edges, edges, edges, edges)
        found = Found._make(column[:size] for column, size in zip(found, sizes, strict=True))
        return _described(found, searched, new_names, overlay)

    def _overlay(self, searched: Searched, events: Events, ends: Int64Array) -> Overlay:
        count, model, table = len(events.inserts), self._model, searched.table
        types, keys, times_ms, _ = events.attributes or Attributes()
        types = types if types and model.typed else no_texts(count)
        codes, wanted_codes, wanted = (
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            ALL_TYPES,
        )
        if table and model.typed:
            ids = type_ids(types)
            find_all(table.type_names, ids, codes)
            if len(self._types):
                find_all(self._type_names, ids, wanted_codes)
                wanted = type_filter(table, self._types)
        if times_ms is None or not model.window_ms:
            times_ms = np.full(count, NO_TIME)
        clock_ms, window_ms = table.scalar("clock_ms") if table else NO_TIME, model.window_ms or 0
        return Overlay(
            ends=ends,
            weights=np.where(events.inserts, events.weights, np.inf),
            types=_for_kernels(types),
            keys=_for_kernels(keys if keys and model.parallel else no_texts(count)),
            times_ms=np.array(times_ms, np.int64),
            codes=codes,
            admitted=wanted_codes >= 0,
            earlier=np.empty(count, np.int64),
            lookup=np.full((1 << (KEYS_PER_EVENT * count).bit_length(), 2), NONE),
            links=np.empty((LINKS_PER_EVENT * count, 2), np.int64),
            wanted=wanted,
            marks=self.scratch.marks,
            scalars=new_scalars(
                OVERLAY_SCALARS,
                indices=searched.names.id_count,
                window_ms=window_ms,
                cutoff_ms=max(clock_ms - window_ms, NO_TIME),
            ),
        )


def _scratch(vertices: int) -> _Scratch:
    queues, parents = allocate((2, 2, vertices), np.uint32)
    return _Scratch(allocate(vertices, np.uint8), queues, parents)


def _is_whole(number: object, least: int, most: int) -> bool:
    return isinstance(number, int | np.integer) and least <= int(number) <= most


def _for_kernels(texts: Texts) -> Texts:
    starts, sizes, text = texts
    return Texts(np.array(starts, np.int64), np.array(sizes, np.int64), read_only(text))


def _indices_of(names: Names, events: Events) -> tuple[Int64Array, Names]:
    """Return a row of sources and one of targets, and the new ids, which follow the graph's."""
    ends, new_names = np.empty((2, len(events.inserts)), np.int64), no_names()
    for ids, indices in zip((events.sources, events.targets), ends, strict=True):
        find_all(names, ids, indices)
        if (is_new := indices < 0).any():
            new_names, places = add_all(new_names, ids.pick(is_new))
            indices[is_new] = names.id_count + places
    return ends, new_names


def _described(found: Found, searched: Searched, new_names: Names, overlay: Overlay) -> Cycles:
    """Return the cycles with all that their edges have, from the events or from the table."""
    table, count = searched.table, len(found.edges)
    ends, weights = np.stack((found.sources, found.targets)), found.weights
    types, keys, times_ms = no_texts(count), no_texts(count), np.full(count, NO_TIME)
    if table:
        is_new, records = found.edges < len(overlay.weights), table.records
        events, held = found.edges[is_new], found.edges[~is_new] - len(overlay.weights)
        ends[:, is_new], ends[:, ~is_new] = overlay.ends[:, events], records.ends[held].T
        if len(records.weights):
            weights[~is_new] = records.weights[held]
        if len(records.types):
            held_types = table.type_names.ids.pick(codes_of(records, held))
            types = Texts(*merged(is_new, overlay.types.pick(events), held_types))
        if len(records.key_sizes):
            held_keys = records.key_starts[held], records.key_sizes[held], table.key_text
            keys = Texts(*merged(is_new, overlay.keys.pick(events), held_keys))
        if len(records.times_ms):
            times_ms[is_new], times_ms[~is_new] = overlay.times_ms[events], records.times_ms[held]

    def ids_at(indices: Int64Array) -> Ids:
        is_known = indices < searched.names.id_count
        new = new_names.ids.pick(indices[~is_known] - searched.names.id_count)
        return Ids(*merged(is_known, searched.names.ids.pick(indices[is_known]), new))

    sources, targets = map(ids_at, ends)
    return Cycles(found.events, found.ends, sources, targets, weights, types, keys, times_ms)
