"""Look into a protobuf message without parsing it.

Parsed, two bytes of a request can become sixty. So its lists are counted here first. The same pass
lays string ids end to end, which is the form that the engine takes, with no Python for each id.

The scan ends quietly at anything malformed: protobuf's own parser is the judge of that.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.engine.warm_up import Kind
from livepath_oracle.kernels.compiling import kernel
from livepath_oracle.memory.arrays import ByteArray, Int64Array

_VARINT, _FIXED64, _LENGTH_DELIMITED, _GROUP_START, _GROUP_END, _FIXED32 = range(6)


class Field(NamedTuple):
    """Every occurrence of a string or message field."""

    occurrences: int
    joined: ByteArray  # their contents; for a field that is not repeated, that is the message
    sizes: Int64Array  # of the first few


def gather(message: bytes | ByteArray, number: int, most_sizes: int = 0) -> Field:
    """Return the field with this number, and the sizes of its first `most_sizes` occurrences."""
    data = np.frombuffer(message, np.uint8)
    data.flags.writeable = False  # one type for the kernel
    joined = np.empty(len(data), np.uint8)
    sizes = np.empty(min(most_sizes, len(data)), np.int64)
    occurrences, size_bytes = _gather(data, number, joined, sizes)
    return Field(occurrences, joined[:size_bytes], sizes[:occurrences])


def warm_up(_: Kind) -> None:
    """Compile or load the kernels of this file."""
    gather(b"", 1)


@kernel
def _varint(data: ByteArray, at: int) -> tuple[int, int]:
    """A number, and where it ends."""
    value = shift = 0
    while at < len(data):
        if shift < 64:
            value |= (int(data[at]) & 0x7F) << shift
        shift += 7
        at += 1
        if data[at - 1] < 0x80:
            break
    return value, at


@kernel
def _gather(data: ByteArray, number: int, joined: ByteArray, sizes: Int64Array) -> tuple[int, int]:
    at = occurrences = filled = groups = 0
    while at < len(data):
        tag, at = _varint(data, at)
        kind = tag & 7
        if kind == _LENGTH_DELIMITED:
            size, at = _varint(data, at)
            if size < 0:
                break
            size = min(size, len(data) - at)  # the parser reads what there is before it fails
            if tag >> 3 == number and groups == 0:
                for i in range(size):
                    joined[np.uint64(filled + i)] = data[np.uint64(at + i)]
                if occurrences < len(sizes):
                    sizes[occurrences] = size
                occurrences += 1
                filled += size
            at += size
        elif kind == _VARINT:
            _, at = _varint(data, at)
        elif kind in (_FIXED64, _FIXED32):
            at += 8 if kind == _FIXED64 else 4
        elif kind in (_GROUP_START, _GROUP_END):
            groups += 1 if kind == _GROUP_START else -1
        else:
            break
    return occurrences, filled
