"""Kernels that read the requests of Distance and Path, and write their responses, many at a time.

The protobuf library would take longer for each than its query does. The reader knows only the form
in which protobuf's libraries write a request: source, target, and then options, each once. It takes
no other form and no invalid request. Those go to the usual handler, which answers or refuses them.

Every message here has gRPC's five bytes before it.
"""

import numpy as np

from livepath_oracle.answers import Outcome
from livepath_oracle.engine.warm_up import Kind, empty_engine
from livepath_oracle.graph.adjacency import ANCHOR, row_of
from livepath_oracle.graph.columns import MAX_ID_BYTES, Ids, find_numbers
from livepath_oracle.graph.names import Names, find_all
from livepath_oracle.kernels.compiling import brief_kernel, inner
from livepath_oracle.kernels.instructions import as_int64, prefetch
from livepath_oracle.memory.arrays import ByteArray, Int64Array
from livepath_oracle.query.searcher import Searcher
from livepath_oracle.query.view import PackedQuery, View

_PREFIX_BYTES = 5
_FIELD_1, _FIELD_2, _FIELD_3 = 0x0A, 0x12, 0x1A  # the tags of strings and messages
_OUTCOME, _DISTANCE, _LOWER_BOUND, _EXACT = 0x08, 0x11, 0x19, 0x20  # the tags within an Answer
_ANSWER_BYTES = 22
_MOST_NUMBER_BYTES = 20
_NOT_ANSWERED = 0  # no outcome


def warm_up(kind: Kind) -> None:
    """Compile or load the kernels of this file."""
    text, numbers = np.zeros(0, np.uint8), np.zeros(1, np.int64)

    def run(searcher: Searcher, _: None) -> None:
        packed = searcher.packed_batch(with_paths=False)
        read_run(packed, text, 0, 0, np.zeros((3, 0), np.int64))
        write_responses(packed, 0, text, text, numbers, numbers)

    empty_engine(kind).try_searcher(run)


@brief_kernel
def read_run(
    packed: PackedQuery, text: ByteArray, at: int, end: int, spans: Int64Array
) -> tuple[int, ...]:
    """Read the requests from `at` on that have the same options, as the packed questions.

    Return how many they are, where they end, and where their options begin and end. The count is 0
    if the first needs the usual handler. `spans` is scratch space: three rows, each with two places
    for every question that `packed` has room for. Each request is under 64 KiB.
    """
    pairs, most = packed.questions.pairs, packed.questions.pairs.shape[1]
    starts, sizes = spans[0], spans[1]
    count, options_begin, options_end = 0, at, at
    while at < end and count < most:
        stop = at + _PREFIX_BYTES + (as_int64(text[at + 3]) << 8 | as_int64(text[at + 4]))
        source, source_end = _field(text, at + _PREFIX_BYTES, stop, _FIELD_1)
        target, target_end = _field(text, source_end, stop, _FIELD_2)
        options, last = _field(text, target_end, stop, _FIELD_3)
        if count == 0:
            options_begin, options_end = options, last
        if not (
            last == stop
            and 0 < source_end - source <= MAX_ID_BYTES
            and 0 < target_end - target <= MAX_ID_BYTES
            and _is_same(text[options:last], text[options_begin:options_end])
            and _is_utf8(packed.names, text, source, source_end, spans[2])
            and _is_utf8(packed.names, text, target, target_end, spans[2])
        ):
            break
        starts[count], sizes[count] = source, source_end - source
        starts[most + count], sizes[most + count] = target, target_end - target
        packed.questions.answers.outcomes[count] = _NOT_ANSWERED
        count, at = count + 1, stop
    for side in range(2):
        ids = Ids(starts[side * most :][:count], sizes[side * most :][:count], text)
        find_numbers(text, ids.values, ids.sizes)
        find_all(packed.names, ids, pairs[side, :count])
    _fetch_ahead(packed.graph_view, pairs, count)
    return count, at, options_begin, options_end


@brief_kernel
def write_responses(
    packed: PackedQuery,
    count: int,
    position: ByteArray,
    out: ByteArray,
    ends: Int64Array,
    steps: Int64Array,
) -> int:
    """Write the first `count` packed answers to `out`, and return their size in bytes.

    Response i ends at ends[i + 1]. It is empty if there is no answer, or no room for it. `position`
    is that field, encoded. Each answer is counted in `steps`.
    """
    (outcomes, distances, lower_bounds, last_steps), trails = packed.questions[1:]
    at = 0
    for i in range(count):
        has_path = len(trails) > 0 and outcomes[i] == Outcome.REACHABLE.value
        vertices = as_int64(trails[i, 0]) if has_path else 0
        size = _PREFIX_BYTES + 2 + _ANSWER_BYTES + len(position)
        if outcomes[i] != _NOT_ANSWERED and vertices < trails.shape[1]:
            for place in range(vertices):
                size += 3 + max(packed.names.ids.sizes[trails[i, 1 + place]], _MOST_NUMBER_BYTES)
            if at + size <= len(out):
                begin = at
                at = _put_answer(
                    out, at + _PREFIX_BYTES, outcomes[i], distances[i], lower_bounds[i]
                )
                at = _put_bytes(out, at, position)
                for place in range(vertices):
                    at = _put_vertex(out, at, packed.names.ids, as_int64(trails[i, 1 + place]))
                for place in range(_PREFIX_BYTES):
                    out[begin + place] = (at - begin - _PREFIX_BYTES) >> 8 * (4 - place) & 0xFF
                steps[last_steps[i]] += 1
        ends[i + 1] = at
    return at


