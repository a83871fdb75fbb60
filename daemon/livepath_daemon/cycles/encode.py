"""Write cycles as the fields of a CyclesResponse, and as the records of their topic.

Where most inserts close a cycle, protobuf's objects would cost more than all the rest of ingest. So
a kernel writes the bytes. It leaves room for the length of a message before it knows that length,
and pads the number to fill the room, which the wire format allows.
"""

from collections.abc import Iterator

import msgspec
import numpy as np

from livepath.v1 import livepath_pb2 as pb
from livepath_oracle.cycles.columns import Cycles
from livepath_oracle.graph.columns import Ids
from livepath_oracle.graph.edge_model import NO_TIME
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import ByteArray, Int64Array

# A field's number, and then its wire type.
_CYCLES, _CUT_OFF_CYCLES = 1 << 3 | 2, 3 << 3 | 2
_PARTITION, _OFFSET, _EDGES, _CUT_OFF = 1 << 3, 2 << 3, 3 << 3 | 2, 4 << 3
_SOURCE, _TARGET, _WEIGHT = 1 << 3 | 2, 2 << 3 | 2, 3 << 3 | 1
_TYPE, _KEY, _TIME = 4 << 3 | 2, 5 << 3 | 2, 6 << 3
_CYCLE_LENGTH_BYTES, _EDGE_LENGTH_BYTES = 3, 2  # an edge has under 4 KB, and a cycle 12 edges
_MOST_BYTES_BESIDE_TEXT = 96  # of an edge, with its share of its cycle


def encode_cycles(cycles: Cycles, partition: int, offsets: Int64Array) -> tuple[bytes, Int64Array]:
    """Return the fields for the cycles of these offsets, and the byte after each."""
    texts = cycles.sources, cycles.targets, cycles.types, cycles.keys
    most_bytes = _MOST_BYTES_BESIDE_TEXT * len(cycles.weights) + sum(len(t.text) for t in texts)
    out, ends = np.empty(most_bytes, np.uint8), np.empty(len(offsets), np.int64)
    _encode(cycles, partition, offsets, out, ends)
    return out[: ends[-1]].tobytes(), ends


def topic_records(body: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield a key and a value for each cycle of a CyclesResponse, also those that were cut off.

    A value is proto3's JSON. protobuf's own printer takes ten times as long.
    """
    response = pb.CyclesResponse.FromString(body)
    for cycle in (*response.cycles, *response.cut_off):
        fields = {
            "partition": cycle.partition,
            "offset": str(cycle.offset),
            "edges": list(map(_edge_fields, cycle.edges)),
        }
        if cycle.cut_off:
            fields["cutOff"] = True
        yield b"%d:%d" % (cycle.partition, cycle.offset), msgspec.json.encode(fields)


def _edge_fields(edge: pb.Edge) -> dict[str, object]:
    fields = {"source": edge.source, "target": edge.target, "weight": edge.weight}
    if edge.type:
        fields["type"] = edge.type
    if edge.key:
        fields["key"] = edge.key
    if edge.HasField("time_ms"):
        fields["timeMs"] = str(edge.time_ms)
    return fields


@lean_kernel
def _encode(
    cycles: Cycles, partition: int, offsets: Int64Array, out: ByteArray, ends: Int64Array
) -> None:
    at, first = as_int64(0), as_int64(0)
    for cycle in range(len(offsets)):
        is_cut_off = cycles.ends[cycle] == first + 1
        out[at], start = _CUT_OFF_CYCLES if is_cut_off else _CYCLES, at + 1
        at = _put_number(out, start + _CYCLE_LENGTH_BYTES, as_int64(_PARTITION), partition)
        at = _put_number(out, at, as_int64(_OFFSET), offsets[cycle])
        for edge in range(first, cycles.ends[cycle]):
            at = _put_edge(out, at, cycles, edge)
        if is_cut_off:
            at = _put_number(out, at, as_int64(_CUT_OFF), as_int64(1))
        _put_length(out, start, as_int64(_CYCLE_LENGTH_BYTES), at)
        ends[cycle], first = at, cycles.ends[cycle]


@inner
def _put_edge(out: ByteArray, at: int, cycles: Cycles, edge: int) -> int:
    out[at], start = _EDGES, at + 1
    at = _put_id(out, start + _EDGE_LENGTH_BYTES, as_int64(_SOURCE), cycles.sources, edge)
    at = _put_id(out, at, as_int64(_TARGET), cycles.targets, edge)
    out[at], bits = _WEIGHT, np.float64(cycles.weights[edge]).view(np.int64)
    for place in range(8):
        out[at + 1 + place] = bits >> 8 * place & 0xFF
    at += 9
    for tag, (starts, sizes, text) in ((_TYPE, cycles.types), (_KEY, cycles.keys)):
        if sizes[edge]:
            at = _put_text(out, at, as_int64(tag), text, starts[edge], sizes[edge])
    if cycles.times_ms[edge] != NO_TIME:
        at = _put_number(out, at, as_int64(_TIME), cycles.times_ms[edge])
    _put_length(out, start, as_int64(_EDGE_LENGTH_BYTES), at)
    return at


@inner
def _put_id(out: ByteArray, at: int, tag: int, ids: Ids, row: int) -> int:
    value, size = ids.values[row], ids.sizes[row]
    if size:
        return _put_text(out, at, tag, ids.text, value, size)
    ten, rest = np.uint64(10), np.uint64(0) - np.uint64(value) if value < 0 else np.uint64(value)
    size, higher = 1 + (value < 0), rest // ten
    while higher:
        size, higher = size + 1, higher // ten
    out[at], out[at + 1], out[at + 2] = tag, size, ord("-")
    for place in range(size - 1, (value < 0) - 1, -1):
        out[at + 2 + place], rest = np.uint64(ord("0")) + rest % ten, rest // ten
    return int(at + 2 + size)


@inner
def _put_text(out: ByteArray, at: int, tag: int, text: ByteArray, start: int, size: int) -> int:
    at = _put_number(out, at, tag, size)
    for place in range(size):
        out[at + place] = text[start + place]
    return at + size


@inner
def _put_number(out: ByteArray, at: int, tag: int, number: int) -> int:
    out[at] = tag
    while not 0 <= number <= 0x7F:
        out[at + 1], at = number & 0x7F | 0x80, at + 1
        number = number >> 7 & (1 << 57) - 1  # a shift that brings in no sign
    out[at + 1] = number
    return at + 2


@inner
def _put_length(out: ByteArray, at: int, room: int, end: int) -> None:
    length = end - at - room
    for place in range(room):
        out[at + place] = length >> 7 * place & 0x7F | (0x80 if place < room - 1 else 0)
