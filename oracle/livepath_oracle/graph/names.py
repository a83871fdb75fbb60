"""The table that maps the user's ids to dense indices, and back.

One open-addressed table serves numbers and text. A slot holds a key (the number, or a hash of the
text) and its index, so a number is found in one cache miss. The hash is salted at random, so that
nobody can choose ids that collide. Entries are only added; a rebuild makes a new table.

Invariant (`check_names`): the table finds each id at its index, and holds nothing else.
"""

import secrets
from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.columns import Ids
from livepath_oracle.kernels.compiling import inner, kernel, lean_kernel
from livepath_oracle.kernels.instructions import as_int64, prefetch
from livepath_oracle.memory.arrays import (
    PIECE,
    AnyArray,
    BoolArray,
    ByteArray,
    Int64Array,
    Resize,
    Scalars,
    allocate,
    extended,
    is_on_disk,
    new_scalars,
    resized,
    scalar_fields,
    with_spare,
)

_KEY, _TAG = 0, 1  # a tag is 0 in an empty slot, else 2 * (index + 1) + (1 for text)
_LOOKAHEAD = 8
NAMES_SCALARS = scalar_fields(
    "id_count",
    "text_bytes",  # those of `ids.text` that are in use
    "salt",  # of the hash
)


class Names(NamedTuple):
    ids: Ids  # index -> id
    table: Int64Array  # a power of two of slots, at most two thirds of them taken
    scalars: Scalars

    @property
    def id_count(self) -> int:
        """The number of ids, which is also the next free index."""
        return int(self.scalars["id_count"][0])

    def copy(self, spare: float, resize: Resize = resized) -> "Names":
        """Return a copy with room for `spare` times more ids."""
        count, text_bytes, _ = self.scalars.item()
        values, sizes, text = self.ids
        count += int(spare * count)
        text = resize(text[:text_bytes], text_bytes + int(spare * text_bytes))
        ids = Ids(resize(values, count), resize(sizes, count), text)
        return Names(ids, resize(self.table, len(self.table)), self.scalars.copy())

    def with_room(self, ids: Ids) -> "Names":
        """Return these names, or larger ones if they cannot take in all of `ids`."""
        count, text_bytes, _ = self.scalars.item()
        vertices, text_bytes = count + len(ids.values), text_bytes + int(ids.sizes.sum())
        values, sizes, text = self.ids
        if vertices > len(values):
            values, sizes = (extended(column, with_spare(vertices)) for column in (values, sizes))
        if text_bytes > len(text):
            text = extended(text, with_spare(text_bytes))
        fits = values is self.ids.values and text is self.ids.text
        names = self if fits else self._replace(ids=Ids(values, sizes, text))
        if 3 * vertices > 2 * len(self.table):
            names = names._replace(table=_empty_table(vertices))
            _rehash(names, allocate(count, np.int64))
        return names

    def ids_of(self, indices: AnyArray | list[int]) -> list[int | str]:
        """Return the id of each index, as a number or a string."""
        (values, sizes, text), indices = self.ids, np.asarray(indices, np.int64)
        if is_on_disk(values) or is_on_disk(text):
            page_in(self.ids, indices)
        numbers: list[int | str] = values.take(indices).tolist()
        if not len(text) or not np.count_nonzero(lengths := sizes.take(indices)):
            return numbers
        return [
            str(text.data[int(value) : int(value) + size], "utf-8") if size else value
            for value, size in zip(numbers, lengths.tolist(), strict=True)
        ]


def no_names() -> Names:
    ids = Ids(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.uint8))
    return Names(ids, _empty_table(0), new_scalars(NAMES_SCALARS, salt=secrets.randbits(63)))


