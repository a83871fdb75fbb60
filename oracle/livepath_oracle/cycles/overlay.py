"""The graph as it will be after each of some events, while the graph itself stays as it is.

`take_event` lays the next event over the graph, by the rules of graph/table_changes.py. Then
`live_edge` tells exactly which edge a pair has. The graph's arcs and the overlay's links together
cover every pair that has an edge, but some of them may have lost theirs.

An edge is told by a number: that of the event which set it, or else the number of events plus its
record in the table. An edge of a graph without a table counts as record 0.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import ANCHOR, Graph, edge_weight, row_of
from livepath_oracle.graph.edge_model import NO_TIME, Texts
from livepath_oracle.graph.edge_table import (
    EdgeTable,
    TypeFilter,
    other_end,
    owner_and_other,
    seek_type,
    type_of,
)
from livepath_oracle.graph.expiry import is_expired
from livepath_oracle.graph.lists import SIZE, slots
from livepath_oracle.graph.table_records import seek_name
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import (
    BoolArray,
    ByteArray,
    FloatArray,
    Int64Array,
    Scalars,
    scalar_fields,
)

NONE = -1  # no event, link or edge
LINKED = 4  # the mark of a vertex that may have links
# An insert links its two ends, and each end that is a leaf to its anchor, in both directions.
LINKS_PER_EVENT = 6
KEYS_PER_EVENT = LINKS_PER_EVENT + 2  # a row for each link, the pair, and the record
HEAD, NEXT = 0, 1
_KEY, _VALUE = 0, 1
OVERLAY_SCALARS = scalar_fields(
    "indices",  # those of the graph; any higher one stands for an id that only the events have
    "window_ms",  # 0 without a window
    "cutoff_ms",  # the latest time that is outside the window
    "links",
    "steps",  # the work of the present search
)


class Overlay(NamedTuple):
    # By event.
    ends: Int64Array  # a row of sources and one of targets
    weights: FloatArray  # infinite for a delete
    types: Texts
    keys: Texts
    times_ms: Int64Array
    codes: Int64Array  # of its type in the table, or -1
    admitted: BoolArray  # whether its type may be part of a cycle
    earlier: Int64Array  # the event before it that still decides an edge of its pair
    # An open-addressed table, all NONE at first. A pair leads to its latest event, a row to its
    # latest link, and a record to the event that replaced it.
    lookup: Int64Array
    links: Int64Array  # link -> its HEAD, and the NEXT link of its row
    wanted: TypeFilter  # the types of the table that may be part of a cycle
    marks: ByteArray  # by vertex
    scalars: Scalars


@inner
def take_event(graph: Graph, table: EdgeTable | None, overlay: Overlay, event: int) -> bool:
    """Lay the next event over the graph. Return whether it is an insert that may close a cycle."""
    source, target, time_ms = (
        overlay.ends[0, event],
        overlay.ends[1, event],
        overlay.times_ms[event],
    )
    scalars, is_insert = overlay.scalars, overlay.weights[event] < np.inf
    if time_ms != NO_TIME:
        scalars[0].cutoff_ms = max(scalars[0].cutoff_ms, time_ms - scalars[0].window_ms)
    if source == target:
        return False

    pair = _pair_key(graph, source, target)
    later, same = as_int64(NONE), _get(overlay, pair)
    while same != NONE and not _name_one_edge(overlay, same, event):
        later, same = same, overlay.earlier[same]
    if same == NONE:
        record, held_ms = _record_named(table, overlay, event)
    else:
        record = NONE
        held_ms = overlay.times_ms[same] if overlay.weights[same] < np.inf else NO_TIME
    if is_insert and NO_TIME < time_ms < held_ms:
        return False

    overlay.earlier[event] = _put(overlay, pair, event)
    if same != NONE:
        overlay.earlier[event if later == NONE else later] = overlay.earlier[same]
    if record != NONE:
        _put(overlay, _record_key(record), event)
    if not _sets_live_edge(overlay, event):
        return False
    for side in range(2):
        _link_leaf(graph, overlay, overlay.ends[side, event])
        _link(graph, overlay, overlay.ends[side, event], side, overlay.ends[1 - side, event])
    return True


@inner
def live_edge(
    graph: Graph, table: EdgeTable | None, overlay: Overlay, source: int, target: int
) -> int:
    """Return an edge of an admitted type that now leads from the source to the target, or NONE."""
    event = latest = _get(overlay, _pair_key(graph, source, target))
    while event != NONE:
        overlay.scalars[0].steps += 1
        if _sets_live_edge(overlay, event):
            return event
        event = overlay.earlier[event]
    if max(source, target) >= overlay.scalars[0].indices:
        return NONE
    if table is None:
        is_there = latest == NONE and edge_weight(graph, source, target) < np.inf
        return len(overlay.weights) if is_there else NONE
    return _live_record(table, overlay, source, target)


@inner
def first_link(graph: Graph, overlay: Overlay, vertex: int, side: int) -> int:
    """Return the first link of a vertex on this side, or NONE."""
    if not overlay.marks[vertex] & LINKED:
        return NONE
    return _get(overlay, _row_key(graph, vertex, side))


@inner
def clear_marks(graph: Graph, overlay: Overlay) -> None:
    """Take the mark LINKED off every vertex."""
    for link in range(overlay.scalars[0].links):
        head = overlay.links[link, HEAD]
        overlay.marks[head] = 0
        if head < overlay.scalars[0].indices:
            overlay.marks[graph.vertex[head, ANCHOR]] = 0


@inner
def admits(wanted: TypeFilter, code: int) -> bool:
    """Return whether edges of this type may be part of a cycle."""
    return bool(not len(wanted.admits) or (code < len(wanted.admits) and wanted.admits[code]))


@inner
def _sets_live_edge(overlay: Overlay, event: int) -> bool:
    has_expired = is_expired(overlay.times_ms[event], overlay.scalars[0].cutoff_ms)
    return bool(overlay.weights[event] < np.inf and overlay.admitted[event] and not has_expired)


@inner
def _live_record(table: EdgeTable, overlay: Overlay, source: int, target: int) -> int:
    owner, other = owner_and_other(table, source, target)
    slot, end = slots(table.owned, owner)
    slot = seek_type(table, slot, end, owner, other, as_int64(0))
    while slot < end and other_end(table, as_int64(table.owned.items[slot]), owner) == other:
        overlay.scalars[0].steps += 1
        record, slot = as_int64(table.owned.items[slot]), slot + 1
        if not admits(overlay.wanted, type_of(table, record)):
            slot = seek_type(table, slot, end, owner, other, type_of(table, record) + 1)
        elif _get(overlay, _record_key(record)) == NONE and not is_expired(
            _time_of(table, record), overlay.scalars[0].cutoff_ms
        ):
            return int(len(overlay.weights) + record)
    return NONE


@inner
def _record_named(table: EdgeTable | None, overlay: Overlay, event: int) -> tuple[int, int]:
    """Return the record that an event names and its time, or else NONE and NO_TIME."""
    source, target, code = overlay.ends[0, event], overlay.ends[1, event], overlay.codes[event]
    if table is None:  # numba compiles only one branch of such a test on an argument
        return NONE, NO_TIME
    if code < 0 or max(source, target) >= overlay.scalars[0].indices:
        return NONE, NO_TIME
    (owner, other), (starts, sizes, text) = owner_and_other(table, source, target), overlay.keys
    slot, is_there = seek_name(table, owner, other, code, text, starts[event], sizes[event])
    if not is_there:
        return NONE, NO_TIME
    record = as_int64(table.owned.items[slot])
    return record, _time_of(table, record)


@inner
def _time_of(table: EdgeTable, record: int) -> int:
    return int(table.records.times_ms[record]) if len(table.records.times_ms) else NO_TIME


@inner
def _name_one_edge(overlay: Overlay, first: int, second: int) -> bool:
    return _are_equal(overlay.keys, first, second) and _are_equal(overlay.types, first, second)


@inner
def _are_equal(texts: Texts, first: int, second: int) -> bool:
    starts, sizes, text = texts
    if sizes[first] != sizes[second]:
        return False
    left = sizes[first]  # numbered keys differ in their last bytes
    while left and text[starts[first] + left - 1] == text[starts[second] + left - 1]:
        left -= 1
    return not left


@inner
def _link_leaf(graph: Graph, overlay: Overlay, vertex: int) -> None:
    """No list holds a leaf. With a second neighbour, its anchor must lead to it."""
    if vertex >= overlay.scalars[0].indices or overlay.marks[vertex] & LINKED:
        return
    anchor = as_int64(graph.vertex[vertex, ANCHOR])
    for side in range(1 + graph.directed):
        if anchor != vertex and graph.arcs.span[row_of(graph, vertex, side), SIZE]:
            _link(graph, overlay, anchor, 1 - side, vertex)


@inner
def _link(graph: Graph, overlay: Overlay, tail: int, side: int, head: int) -> None:
    link = overlay.scalars[0].links
    overlay.scalars[0].links += 1
    overlay.links[link, HEAD] = head
    overlay.links[link, NEXT] = _put(overlay, _row_key(graph, tail, side), link)
    overlay.marks[tail] |= LINKED


@inner
def _pair_key(graph: Graph, source: int, target: int) -> int:
    return source << 32 | target if graph.directed or source < target else target << 32 | source


@inner
def _row_key(graph: Graph, vertex: int, side: int) -> int:
    return -2 - 2 * row_of(graph, vertex, side)


@inner
def _record_key(record: int) -> int:
    return -3 - 2 * record


@inner
def _get(overlay: Overlay, key: int) -> int:
    return int(overlay.lookup[_slot(overlay.lookup, key), _VALUE])


@inner
def _put(overlay: Overlay, key: int, value: int) -> int:
    """Set the value of a key, and return the one that it had, or NONE."""
    slot = _slot(overlay.lookup, key)
    before: int = overlay.lookup[slot, _VALUE]
    overlay.lookup[slot, _KEY], overlay.lookup[slot, _VALUE] = key, value
    return before


@inner
def _slot(lookup: Int64Array, key: int) -> int:
    last = len(lookup) - 1
    slot = (key ^ key >> 29) * 0x2545F4914F6CDD1D >> 36 & last
    while lookup[slot, _KEY] != key and lookup[slot, _KEY] != NONE:
        slot = slot + 1 & last
    return slot
