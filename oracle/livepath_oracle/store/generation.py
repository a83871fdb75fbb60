"""A generation as one file.

    "livepath"   8 bytes
    the arrays   each from a multiple of 4096, so that it can be mapped; zeros between
    manifest     JSON: format, number, facts, note, and each array's dtype, shape and start
    its size     uint64, little-endian
    checksum     XXH3-64 of every byte before it, big-endian

Every later format keeps this envelope, so that a newer file is never mistaken for a damaged one.
"""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xxhash

from livepath_oracle.memory.arrays import AnyArray, Snapshot
from livepath_oracle.store.disk import PIECE_BYTES, Disk
from livepath_oracle.store.series import FORMAT, NONSENSE, PLAIN_FORMAT, Series, check_format

MAGIC = b"livepath"
PAGE_BYTES = 4096
_WORD_BYTES = 8
_PLAIN_DTYPES = frozenset(np.dtype(code).str for code in "?bBhHiIqQefd")


class Generation(NamedTuple):
    number: int
    snapshot: Snapshot  # its arrays are read-only maps of the file
    note: dict[str, Any]  # the publisher's own, such as a position in a log


class DamageError(Exception):
    """The file is not what was written. The message ends a sentence about it."""


def generations_in(folder: Path, disk: Disk) -> Series:
    return Series(disk, folder, "generation")


def format_of(snapshot: Snapshot) -> int:
    """Return the oldest format that holds the snapshot, which the most releases can open."""
    return FORMAT if "model" in snapshot.facts else PLAIN_FORMAT


def stored_checksum(disk: Disk, path: Path) -> bytes:
    return disk.read(path, disk.size(path) - _WORD_BYTES, _WORD_BYTES)


def encode_generation(generation: Generation) -> Iterator[bytes | memoryview]:
    checksum, small = xxhash.xxh3_64(), []
    for piece in _content(generation):
        checksum.update(piece)
        if len(piece) < PIECE_BYTES:  # an array's end, or padding: not worth a write of its own
            small.append(piece)
        else:
            yield from (b"".join(small), piece) if small else (piece,)
            small = []
    yield b"".join([*small, checksum.digest()])


def read_generation(disk: Disk, path: Path, number: int) -> Generation:
    """Verify every byte of the file, and return it as a generation of mapped arrays.

    Raises DamageError, OSError, or StoreError if its format is newer than ours.
    """
    _verify(disk, path)
    content = disk.map(path)[:-_WORD_BYTES]
    end = len(content) - _WORD_BYTES
    start = max(0, end - int.from_bytes(content[end:], "little"))
    try:
        manifest = json.loads(bytes(content[start:end]))
        check_format(manifest["format"], path)
        if manifest["number"] != number:
            raise DamageError(f"holds generation {manifest['number']!r}")
        places = manifest["arrays"].items()
        arrays = {name: _array(content[:start], **place) for name, place in places}
        return Generation(number, Snapshot(arrays, dict(manifest["facts"])), dict(manifest["note"]))
    except NONSENSE as error:
        raise DamageError(f"has a manifest that makes no sense ({error!r})") from None


def describe_damage(path: Path, error: OSError | DamageError) -> str:
    """Return a sentence for what `read_generation` raised."""
    if isinstance(error, FileNotFoundError):
        return f"{path} is missing"
    if isinstance(error, OSError):
        return f"{path} cannot be read ({error.strerror})"
    return f"{path} {error}"


def _content(generation: Generation) -> Iterator[bytes | memoryview]:
    yield MAGIC
    at, places = len(MAGIC), {}
    for name, array in generation.snapshot.arrays.items():
        if array.dtype.str not in _PLAIN_DTYPES:
            raise TypeError(f"array {name} holds {array.dtype}, which is not a plain number")
        padding = bytes(-at % PAGE_BYTES)
        yield padding
        at += len(padding)
        places[name] = {"dtype": array.dtype.str, "shape": array.shape, "start": at}
        raw = array.ravel().view(np.uint8).data
        for begin in range(0, len(raw), PIECE_BYTES):
            yield raw[begin : begin + PIECE_BYTES]
        at += len(raw)
    manifest = {
        "format": format_of(generation.snapshot),
        "number": generation.number,
        "facts": generation.snapshot.facts,
        "note": generation.note,
        "arrays": places,
    }
    text = json.dumps(manifest).encode()
    yield text + len(text).to_bytes(_WORD_BYTES, "little")


def _verify(disk: Disk, path: Path) -> None:
    """Check the checksum by reading, since a bad sector under a map would kill the process."""
    end = disk.size(path) - _WORD_BYTES
    if end < len(MAGIC) + _WORD_BYTES:
        raise DamageError("is cut short")
    checksum = xxhash.xxh3_64()
    for piece in disk.pieces(path, end):
        checksum.update(piece)
    if checksum.digest() != stored_checksum(disk, path):
        raise DamageError("does not match its checksum")


def _array(content: memoryview, dtype: str, shape: list[int], start: int) -> AnyArray:
    if dtype not in _PLAIN_DTYPES:
        raise ValueError(f"this machine does not read arrays of {dtype}")
    if start % PAGE_BYTES or min(shape, default=0) < 0:
        raise ValueError(f"no array has shape {shape} and start {start}")
    return np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape)
