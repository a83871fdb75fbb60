"""Ids, edges and events by column: the one form in which they enter the oracle, validated.

An id is a string. One that spells an int64 the way Python prints it ("42", "-7", but not "042",
"+1" or "-0") is kept as that number, so 42 and "42" are one vertex. Any other stays text.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from livepath_oracle.errors import InvalidInputError
from livepath_oracle.graph.edge_model import Attributes
from livepath_oracle.kernels.compiling import lean_kernel
from livepath_oracle.memory.arrays import AnyArray, BoolArray, ByteArray, FloatArray, Int64Array

MAX_ID_BYTES = 1024
# The longest path has under 2**31 edges, so no sum of weights can overflow to infinity.
MAX_WEIGHT = 1e290

Id = int | str
Column = Sequence[Any] | AnyArray


class Ids(NamedTuple):
    """Id i is the number values[i] if sizes[i] is 0, else text[values[i]:][:sizes[i]]."""

    values: Int64Array
    sizes: Int64Array
    text: ByteArray

    def part(self, begin: int, end: int) -> "Ids":
        return Ids(self.values[begin:end], self.sizes[begin:end], self.text)

    def pick(self, rows: AnyArray) -> "Ids":
        return Ids(self.values[rows], self.sizes[rows], self.text)


class Edges(NamedTuple):
    """A graph as a file gives it: loops and parallel edges may be among them."""

    sources: Ids
    targets: Ids
    weights: FloatArray | None
    attributes: Attributes | None = None


class Events(NamedTuple):
    """Changes to the graph, in order."""

    sources: Ids
    targets: Ids
    inserts: BoolArray  # False is a delete
    weights: FloatArray  # 1 in a graph without weights; means nothing for a delete
    attributes: Attributes | None = None

    def part(self, begin: int, end: int) -> "Events":
        return Events(
            self.sources.part(begin, end),
            self.targets.part(begin, end),
            self.inserts[begin:end],
            self.weights[begin:end],
            self.attributes and self.attributes.pick(slice(begin, end)),
        )


def joined_ids(*columns: Ids) -> Ids:
    """Return one column after the other. A text that several of them share is copied once."""
    texts = {id(ids.text): ids.text for ids in columns}
    starts = dict(zip(texts, accumulate(map(len, texts.values()), initial=0), strict=False))
    values = np.concatenate([ids.values for ids in columns])
    sizes = np.concatenate([ids.sizes for ids in columns])
    shifts = np.repeat([starts[id(ids.text)] for ids in columns], [len(i.sizes) for i in columns])
    return Ids(values + shifts * (sizes > 0), sizes, np.concatenate(list(texts.values())))


def joined_without_attributes(*parts: Events) -> Events:
    """Return the events of one part after those of the other."""
    sources, targets, inserts, weights, _ = zip(*parts, strict=True)
    ends = joined_ids(*sources), joined_ids(*targets)
    return Events(*ends, np.concatenate(inserts), np.concatenate(weights))


def as_edges(sources: Column, targets: Column, weights: Column | None) -> Edges:
    """Return validated edges. Raises InvalidInputError for a bad id or weight."""
    ends = as_pairs(sources, targets)
    if weights is None:
        return Edges(*ends, None)
    return Edges(*ends, as_weights(weights, np.ones(len(ends[0].values), np.bool_)))


def as_events(
    sources: Column, targets: Column, inserts: Column, weights: Column | None, *, weighted: bool
) -> Events:
    """Return validated events. Raises InvalidInputError for a bad id, flag or weight.

    Only the weights of inserts into a weighted graph are looked at.
    """
    ends = as_pairs(sources, targets)
    count = len(ends[0].values)
    flags = np.asarray(inserts)
    if flags.shape != (count,):
        raise InvalidInputError(f"there are {count} sources but {flags.size} inserts")
    if flags.dtype != np.bool_ and not np.isin(flags, (0, 1)).all():
        raise InvalidInputError("inserts must hold True (insert) or False (delete)")
    flags = flags.astype(np.bool_)
    if not weighted or not flags.any():
        return Events(*ends, flags, np.ones(count))
    if weights is None:
        raise InvalidInputError("an insert into a weighted graph needs a weight")
    return Events(*ends, flags, as_weights(weights, flags))


def as_pairs(sources: Column, targets: Column) -> tuple[Ids, Ids]:
    """Return two columns of ids. Raises InvalidInputError for a bad id or unequal lengths."""
    first, second = as_ids(sources, "sources"), as_ids(targets, "targets")
    if len(first.values) != len(second.values):
        raise InvalidInputError(
            f"there are {len(first.values)} sources but {len(second.values)} targets"
        )
    return first, second


def as_pair(source: int | str, target: int | str) -> tuple[bytes, bytes]:
    """Return the two ids of one question as UTF-8. Raises InvalidInputError for a bad id."""
    if not (type(source) is type(target) is str and (source + target).isascii()):
        _refuse_pair(source, target)
    first, second = str(source).encode(), str(target).encode()
    if not (0 < len(first) <= MAX_ID_BYTES and 0 < len(second) <= MAX_ID_BYTES):
        _refuse_pair(source, target)
    return first, second


def as_limit(max_distance: float) -> float:
    if not isinstance(max_distance, float | int | np.number) or not max_distance >= 0:
        raise InvalidInputError(f"max_distance must be a number of 0 or more, not {max_distance!r}")
    return float(max_distance)


def as_count(limit: int) -> int:
    if not isinstance(limit, int | np.integer) or limit < 1:
        raise InvalidInputError(f"limit must be a whole number of 1 or more, not {limit!r}")
    return int(limit)


def as_ids(column: Column, name: str = "ids") -> Ids:
    """Whole numbers or strings, in any mix. `name` is what an error calls the column."""
    if isinstance(column, str | bytes) or not hasattr(column, "__len__"):
        raise InvalidInputError(f"{name} must be a list or an array of ids, not a single value")
    if hasattr(column, "__array__"):
        array = np.asarray(column)
        if array.ndim != 1:
            raise InvalidInputError(f"{name} must have one dimension, not {array.ndim}")
        if array.dtype.kind in "iu" and np.can_cast(array.dtype, np.int64):
            return _numbers(array)
        column = array.tolist()
    kinds = set(map(type, column))
    if kinds <= {int}:
        try:
            return _numbers(column)
        except OverflowError:
            pass  # past int64, a number is the text of its digits
    if any(kind is bool or not issubclass(kind, str | int | np.integer) for kind in kinds):
        _refuse_first(column, name)
    try:
        encoded = list(map(str.encode, column if kinds == {str} else map(str, column)))
    except ValueError:
        _refuse_first(column, name)
    sizes = np.fromiter(map(len, encoded), np.int64, len(encoded))
    if sizes.min() < 1 or sizes.max() > MAX_ID_BYTES:
        _refuse_first(column, name)
    text = np.frombuffer(bytearray().join(encoded), np.uint8)
    return ids_in_text(text, np.cumsum(sizes) - sizes, sizes)


def as_weights(column: Column, needed: BoolArray) -> FloatArray:
    try:
        weights = np.array(column, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidInputError(f"weights must be numbers: {error}") from None
    if weights.shape != needed.shape:
        raise InvalidInputError(f"there are {len(needed)} sources but {weights.size} weights")
    bad = needed & ~((weights >= 0) & (weights <= MAX_WEIGHT))
    if bad.any():
        at = int(bad.argmax())
        raise InvalidInputError(f"weights[{at}]: {weight_fault(weights[at])}")
    return weights + 0.0  # turns -0.0 into 0.0


def ids_in_text(text: ByteArray, starts: Int64Array, sizes: Int64Array) -> Ids:
    """Ids from spans of UTF-8, each of 1 to MAX_ID_BYTES. Takes over the three writable arrays."""
    find_numbers(text, starts, sizes)
    return Ids(starts, sizes, text)


def id_fault(value: object) -> str | None:
    """Why this is no id, as the end of a sentence about it; None if it is one."""
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        return f"is of type {type(value).__name__}; an id is a string or a whole number"
    try:
        size = len(str(value).encode())
    except UnicodeEncodeError:
        return "is not valid Unicode"
    except ValueError:  # Python refuses to print a number of thousands of digits
        return f"has too many digits; an id has at most {MAX_ID_BYTES} bytes"
    if size > MAX_ID_BYTES:
        return f"has {size} bytes; an id has at most {MAX_ID_BYTES}"
    return None if size else "is empty; an id has at least one character"


def weight_fault(weight: float) -> str | None:
    """Why this is no weight, as a sentence; None if it is one."""
    if 0 <= weight <= MAX_WEIGHT:
        return None
    if weight < 0:
        return f"weight {weight:g} is negative; weights must be 0 or more"
    if np.isfinite(weight):
        return f"weight {weight:g} is too large; weights are at most {MAX_WEIGHT:g}"
    return f"weight {weight:g} is not a finite number"


def _numbers(column: Column) -> Ids:
    values = np.array(column, np.int64)
    return Ids(values, np.zeros(len(values), np.int64), np.zeros(0, np.uint8))


def _refuse_pair(source: object, target: object) -> None:
    for name, value in (("the source", source), ("the target", target)):
        if fault := id_fault(value):
            raise InvalidInputError(f"{name} {fault}")


def _refuse_first(column: Column, name: str) -> None:
    for at, value in enumerate(column):
        if fault := id_fault(value):
            raise InvalidInputError(f"{name}[{at}] {fault}")


@lean_kernel
def find_numbers(text: ByteArray, values: Int64Array, sizes: Int64Array) -> None:
    """Replace each span that spells an int64 by that number."""
    for i in range(len(values)):
        negative = text[values[i]] == ord("-")
        first, end = values[i] + negative, values[i] + sizes[i]
        if not 1 <= end - first <= 19 or (text[first] == ord("0") and sizes[i] > 1):
            continue
        magnitude = np.uint64(0)
        for at in range(first, end):
            if not ord("0") <= text[at] <= ord("9"):
                break
            magnitude = magnitude * np.uint64(10) + np.uint64(text[at] - ord("0"))
        else:
            if magnitude <= np.uint64(2**63 - 1) + np.uint64(negative):
                values[i] = -np.int64(magnitude) if negative else np.int64(magnitude)
                sizes[i] = 0
