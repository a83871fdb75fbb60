"""Memory maps: regions of memory and scratch files, and generations, also copy-on-write."""

import ctypes
import errno
import mmap
import os
import sys
import tempfile
import weakref
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

HUGE_PAGE_BYTES = 2 << 20
_MAP_FIXED, _NO_ACCESS = 0x10, 0
_READ_AND_WRITE = mmap.PROT_READ | mmap.PROT_WRITE
_MAP_NORESERVE = 0x4000 if sys.platform == "linux" else 0  # address space is not yet memory
_PRIVATE = mmap.MAP_PRIVATE | _MAP_NORESERVE
_SAMPLED_PAGES = 32
_MADV_POPULATE_READ = 22  # Linux before 5.14 refuses it, which does no harm
_POPULATED_BYTES = 4 << 20  # at a time, since no thread can change a map meanwhile

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_void_p
_libc.mmap.argtypes = (ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_int64)
_libc.madvise.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
_libc.mincore.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p)


class DiskMap(mmap.mmap):
    """Memory whose pages may have to be read from a disk."""


class FileMap(DiskMap):
    """A whole file, read-only. Its parts can be mapped again, even after the file is removed."""

    descriptor: int

    @classmethod
    def open(cls, path: Path) -> Self:
        with path.open("rb") as file:
            memory = cls(file.fileno(), 0, access=mmap.ACCESS_READ)
            memory.descriptor = os.dup(file.fileno())
        weakref.finalize(memory, os.close, memory.descriptor)
        return memory


class Region:
    """Address space for one array. It is filled from its start, with memory or with scratch files.

    So an array can grow where it lies, and costs only what has been filled. NumPy sees those bytes.
    """

    def __init__(self, most_bytes: int) -> None:
        self._space = mmap.mmap(-1, most_bytes + HUGE_PAGE_BYTES, _PRIVATE, _NO_ACCESS)
        start = address_of(self._space)
        self.address = start + -start % HUGE_PAGE_BYTES
        self.most_bytes, self.filled_bytes = most_bytes, 0
        self.has_file = False

    @property
    def __array_interface__(self) -> dict[str, Any]:
        shape = (self.filled_bytes,)
        return {"version": 3, "typestr": "|u1", "shape": shape, "data": (self.address, False)}

    def add_memory(self, size_bytes: int) -> None:
        """Add zeros in anonymous memory. Raises MemoryError if the system refuses."""
        end = self.address + self.filled_bytes
        _map_at(end, size_bytes, _PRIVATE | mmap.MAP_ANONYMOUS, -1, 0)
        _prefer_huge_pages(end, size_bytes)
        self.filled_bytes += size_bytes

    def add_file(self, size_bytes: int, folder: Path | None) -> None:
        """Add zeros in a new file without a name. Raises OSError if the disk has no room.

        The room is taken at once: through a map, a full disk would kill the process.
        """
        end, self.has_file = self.address + self.filled_bytes, True
        try:
            with tempfile.TemporaryFile(dir=folder) as file:
                if sys.platform == "linux":
                    os.posix_fallocate(file.fileno(), 0, size_bytes)
                file.truncate(size_bytes)
                _map_at(end, size_bytes, mmap.MAP_SHARED, file.fileno(), 0)
        except OSError as error:
            where = folder or tempfile.gettempdir()
            cause = f"cannot make a scratch file of {size_bytes:,} bytes in {where}"
            raise OSError(error.errno, f"{cause}: {error.strerror}") from None
        _prefer_huge_pages(end, size_bytes)
        self.filled_bytes += size_bytes


def _map_at(address: int, size_bytes: int, flags: int, descriptor: int, start: int) -> None:
    flags |= _MAP_FIXED
    if _libc.mmap(address, size_bytes, _READ_AND_WRITE, flags, descriptor, start) != address:
        code = ctypes.get_errno()
        raise MemoryError if code == errno.ENOMEM else OSError(code, os.strerror(code))


def _prefer_huge_pages(address: int, size_bytes: int) -> None:
    if sys.platform == "linux":
        _libc.madvise(address, size_bytes, mmap.MADV_HUGEPAGE)


def blank(size_bytes: int) -> mmap.mmap:
    """Zeros that cost a page only where they are written."""
    return mmap.mmap(-1, size_bytes, _PRIVATE)


def copy_on_write(file: FileMap, start: int, kept_bytes: int, size_bytes: int) -> NDArray[np.uint8]:
    """These bytes of the file, then zeros. A page becomes anonymous when it is first written."""
    skip = start % mmap.PAGESIZE
    from_file = -(-(skip + kept_bytes) // mmap.PAGESIZE) * mmap.PAGESIZE
    memory = DiskMap(-1, max(skip + size_bytes, from_file), _PRIVATE)
    _map_at(address_of(memory), from_file, _PRIVATE, file.descriptor, start - skip)
    memory.madvise(mmap.MADV_RANDOM)
    content = np.frombuffer(memory, np.uint8)
    content[skip + kept_bytes : from_file] = 0
    return content[skip : skip + size_bytes]


def map_of(array: NDArray[Any]) -> object:
    """What owns an array's memory."""
    owner: Any = array
    while isinstance(owner, np.ndarray) and owner.base is not None:
        owner = owner.base
    return owner.obj if isinstance(owner, memoryview) else owner


def is_on_disk(array: NDArray[Any]) -> bool:
    """Return whether any page of the array may have to be read from a disk."""
    owner = map_of(array)
    return owner.has_file if isinstance(owner, Region) else isinstance(owner, DiskMap)


def address_of(memory: mmap.mmap) -> int:
    return int(np.frombuffer(memory, np.uint8).ctypes.data)


def advise(array: NDArray[Any], advice: int) -> None:
    """Tell the system how an array on disk is about to be read. It may pay no heed."""
    if array.size and is_on_disk(array):
        skip = array.ctypes.data % mmap.PAGESIZE
        _libc.madvise(array.ctypes.data - skip, skip + array.nbytes, advice)


def expect_scattered_reads(array: NDArray[Any]) -> None:
    """Read a part of a generation now, in order. If a page is dropped later, read only that page.

    Left to the reads themselves, each page would wait for the disk on its own.
    """
    if sys.platform == "linux" and is_on_disk(array):
        content = array.reshape(-1).view(np.uint8)
        advise(content, mmap.MADV_NORMAL)
        for at in range(0, len(content), _POPULATED_BYTES):
            advise(content[at : at + _POPULATED_BYTES], _MADV_POPULATE_READ)
        advise(content, mmap.MADV_RANDOM)


def expect_scattered_writes(array: NDArray[Any]) -> None:
    """Have a scratch file read and written in small pages, where it is not in memory yet.

    With huge ones, each event would have the system write megabytes to the disk.
    """
    region = map_of(array)
    if isinstance(region, Region) and region.has_file:
        _libc.madvise(region.address, region.filled_bytes, mmap.MADV_RANDOM)
        if sys.platform == "linux":
            _libc.madvise(region.address, region.filled_bytes, mmap.MADV_NOHUGEPAGE)


def seems_cold(array: NDArray[Any], rows: NDArray[np.int64]) -> bool:
    """Whether a sample of these rows finds any that is not in memory."""
    if not is_on_disk(array):
        return False
    resident, first = ctypes.c_ubyte(1), array.ctypes.data
    for row in rows[:: max(1, len(rows) // _SAMPLED_PAGES)].tolist():
        at = first + row * array.strides[0]
        _libc.mincore(at - at % mmap.PAGESIZE, 1, ctypes.byref(resident))
        if not resident.value & 1:
            return True
    return False
