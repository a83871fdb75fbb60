"""Find, add and free the records of the table of edges, and keep the graph's arcs in step.

Invariant (`check_table`): every list is in order, the counts agree with the records, and each arc
of the graph has the weight of its pair's lightest edge and a summary that covers the pair's types.
"""

import numpy as np

from livepath_oracle.errors import OracleError
from livepath_oracle.graph.adjacency import ANCHOR, DEGREE, FORWARD, Graph, may_round, row_of
from livepath_oracle.graph.edge_model import NO_TIME
from livepath_oracle.graph.edge_table import (
    ANY_TYPES,
    COUNTED,
    LISTED,
    MIXED,
    NARROW_TYPES,
    PRESENT,
    EdgeTable,
    Records,
    codes_of,
    other_end,
    owner_and_other,
    record_weight,
    seek_type,
    type_bit,
    type_of,
)
from livepath_oracle.graph.expiry import BLOCK, check_queue, is_expired, requeue, resized_queue
from livepath_oracle.graph.lists import SIZE, all_entries, slots
from livepath_oracle.graph.names import check_names
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import (
    AnyArray,
    ByteArray,
    Resize,
    allocate,
    extended,
    resized,
    with_spare,
)

IN_USE = LISTED | PRESENT | COUNTED
_MOST = 2**32 - 1  # records, and bytes of keys
_MOST_SUMMED_TYPES = 15  # a pair with more has most bits anyway, and every event would visit all


def copy_table(table: EdgeTable, graph: Graph, spare: float, resize: Resize = resized) -> EdgeTable:
    """Return a copy that fits this copy of its graph, with room for `spare` times more edges."""
    records, key_bytes = table.scalar("records"), table.scalar("key_bytes")
    arc_types = table.arc_types[: graph.arcs.used[0]]
    return _with_records(table, records + int(spare * records) + 1, resize)._replace(
        owned=table.owned.copy(len(graph.vertex), spare, resize),
        key_text=resize(table.key_text[:key_bytes], min(int((1 + spare) * key_bytes), _MOST)),
        type_names=table.type_names.copy(spare),
        type_counts=resized(table.type_counts, len(table.type_counts)),
        arc_types=resize(arc_types, len(graph.arcs.items) if len(table.arc_types) else 0),
        scalars=table.scalars.copy(),
    )


def with_room(table: EdgeTable, edges: int, key_bytes: int) -> EdgeTable:
    """Return this table, or one with larger arrays if it lacks room for so many more of each.

    Raises OracleError if no table can be large enough.
    """
    edges, key_bytes = edges + table.scalar("edges"), key_bytes + table.scalar("key_bytes")
    check_size(edges, key_bytes)
    if edges > len(table.records.states):
        table = _with_records(table, with_spare(edges), extended)
    if key_bytes > len(table.key_text):
        key_text = extended(table.key_text, min(with_spare(key_bytes), _MOST))
        table = table._replace(key_text=key_text)
    if (types := table.type_names.id_count) > len(table.type_counts):
        table = table._replace(type_counts=resized(table.type_counts, 2 * types))
    if types > NARROW_TYPES and not len(table.records.high_types):
        high_types = allocate(len(table.records.types), np.uint16)
        table = table._replace(records=table.records._replace(high_types=high_types))
    return table


def check_size(edges: int, key_bytes: int) -> None:
    if max(edges, key_bytes) >= _MOST:
        raise OracleError(
            f"the graph is too large: its edges and the bytes of its keys must each number under "
            f"{_MOST}, and are {edges} and {key_bytes}"
        )


def table_bytes(table: EdgeTable, graph: Graph, vertices: int) -> int:
    """Return the bytes in use, beside the text of keys."""
    by_record = sum(column[:1].nbytes for column in table.records) * table.scalar("records")
    lists = 12 * vertices + 4 * int(table.owned.used[0])
    summaries = table.arc_types[: graph.arcs.used[0]].nbytes
    types: tuple[AnyArray, ...] = (*table.type_names.ids, table.type_names.table, table.type_counts)
    return by_record + lists + summaries + sum(a.nbytes for a in (*types, table.earliest_ms))


def _with_records(table: EdgeTable, capacity: int, resize: Resize) -> EdgeTable:
    used, capacity = table.scalar("records"), min(capacity, _MOST)
    records = Records._make(
        resize(column[:used], capacity if len(column) else 0) for column in table.records
    )
    queue = resized_queue(table.earliest_ms, len(records.times_ms))
    return table._replace(records=records, earliest_ms=queue)


