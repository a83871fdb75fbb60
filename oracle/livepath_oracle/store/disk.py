"""The file layer. All that must survive a crash goes through it, so a test can make it fail.

Bytes are durable once their file is synced, and a name once its folder is. After a failed sync the
system may drop the bytes and report the next sync as a success, so callers write them again or
give them up.
"""

import contextlib
import errno
import fcntl
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Protocol, TypeVar

from livepath_oracle.memory.arrays import Progress
from livepath_oracle.memory.maps import FileMap

DRAFT_SUFFIX = ".draft"
PIECE_BYTES = 1 << 20  # hashed while it is still in the processor's cache
# A long file is synced as it grows. The log's own syncs would wait for seconds behind a single one.
_UNSYNCED_BYTES = 16 << 20

Piece = TypeVar("Piece", bound=bytes | memoryview)


class File(Protocol):
    """A file that is open for writing."""

    def write(self, at: int, data: bytes | memoryview) -> None: ...
    def truncate(self, size_bytes: int) -> None: ...
    def sync(self) -> None: ...
    def close(self) -> None: ...


class Disk:
    """The operating system's files. Every method may raise OSError."""

    def lock(self, path: Path) -> Callable[[], None]:
        """Return a function that unlocks. Raises BlockingIOError while another holds the lock."""
        file = path.open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return file.close
        except BaseException:
            file.close()
            raise

    def names(self, folder: Path) -> list[str]:
        return os.listdir(folder)

    def size(self, path: Path) -> int:
        return path.stat().st_size

    def read(self, path: Path, at: int, size_bytes: int) -> bytes:
        with path.open("rb") as file:
            file.seek(at)
            return file.read(size_bytes)

    def pieces(self, path: Path, size_bytes: int | None = None) -> Iterator[bytes]:
        """Yield the content of the file in pieces, or only its first `size_bytes`."""
        end = self.size(path) if size_bytes is None else size_bytes
        for at in range(0, end, PIECE_BYTES):
            yield self.read(path, at, min(PIECE_BYTES, end - at))

    def map(self, path: Path) -> memoryview:
        """Return a read-only map, which stays valid while referred to, even if the file goes."""
        return memoryview(FileMap.open(path))

    def open(self, path: Path) -> File:
        """Open a file for writing, and create it if it is absent."""
        return _RealFile(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666))

    def rename(self, old: Path, new: Path) -> None:
        old.replace(new)

    def remove(self, path: Path) -> None:
        path.unlink(missing_ok=True)

    def sync_folder(self, folder: Path) -> None:
        with contextlib.closing(_RealFile(os.open(folder, os.O_RDONLY))) as file:
            file.sync()

    def make_folder(self, folder: Path) -> None:
        """Create the folder durably, with its parents, if it is absent."""
        folder = folder.absolute()
        if not folder.parent.exists():
            self.make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        # Also when it was there: its maker may have been killed just before this line.
        if os.access(folder.parent, os.R_OK | os.W_OK):
            self.sync_folder(folder.parent)

    def replace(self, path: Path, pieces: Iterable[bytes | memoryview]) -> None:
        """Give a file this content, durably. A crash leaves the old content or the new."""
        draft = path.with_name(path.name + DRAFT_SUFFIX)
        try:
            with contextlib.closing(self.open(draft)) as file:
                file.truncate(0)
                at = synced = 0
                for piece in pieces:
                    file.write(at, piece)
                    at += len(piece)
                    if at - synced >= _UNSYNCED_BYTES:
                        file.sync()
                        synced = at
                file.sync()
            self.rename(draft, path)
        except BaseException:
            with contextlib.suppress(OSError):
                self.remove(draft)
            raise
        self.sync_folder(path.parent)


class _RealFile:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def write(self, at: int, data: bytes | memoryview) -> None:
        view, done = memoryview(data), 0
        while done < len(view):
            done += os.pwrite(self._descriptor, view[done:], at + done)

    def truncate(self, size_bytes: int) -> None:
        os.ftruncate(self._descriptor, size_bytes)

    def sync(self) -> None:
        if hasattr(fcntl, "F_FULLFSYNC"):  # on macOS, fsync leaves the bytes in the drive's cache
            fcntl.fcntl(self._descriptor, fcntl.F_FULLFSYNC)
        else:
            os.fsync(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)


def is_full(error: BaseException) -> bool:
    """Return whether this failure would end once the disk has room."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


REAL_DISK = Disk()


def with_progress(
    pieces: Iterable[Piece], progress: Progress, stage: str, total: int
) -> Iterator[Piece]:
    """Yield the pieces, and report to `progress` how many of the `total` bytes have passed."""
    done = 0
    for piece in pieces:
        progress(stage, done := done + len(piece), total)
        yield piece
