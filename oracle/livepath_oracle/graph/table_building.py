"""Lay out a graph with its table of edges afresh, and list the edges of a table.

Of the rows that name one edge, the latest stays, and of those the lightest.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from livepath_oracle.graph.assemble import EdgeList, Layout, assemble
from livepath_oracle.graph.columns import Ids
from livepath_oracle.graph.edge_model import NO_TIME, Attributes, EdgeModel, Texts
from livepath_oracle.graph.edge_table import (
    NARROW_TYPES,
    TABLE_SCALARS,
    EdgeTable,
    Records,
    codes_of,
    other_end,
    record_weight,
    type_ids,
    type_of,
)
from livepath_oracle.graph.expiry import resized_queue
from livepath_oracle.graph.lists import SIZE, empty_lists, slots
from livepath_oracle.graph.names import add_all, find_all, no_names
from livepath_oracle.graph.sorting import Arcs, sorted_lists
from livepath_oracle.graph.table_records import IN_USE, check_size, compare, key_span, sweep
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import (
    AnyArray,
    BoolArray,
    Int64Array,
    Uint32Array,
    allocate,
    new_scalars,
    pieces,
)


def assemble_with_table(
    edges: EdgeList,
    model: EdgeModel,
    clock_ms: int | None,
    report: Callable[[float], None],
    *,
    directed: bool,
) -> tuple[Layout, EdgeTable]:
    """Return the graph and the table of those edges that are within the window.

    The clock is the latest of `clock_ms` and the edges' times. `report` is told the share done.
    """
    types, keys, times_ms, _ = edges.attributes or Attributes()
    attributes = Attributes(
        types if model.typed else None,
        keys if model.parallel else None,
        times_ms if model.window_ms else None,
    )
    edges, clock_ms = (
        edges._replace(attributes=attributes),
        NO_TIME if clock_ms is None else clock_ms,
    )
    kept = allocate(len(edges.sources), np.bool_)
    np.not_equal(edges.sources, edges.targets, out=kept)
    if model.window_ms and times_ms is not None:
        clock_ms = int(times_ms.max(initial=clock_ms))
        cutoff_ms = max(clock_ms - model.window_ms, NO_TIME)
        for piece in pieces(len(kept)):
            kept[piece] &= (times_ms[piece] > cutoff_ms) | (times_ms[piece] == NO_TIME)
    if not kept.all():
        edges = _rows_of(edges, _places_of(kept))
    layout = assemble(edges, lambda share: report(share / 2), directed=directed)
    indices = allocate(len(edges.ids.values), np.int64)
    find_all(layout.names, edges.ids, indices)
    vertices = layout.names.id_count
    report(0.55)
    table = _table_of(edges, indices, vertices, model, directed=directed)
    report(0.75)
    table = _in_order(table)
    report(0.9)
    table.scalars["clock_ms"] = clock_ms
    table = table._replace(
        arc_types=allocate(len(layout.graph.arcs.items) * model.typed, np.uint16)
    )
    sweep(layout.graph, table, vertices, NO_TIME)
    return layout, table


def list_records(ids: Ids, table: EdgeTable, edges: Int64Array | None = None) -> EdgeList:
    """Return these edges of a table, or else all. Only text, which never changes, is shared."""
    ends, states, weights, codes, key_starts, key_sizes, times_ms, _ = table.records
    edges = _places_of(states[: table.scalar("records")]) if edges is None else edges
    types = keys = None
    if len(codes):
        starts, sizes, text = table.type_names.ids
        types = Texts(allocate(len(edges), np.int64), allocate(len(edges), np.int64), text)
        for piece in pieces(len(edges)):
            listed = codes_of(table.records, edges[piece])
            types.starts[piece], types.sizes[piece] = starts[listed], sizes[listed]
    if len(key_starts):
        spans = _taken(key_starts, edges, np.int64), _taken(key_sizes, edges, np.int64)
        keys = Texts(*spans, table.key_text)
    return EdgeList(
        ids,
        _taken(ends[:, 0], edges, np.int64),
        _taken(ends[:, 1], edges, np.int64),
        _taken(weights, edges) if len(weights) else None,
        Attributes(types, keys, _taken(times_ms, edges) if len(times_ms) else None),
    )


def _table_of(
    edges: EdgeList, indices: Int64Array, vertices: int, model: EdgeModel, *, directed: bool
) -> EdgeTable:
    """Return a table with a record for each row, in which the lists are not yet in order."""
    count, (types, keys, times_ms, _) = len(edges.sources), edges.attributes or Attributes()
    room, key_bytes = count + 1, int(keys.sizes.sum()) if keys else 0
    check_size(room, key_bytes)
    records = Records(
        ends=allocate((room, 2), np.uint32),
        states=allocate(room, np.uint8, IN_USE),
        weights=allocate(room * (edges.weights is not None), np.float64),
        types=allocate(room * model.typed, np.uint16),
        key_starts=allocate(room * model.parallel, np.uint32),
        key_sizes=allocate(room * model.parallel, np.uint16),
        times_ms=allocate(room * bool(model.window_ms), np.int64, NO_TIME),
        high_types=allocate(room * model.typed, np.uint16),
    )
    if edges.weights is not None:
        records.weights[:count] = edges.weights
    if times_ms is not None:
        records.times_ms[:count] = times_ms
    type_names, key_text, used = no_names(), allocate(key_bytes, np.uint8), 0
    for piece in pieces(count):
        records.ends[piece, 0] = indices[edges.sources[piece]]
        records.ends[piece, 1] = indices[edges.targets[piece]]
        if model.typed:
            ids = type_ids(types.pick(piece) if types else no_texts(piece.stop - piece.start))
            type_names, codes = add_all(type_names, ids)
            records.types[piece], records.high_types[piece] = codes & 0xFFFF, codes >> 16
        if keys:
            starts, sizes = np.array(keys.starts[piece]), np.array(keys.sizes[piece], np.int64)
            records.key_starts[piece], records.key_sizes[piece] = (
                used + sizes.cumsum() - sizes,
                sizes,
            )
            used = _join(keys.text, starts, sizes, key_text, used)
    if type_names.id_count <= NARROW_TYPES:
        records = records._replace(high_types=np.zeros(0, np.uint16))

    def owners(piece: slice) -> Arcs:
        owner = records.ends[piece, 0] if directed else records.ends[piece].min(axis=1)
        return Arcs(owner.astype(np.int64) << 32 | np.arange(piece.start, piece.stop), np.zeros(0))

    return EdgeTable(
        records=records,
        owned=sorted_lists(vertices, map(owners, pieces(count)), count, weighted=False),
        key_text=key_text,
        type_names=type_names.copy(0),
        type_counts=np.zeros(type_names.id_count, np.int64),
        arc_types=np.zeros(0, np.uint16),
        earliest_ms=np.zeros(0, np.int64),
        scalars=new_scalars(TABLE_SCALARS, key_bytes=key_bytes),
        directed=int(directed),
    )


def no_texts(count: int) -> Texts:
    return Texts(np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(0, np.uint8))


def _in_order(table: EdgeTable) -> EdgeTable:
    """Return the table with sorted lists and no repeats, its records in the order of its lists."""
    order = allocate(len(table.records.states), np.uint32)
    count = _sort_lists(table, order)
    order = order[: count + 1]  # a column that is in use is never empty
    records = Records._make(_taken(part, order) if len(part) else part for part in table.records)
    owned = empty_lists(np.ascontiguousarray(table.owned.span[:, SIZE]))
    owned.span[:, SIZE] = table.owned.span[:, SIZE]
    records.states[count] = 0
    table.scalars["edges"] = table.scalars["records"] = count
    queue = resized_queue(table.earliest_ms, len(records.times_ms))
    table = table._replace(records=records, owned=owned, earliest_ms=queue)
    _number_records(table)
    return table


def _rows_of(edges: EdgeList, rows: Int64Array) -> EdgeList:
    def texts(column: Texts | None) -> Texts | None:
        return column and Texts(
            _taken(column.starts, rows), _taken(column.sizes, rows), column.text
        )

    ids, sources, targets, weights, attributes = edges
    types, keys, times_ms, _ = attributes or Attributes()
    return EdgeList(
        ids,
        _taken(sources, rows),
        _taken(targets, rows),
        None if weights is None else _taken(weights, rows),
        Attributes(texts(types), texts(keys), None if times_ms is None else _taken(times_ms, rows)),
    )


def _taken(array: AnyArray, places: AnyArray, dtype: DTypeLike | None = None) -> AnyArray:
    """Return array[places] as this type, for any number of places."""
    result = allocate((len(places), *array.shape[1:]), dtype or array.dtype)
    for piece in pieces(len(places)):
        result[piece] = array[places[piece]]
    return result


def _places_of(flags: BoolArray | AnyArray) -> Int64Array:
    """Return the places of the flags that are set, for any number of flags."""
    places, count = allocate(int(np.count_nonzero(flags)), np.int64), 0
    for piece in pieces(len(flags)):
        found = piece.start + np.flatnonzero(flags[piece])
        places[count : count + len(found)] = found
        count += len(found)
    return places


@lean_kernel
def _join(
    text: AnyArray, starts: Int64Array, sizes: Int64Array, joined: AnyArray, used: int
) -> int:
    for row in range(len(starts)):
        for at in range(sizes[row]):
            joined[used + at] = text[starts[row] + at]
        used += sizes[row]
    return used


@lean_kernel
def _sort_lists(table: EdgeTable, order: Uint32Array) -> int:
    """Write to `order` the records that stay, list by list, and return how many they are."""
    count = 0
    for owner in range(len(table.owned.span)):
        begin, end = slots(table.owned, owner)
        edges, first = table.owned.items[begin:end], count
        _heapsort(table, owner, edges)
        for edge in edges:
            if count == first or _order(table, owner, order[count - 1], edge):
                order[count] = edge
                count += 1
            elif _supersedes(table, as_int64(edge), as_int64(order[count - 1])):
                order[count - 1] = edge
        table.owned.span[owner, SIZE] = count - first
    return count


@inner
def _heapsort(table: EdgeTable, owner: int, edges: Uint32Array) -> None:
    size, unheaped = len(edges), len(edges) // 2
    while size > 1:
        if unheaped:
            unheaped -= 1
        else:
            size -= 1
            edges[0], edges[size] = edges[size], edges[0]
        node, edge = unheaped, edges[unheaped]
        while 2 * node + 1 < size:
            child = 2 * node + 1
            child += child + 1 < size and _order(table, owner, edges[child], edges[child + 1]) < 0
            if _order(table, owner, edge, edges[child]) >= 0:
                break
            edges[node], node = edges[child], child
        edges[node] = edge


@inner
def _order(table: EdgeTable, owner: int, first: int, second: int) -> int:
    edge = as_int64(second)
    other, code, (start, size) = (
        other_end(table, edge, owner),
        type_of(table, edge),
        key_span(table, edge),
    )
    return compare(table, as_int64(first), owner, other, code, table.key_text, start, size)


@inner
def _supersedes(table: EdgeTable, edge: int, held: int) -> bool:
    times_ms = table.records.times_ms
    if len(times_ms) and times_ms[edge] != times_ms[held]:
        return bool(times_ms[edge] == NO_TIME or NO_TIME < times_ms[held] < times_ms[edge])
    return record_weight(table, edge) < record_weight(table, held)


@lean_kernel
def _number_records(table: EdgeTable) -> None:
    """Fill the lists with the records in turn, and count the types."""
    edge = as_int64(0)
    for owner in range(len(table.owned.span)):
        begin, end = slots(table.owned, owner)
        for slot in range(begin, end):
            table.owned.items[slot] = edge
            if len(table.records.types):
                table.type_counts[type_of(table, edge)] += 1
            edge += 1