@inner
def compare(
    table: EdgeTable,
    edge: int,
    owner: int,
    other: int,
    code: int,
    text: ByteArray,
    start: int,
    size: int,
) -> int:
    """Return a number below 0, 0 or above 0 as a record comes before, is or follows this name."""
    difference = other_end(table, edge, owner) - other
    if not difference:
        difference = type_of(table, edge) - code
    if difference or not len(table.records.key_sizes):
        return difference
    own_start, own_size = key_span(table, edge)
    difference, at = own_size - size, 0
    while not difference and at < size:
        difference = as_int64(table.key_text[own_start + at]) - as_int64(text[start + at])
        at += 1
    return difference


@inner
def key_span(table: EdgeTable, edge: int) -> tuple[int, int]:
    """Return the start of a record's key in `key_text`, and its size."""
    if not len(table.records.key_sizes):
        return as_int64(0), as_int64(0)
    return as_int64(table.records.key_starts[edge]), as_int64(table.records.key_sizes[edge])


@inner
def seek_name(
    table: EdgeTable, owner: int, other: int, code: int, text: ByteArray, start: int, size: int
) -> tuple[int, bool]:
    """Return the slot in the owner's list where this name belongs, and whether it is there."""
    begin, end = slots(table.owned, owner)
    while begin < end:
        middle = (begin + end) >> 1
        edge = as_int64(table.owned.items[middle])
        order = compare(table, edge, owner, other, code, text, start, size)
        if not order:
            return middle, True
        begin, end = (middle + 1, end) if order < 0 else (begin, middle)
    return begin, False


@inner
def recount(table: EdgeTable, edge: int) -> None:
    """Count a record that has become present, or stop counting one that no longer is."""
    state = table.records.states[edge]
    step = as_int64(state & PRESENT > 0) - as_int64(state & COUNTED > 0)
    if step:
        table.records.states[edge] = state ^ COUNTED
        table.scalars[0].edges += step
        if len(table.records.types):
            code = type_of(table, edge)
            table.type_counts[code] += step
            table.scalars[0].type_changes += table.type_counts[code] == (step > 0)


@inner
def free(table: EdgeTable, edge: int) -> None:
    """Make a record free for another edge. The caller takes it off its list."""
    table.records.states[edge] = 0
    table.records.ends[edge, 0] = table.scalars[0].first_free
    table.scalars[0].first_free = edge + 1
    table.scalars[0].spent += 1
    if len(table.records.times_ms):
        table.records.times_ms[edge] = NO_TIME


@inner
def summary_of(table: EdgeTable, first: int, owner: int, other: int) -> int:
    """Return the summary of a pair's types. Its records begin at this slot of its owner."""
    _, end = slots(table.owned, owner)
    slot, bits, types, code = first, 0, 0, as_int64(0)
    while slot < end and other_end(table, as_int64(table.owned.items[slot]), owner) == other:
        code = type_of(table, as_int64(table.owned.items[slot]))
        bits, types, slot = bits | type_bit(code), types + 1, slot + 1
        if types > _MOST_SUMMED_TYPES:
            return ANY_TYPES
        if slot < end and other_end(table, as_int64(table.owned.items[slot]), owner) == other:
            slot = seek_type(table, slot, end, owner, other, code + 1)
    return code if types == 1 and code < MIXED else MIXED | bits