@inner
def _field(text: ByteArray, at: int, stop: int, tag: int) -> tuple[int, int]:
    """Where the contents of the field at `at` begin and end. Both are `at` if it is not there."""
    if at + 2 > stop or text[at] != tag:
        return at, at
    begin, size = at + 2, as_int64(text[at + 1])
    if size > 0x7F:
        if begin == stop or text[begin] > 0x7F:
            return at, at
        begin, size = begin + 1, size & 0x7F | as_int64(text[begin]) << 7
    return (begin, begin + size) if begin + size <= stop else (at, at)


@inner
def _is_same(one: ByteArray, other: ByteArray) -> bool:
    differences = len(one) ^ len(other)
    for at in range(min(len(one), len(other))):
        differences |= as_int64(one[at] ^ other[at])
    return differences == 0


@inner
def _is_ascii(text: ByteArray) -> bool:
    bits = 0
    for at in range(len(text)):
        bits |= as_int64(text[at])
    return bits <= 0x7F


@inner
def _is_utf8(names: Names, text: ByteArray, begin: int, end: int, spare: Int64Array) -> bool:
    """True if these bytes are ASCII, or an id of the graph. Else only protobuf can tell."""
    if _is_ascii(text[begin:end]):
        return True
    spare[0], spare[1] = begin, end - begin
    find_all(names, Ids(spare[:1], spare[1:2], text), spare[2:3])
    return bool(spare[2] >= 0)


@inner
def _fetch_ahead(view: View, pairs: Int64Array, count: int) -> None:
    """Let the cache misses of these pairs overlap. A run is too short for the query to do that."""
    graph = view.graph
    for i in range(count):
        for side in range(2):
            prefetch(graph.vertex, pairs[side, i])
    for i in range(count):
        for side in range(2):
            if pairs[side, i] >= 0:
                anchor = graph.vertex[pairs[side, i], ANCHOR]
                prefetch(view.trees.depth, row_of(graph, anchor, side))
                prefetch(graph.arcs.span, row_of(graph, anchor, side))
                prefetch(view.transit.lists.span, row_of(graph, anchor, side))


@inner
def _put_answer(out: ByteArray, at: int, outcome: int, distance: float, lower_bound: float) -> int:
    out[at], out[at + 1], out[at + 2], out[at + 3] = _FIELD_1, _ANSWER_BYTES, _OUTCOME, outcome
    at = _put_double(out, at + 4, _DISTANCE, distance)
    at = _put_double(out, at, _LOWER_BOUND, lower_bound)
    out[at], out[at + 1] = _EXACT, distance == lower_bound
    return at + 2


@inner
def _put_double(out: ByteArray, at: int, tag: int, value: float) -> int:
    out[at], bits = tag, np.float64(value).view(np.int64)
    for place in range(8):
        out[at + 1 + place] = bits >> 8 * place & 0xFF
    return at + 9


@inner
def _put_bytes(out: ByteArray, at: int, text: ByteArray) -> int:
    for place in range(len(text)):
        out[at + place] = text[place]
    return at + len(text)


@inner
def _put_vertex(out: ByteArray, at: int, ids: Ids, index: int) -> int:
    value, size = ids.values[index], ids.sizes[index]
    out[at] = _FIELD_3
    if size > 0x7F:
        out[at + 1], out[at + 2] = size & 0x7F | 0x80, size >> 7
        return _put_bytes(out, at + 3, ids.text[value : value + size])
    if size:
        out[at + 1] = size
        return _put_bytes(out, at + 2, ids.text[value : value + size])
    ten, rest = np.uint64(10), np.uint64(0) - np.uint64(value) if value < 0 else np.uint64(value)
    size, higher = 1 + (value < 0), rest // ten
    while higher:
        size, higher = size + 1, higher // ten
    out[at + 1], out[at + 2] = size, ord("-")
    for place in range(size - 1, (value < 0) - 1, -1):
        out[at + 2 + place], rest = np.uint64(ord("0")) + rest % ten, rest // ten
    return int(at + 2 + size)