def add_all(names: Names, ids: Ids, wanted: BoolArray | None = None) -> tuple[Names, Int64Array]:
    """Add the new ids that are wanted. Return the names, and each id's index or else -1."""
    count = len(ids.values)
    indices = allocate(count, np.int64)
    begin = 0
    while begin < count:  # in parts, since many may be known and need no room
        end = begin + min(max(1 << 12, names.id_count // 4), PIECE)
        part = ids.part(begin, end)
        names = names.with_room(part)
        flags = np.ones(len(part.values), np.bool_) if wanted is None else wanted[begin:end]
        _add(names, part, flags, indices[begin:end])
        begin = end
    return names, indices


def names_of(ids: Ids) -> Names:
    """Return a table of ids that all differ. The place of each becomes its index."""
    count = len(ids.values)
    text = allocate(int(ids.sizes.sum()), np.uint8)
    room = Ids(allocate(count, np.int64), allocate(count, np.int64), text)
    return add_all(no_names()._replace(ids=room, table=_empty_table(count)), ids)[0]


def indices_at(names: Names, slots: Int64Array) -> Int64Array:
    """Return the indices that these slots hold, leaving out empty slots."""
    tags: Int64Array = names.table[slots, _TAG]
    return (tags[tags > 0] >> 1) - 1


def _empty_table(vertices: int) -> Int64Array:
    return allocate((1 << (3 * with_spare(vertices) // 2 + 8).bit_length(), 2), np.int64)


@lean_kernel
def find_all(names: Names, ids: Ids, indices: Int64Array) -> None:
    """Write the index of each id to `indices`, or -1 if it is unknown."""
    _fill_keys(names, ids, indices)
    for i in range(len(indices)):
        indices[i] = _index_at(names, _slot(names, ids, indices, i))


@lean_kernel
def find_homes(names: Names, ids: Ids, slots: Int64Array) -> None:
    """Write to `slots` the slot at which the search for each id begins."""
    for i in range(len(slots)):
        slots[i] = _home(names, _key(ids, i, names.scalars[0].salt))


@lean_kernel
def page_in(ids: Ids, indices: Int64Array) -> int:
    """Wait for the disk here, where the GIL is released. The sum only keeps the reads alive."""
    total = 0
    for index in indices:
        total += _key(ids, index, 0)
    return total


@kernel
def stable_hashes(ids: Ids) -> Int64Array:
    """A hash of each id that every replica agrees on."""
    hashes = np.empty(len(ids.values), np.int64)
    for i in range(len(hashes)):
        hashes[i] = _mix(_key(ids, i, 0))
    return hashes


@lean_kernel
def _add(names: Names, ids: Ids, wanted: BoolArray, indices: Int64Array) -> None:
    _fill_keys(names, ids, indices)
    for i in range(len(indices)):
        slot = _slot(names, ids, indices, i)
        if wanted[i] and names.table[slot, _TAG] == 0:
            index, value, size = names.scalars[0].id_count, ids.values[i], ids.sizes[i]
            if size:
                for at in range(size):
                    names.ids.text[names.scalars[0].text_bytes + at] = ids.text[value + at]
                value = names.scalars[0].text_bytes
                names.scalars[0].text_bytes += size
            names.ids.values[index], names.ids.sizes[index] = value, size
            _occupy(names, slot, indices[i], index)
            names.scalars[0].id_count += 1
        indices[i] = _index_at(names, slot)


@lean_kernel
def _rehash(names: Names, keys: Int64Array) -> None:
    _fill_keys(names, names.ids, keys)
    for index in range(len(keys)):
        _occupy(names, _slot(names, names.ids, keys, index), keys[index], index)


@inner
def _fill_keys(names: Names, ids: Ids, keys: Int64Array) -> None:
    for i in range(len(keys)):
        keys[i] = _key(ids, i, names.scalars[0].salt)


@inner
def _occupy(names: Names, slot: int, key: int, index: int) -> None:
    names.table[slot, _KEY] = key
    names.table[slot, _TAG] = 2 * (index + 1) + (names.ids.sizes[index] > 0)


@inner
def _index_at(names: Names, slot: int) -> int:
    return int((names.table[slot, _TAG] >> 1) - 1)


@inner
def _home(names: Names, key: int) -> int:
    return _mix(key ^ names.scalars[0].salt) & (len(names.table) - 1)


@inner
def _look_ahead(names: Names, ids: Ids, keys: Int64Array, i: int) -> None:
    """A number needs only its slot. Text also needs the id named there, and then its bytes."""
    prefetch(names.table, _home(names, keys[i + 3 * _LOOKAHEAD]))
    if ids.sizes[i]:
        later = _index_at(names, _home(names, keys[i + 2 * _LOOKAHEAD]))
        prefetch(names.ids.values, later)
        prefetch(names.ids.sizes, later)
        sooner = _index_at(names, _home(names, keys[i + _LOOKAHEAD]))
        if sooner >= 0:
            prefetch(names.ids.text, names.ids.values[sooner])


@inner
def _slot(names: Names, ids: Ids, keys: Int64Array, i: int) -> int:
    """The slot that holds id i, or the empty one where it belongs."""
    if i + 3 * _LOOKAHEAD < len(keys):
        _look_ahead(names, ids, keys, i)
    table, last, key, size = names.table, len(names.table) - 1, keys[i], ids.sizes[i]
    slot = _home(names, key)
    while table[slot, _TAG]:
        tag = table[slot, _TAG]
        if table[slot, _KEY] == key and (tag & 1) == (size > 0):
            index = (tag >> 1) - 1
            if size == 0 or (
                names.ids.sizes[index] == size
                and _same(ids.text, ids.values[i], names.ids.text, names.ids.values[index], size)
            ):
                break
        slot = (slot + 1) & last
    return slot


@inner
def _same(a: ByteArray, a_start: int, b: ByteArray, b_start: int, size: int) -> bool:
    differences = 0
    for at in range(size):
        differences |= as_int64(a[np.uint64(a_start + at)] ^ b[np.uint64(b_start + at)])
    return differences == 0


@inner
def _key(ids: Ids, i: int, salt: int) -> int:
    value: int = ids.values[i]
    size: int = ids.sizes[i]
    if size == 0:
        return value
    key = salt ^ size
    for start in range(value, value + size, 8):
        word = 0
        for at in range(start, min(start + 8, value + size)):
            word = word << 8 | ids.text[np.uint64(at)]
        key = _mix(key ^ word)
    return key


@inner
def _mix(value: int) -> int:
    """Multiply and shift twice, so that every bit of the result depends on every bit given."""
    for odd in (0x2545F4914F6CDD1D, 0x5851F42D4C957F2D):
        value = (value ^ (value >> 32 & 0xFFFFFFFF)) * odd
    return value ^ (value >> 32 & 0xFFFFFFFF)


def check_names(names: Names) -> None:
    """Raise AssertionError unless the table finds each id at its index, and holds no other."""
    count = names.id_count
    assert np.count_nonzero(names.table[:, _TAG]) == count, "slots and ids differ in number"
    assert 3 * count <= 2 * len(names.table), "the table is too full"
    indices = np.empty(count, np.int64)
    find_all(names, names.ids.part(0, count), indices)
    assert np.array_equal(indices, np.arange(count)), "an id is not found at its index"