@lean_kernel
def sweep(graph: Graph, table: EdgeTable, vertices: int, cutoff_ms: int) -> int:
    """Free every edge that has expired, and make the graph agree with those that are left.

    It passes once over the table and the graph, and tells no index. Returns the number freed.
    """
    before, records = table.scalars[0].edges, table.records
    times_ms = records.times_ms[: table.scalars[0].records]
    for edge in range(len(times_ms) - 1, -1, -1):
        if is_expired(times_ms[edge], cutoff_ms):
            records.states[edge] = records.states[edge] & ~PRESENT
            recount(table, edge)
            free(table, edge)
    for block in range(-(-len(times_ms) // BLOCK)):
        requeue(table.earliest_ms, times_ms, block)
    for owner in range(vertices):
        begin, end = slots(table.owned, owner)
        kept = begin
        for slot in range(begin, end):
            table.owned.items[kept] = table.owned.items[slot]
            kept += records.states[table.owned.items[slot]] > 0
        table.owned.span[owner, SIZE] = kept - begin
        graph.vertex[owner, DEGREE] = 0
    for vertex in range(vertices):
        for side in range(1 + graph.directed):
            arcs, anchor = _refresh_row(graph, table, vertex, side), graph.vertex[vertex, ANCHOR]
            graph.vertex[vertex, DEGREE] += arcs
            graph.vertex[anchor, DEGREE] += arcs if anchor != vertex else 0
    known, ends = 0, 0
    for vertex in range(vertices):
        degree = as_int64(graph.vertex[vertex, DEGREE])
        known, ends = known + (degree > 0), ends + degree
        if not degree:  # a leaf that has lost its edges is a leaf no longer
            graph.vertex[vertex, ANCHOR] = vertex
    graph.scalars[0].vertices, graph.scalars[0].edges = known, ends // 2
    return int(before - table.scalars[0].edges)


@inner
def _refresh_row(graph: Graph, table: EdgeTable, vertex: int, side: int) -> int:
    """Take each arc's weight and summary from the table, or drop it. Return how many are left."""
    arcs, row = graph.arcs, row_of(graph, vertex, side)
    begin, end = slots(arcs, row)
    kept = begin
    for slot in range(begin, end):
        head = as_int64(arcs.items[slot])
        source, target = (vertex, head) if side == FORWARD else (head, vertex)
        owner, other = owner_and_other(table, source, target)
        start, stop = slots(table.owned, owner)
        first = at = seek_type(table, start, stop, owner, other, as_int64(0))
        weight = np.inf
        while at < stop and other_end(table, as_int64(table.owned.items[at]), owner) == other:
            weight, at = min(weight, record_weight(table, as_int64(table.owned.items[at]))), at + 1
        if weight < np.inf:
            arcs.items[kept] = head
            if len(arcs.weights):
                arcs.weights[kept] = weight
                graph.scalars[0].sums_round |= may_round(weight)
            if len(table.arc_types):
                table.arc_types[kept] = summary_of(table, first, owner, other)
            kept += 1
    arcs.span[row, SIZE] = kept - begin
    return kept - begin


def check_table(graph: Graph, table: EdgeTable) -> None:
    """Raise AssertionError unless the table is sound, and the graph and its summaries agree."""
    used = table.scalar("records")
    ends, states, weights, _, starts, sizes, times_ms, _ = table.records
    check_names(table.type_names)
    check_queue(table.earliest_ms, times_ms[:used])
    owners, edges, _ = all_entries(table.owned)
    assert np.array_equal(np.sort(edges), np.flatnonzero(states[:used])), "lists and records differ"
    assert (states[edges] == IN_USE).all(), "a record is half added or half freed"
    assert len(edges) == table.scalar("edges"), "the count of edges is wrong"
    codes = (
        codes_of(table.records, edges) if len(table.arc_types) else np.zeros(len(edges), np.int64)
    )
    if len(table.arc_types):
        counts = np.bincount(codes, minlength=len(table.type_counts))
        assert np.array_equal(counts, table.type_counts), "the count of a type is wrong"
    names = []
    pairs: dict[tuple[int, ...], list[tuple[float, int]]] = {}  # -> weights and codes
    for owner, edge, code in zip(owners.tolist(), edges.tolist(), codes.tolist(), strict=True):
        pair = ends[edge].tolist() if table.directed else sorted(ends[edge].tolist())
        assert pair[0] == owner, "a record is in the wrong list"
        key = table.key_text[starts[edge] :][: sizes[edge]].tobytes() if len(sizes) else b""
        names.append((*pair, code, len(key), key))
        pairs.setdefault(tuple(pair), []).append((weights[edge] if len(weights) else 1.0, code))
    assert names == sorted(set(names)), "a list is out of order"
    assert len(pairs) == graph.edge_count, "the graph and the table differ in their pairs"
    for row in range(len(graph.arcs.span)):
        start, size = graph.arcs.span[row].tolist()
        for slot in range(start, start + size):
            pair = [row >> graph.directed, int(graph.arcs.items[slot])]
            pair = sorted(pair) if not graph.directed else pair[::-1] if row & 1 else pair
            weight = graph.arcs.weights[slot] if len(graph.arcs.weights) else 1.0
            assert weight == min(pairs[tuple(pair)])[0], "an arc is not its lightest edge"
            for _, code in pairs[tuple(pair)] if len(table.arc_types) else ():
                summary = int(table.arc_types[slot])
                covers = summary == code if summary < MIXED else summary >> code % 15 & 1
                assert covers, "a summary lacks a type"
